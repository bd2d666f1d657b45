/* Lending out open objects, and closing idle ones, whose leases would keep their space in use. */
#include "daemons/web/routes/viewers.h"

#include "common/system/clock.h"
#include "common/system/thread.h"
#include "daemons/web/routes/describe.h"
#include "libclient/blocks/tiles.h"

enum { VIEWERS_MAX = 4, IDLE_TIME = 30 * SECOND };

struct viewers {
    struct sheaf *session;
    pthread_mutex_t lock;
    pthread_cond_t returned, closing;
    struct viewer all[VIEWERS_MAX];
    bool sweeping;
    pthread_t sweeper;
};

void viewer_shut(struct viewer *viewer)
{
    sheaf_tiles_close(TAKE(viewer->tiles));
    sheaf_blocks_close(TAKE(viewer->frames));
}

void viewer_return(struct viewer **address)
{
    struct viewer *viewer = TAKE(*address);

    if (!viewer)
        return;
    LOCKED(&viewer->viewers->lock);
    viewer->taken = false;
    viewer->used_at = viewer->tiles || viewer->frames ? clock_steady() : 0;
    pthread_cond_broadcast(&viewer->viewers->returned);
}

/* NULL once the viewers are being closed. */
static struct viewer *await_idle(struct viewers *viewers)
{
    LOCKED(&viewers->lock);
    while (viewers->sweeping) {
        for (struct viewer *viewer = viewers->all; viewer < viewers->all + VIEWERS_MAX; viewer++) {
            if (!viewer->taken && viewer->used_at > 0 &&
                clock_steady() - viewer->used_at > IDLE_TIME) {
                viewer->taken = true;
                return viewer;
            }
        }
        condition_wait(&viewers->closing, &viewers->lock, clock_steady() + IDLE_TIME / 2);
    }
    return NULL;
}

static void *sweep(void *viewers)
{
    for (struct viewer *viewer; (viewer = await_idle(viewers)); viewer_return(&viewer))
        viewer_shut(viewer);
    return NULL;
}

status viewers_open(struct sheaf *session, struct viewers **address)
{
    struct viewers *viewers = *address = malloc(sizeof *viewers);

    if (!viewers)
        return fail_memory();
    *viewers = (struct viewers){session, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER,
                                PTHREAD_COND_INITIALIZER};
    for (size_t i = 0; i < VIEWERS_MAX; i++)
        viewers->all[i].viewers = viewers;
    LOCKED(&viewers->lock);
    TRY(thread_start(&viewers->sweeper, sweep, viewers));
    viewers->sweeping = true;
    return OK;
}

void viewers_close(struct viewers **address)
{
    struct viewers *viewers = TAKE(*address);

    if (!viewers)
        return;
    if (viewers->sweeping) {
        {
            LOCKED(&viewers->lock);
            viewers->sweeping = false;
            pthread_cond_signal(&viewers->closing);
        }
        pthread_join(viewers->sweeper, NULL);
    }
    for (size_t i = 0; i < VIEWERS_MAX; i++)
        viewer_shut(&viewers->all[i]);
    free(viewers);
}

static bool is_for(const struct viewer *viewer, const struct view *view)
{
    return viewer->view.number == view->number && viewer->view.of_tiles == view->of_tiles &&
           strcmp(viewer->view.name, view->name) == 0;
}

/* The one that has the view, or else the longest unused. NULL if it must be waited for. */
static struct viewer *choose(struct viewers *viewers, const struct view *view)
{
    struct viewer *oldest = NULL;

    for (struct viewer *viewer = viewers->all; viewer < viewers->all + VIEWERS_MAX; viewer++) {
        if (is_for(viewer, view))
            return viewer->taken ? NULL : viewer;
        if (!viewer->taken && (!oldest || viewer->used_at < oldest->used_at))
            oldest = viewer;
    }
    return oldest;
}

/* `*stale` tells that it has had another view until now. */
static struct viewer *claim(struct viewers *viewers, const struct view *view, bool *stale)
{
    struct viewer *viewer;

    LOCKED(&viewers->lock);
    while (!(viewer = choose(viewers, view)))
        pthread_cond_wait(&viewers->returned, &viewers->lock);
    *stale = !is_for(viewer, view);
    viewer->view = *view;
    viewer->taken = true;
    return viewer;
}

static status open_view(struct sheaf *session, const struct view *view, struct viewer *viewer)
{
    AUTO(info_free) struct sheaf_info *info = NULL;
    AUTO(blocks_close) struct sheaf_blocks *blocks = NULL;

    /* To read it would stage it, and a look should not start that. */
    TRY(sheaf_stat(session, view->name, &info));
    if (info->tier == SHEAF_ARCHIVED)
        return fail(CONFLICT, "%s is archived: stage it first", view->name);
    if (view->of_tiles)
        return sheaf_tiles_open(session, view->name, &viewer->tiles);
    TRY(sheaf_blocks_open(session, view->name, &blocks));
    if (blocks->block_size > 0 || blocks->description.bytes[0] != DESCRIBES_NOTHING)
        return fail(INVALID, "%s is not a recording of frames", view->name);
    viewer->frames = TAKE(blocks);
    return OK;
}

status viewer_take(struct viewers *viewers, const struct view *view, struct viewer **address)
{
    bool stale;
    struct viewer *viewer = *address = claim(viewers, view, &stale);

    if (stale)
        viewer_shut(viewer);
    return viewer->tiles || viewer->frames ? OK : open_view(viewers->session, view, viewer);
}
