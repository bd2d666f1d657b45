/* Polling for call-backs, storing idle changes, and merging in the background. */
#include "libclient/edit/steward.h"

#include "libclient/edit/private.h"

enum { POLL_PERIOD = 100, ALERT_POLL_PERIOD = 5, ROUND_PERIOD = 250, INHERITED_MAX = 16 };

void steward_init(struct steward *steward, struct sheaf *session)
{
    *steward = (struct steward){session, .lock = PTHREAD_MUTEX_INITIALIZER,
                                .work = PTHREAD_COND_INITIALIZER, .rest = PTHREAD_COND_INITIALIZER,
                                .done = PTHREAD_COND_INITIALIZER};
    TAILQ_INIT(&steward->editors);
}

static void mark_called(struct steward *steward, const json_t *called)
{
    struct editor *editor;
    struct id lease;

    LOCKED(&steward->lock);
    for (size_t i = 0; i < json_array_size(called); i++) {
        if (MESSAGE_GET(json_array_get(called, i), {"lease", INTO_RAW(lease)}) != OK)
            continue;
        TAILQ_FOREACH (editor, &steward->editors, next) {
            if (SAME(editor->handle->id, lease))
                editor->called = true;
        }
        pthread_cond_signal(&steward->work);
    }
}

static bool await_poll(struct steward *steward)
{
    LOCKED(&steward->lock);
    do {
        int64_t now = clock_steady();
        if (!steward->stopping)
            condition_wait(&steward->rest, &steward->lock,
                           now + (now < steward->alert_until ? ALERT_POLL_PERIOD : POLL_PERIOD));
    } while (!steward->stopping && TAILQ_EMPTY(&steward->editors));
    return !steward->stopping;
}

/* A poll that fails shows as silence, and editors then stop trusting their leases. */
static void *listen_for_calls(void *argument)
{
    struct steward *steward = argument;

    while (await_poll(steward)) {
        json_auto_t *reply = NULL;
        int64_t began = clock_steady();
        if (SESSION_ASK(steward->session, "range.poll", &reply) != OK)
            continue;
        mark_called(steward, json_object_get(reply, "called"));
        steward->heard_at = began;
    }
    return NULL;
}

/* Returns whether it has nothing left to do. A failure to store is kept for the editor's user. */
static bool tend(struct editor *editor)
{
    LOCKED(&editor->lock);
    int64_t now = clock_steady();
    bool idle = now - editor->used_at >= IDLE_AFTER;

    ignore(leases_heed(editor));
    if (editor->due > now)
        return false;
    if (flush_is_pending(editor) && (idle || now - editor->dirty_since >= 5 * (int64_t)IDLE_AFTER))
        ignore(flush_all(editor));
    if (idle && merge_is_due(editor)) {
        merge_step(editor);
        editor->due = clock_steady() + 1; /* so that its user gets a turn */
        return false;
    }
    if (idle)
        flush_forget(editor);
    bool reading = cursors_close_idle(editor, now - IDLE_AFTER);
    editor->due = idle && !reading ? INT64_MAX : now + IDLE_AFTER / 2;
    return idle;
}

/* Those that are called back come first, and the rest take turns. */
static struct editor *choose(struct steward *steward, bool upheaval)
{
    int64_t now = clock_steady();
    struct editor *chosen = NULL;
    struct editor *editor;

    TAILQ_FOREACH (editor, &steward->editors, next) {
        if (upheaval)
            editor->due = 0;
        if (editor->called || (!chosen && editor->due <= now))
            chosen = editor;
    }
    if (chosen) {
        TAILQ_REMOVE(&steward->editors, chosen, next);
        TAILQ_INSERT_TAIL(&steward->editors, chosen, next);
    }
    return chosen;
}

static void *tend_editors(void *argument)
{
    struct steward *steward = argument;
    uint64_t known = 0;

    LOCKED(&steward->lock);
    while (!steward->stopping) {
        /* Any of these may have taken leases away, and caches above the editors must hear of it. */
        bool silent = clock_steady() - steward->heard_at > CALL_BACK_WITHIN / 2;
        uint64_t troubles =
            2 * ((uint64_t)steward->session->doubts + steward->session->dials) + silent;
        struct editor *editor = steward->tending = choose(steward, troubles != known);
        known = troubles;
        if (!editor) {
            condition_wait(&steward->work, &steward->lock, clock_steady() + ROUND_PERIOD);
            continue;
        }
        bool abandoned = editor->abandoned;
        pthread_mutex_unlock(&steward->lock);
        bool finished = tend(editor) && abandoned;
        pthread_mutex_lock(&steward->lock);
        steward->tending = NULL;
        pthread_cond_broadcast(&steward->done);
        if (finished) {
            TAILQ_REMOVE(&steward->editors, editor, next);
            pthread_mutex_unlock(&steward->lock);
            editor_free(editor);
            pthread_mutex_lock(&steward->lock);
        }
    }
    return NULL;
}

status steward_enrol(struct steward *steward, struct editor *editor)
{
    void *(*const mains[])(void *) = {listen_for_calls, tend_editors};

    LOCKED(&steward->lock);
    for (; steward->thread_count < COUNT_OF(mains); steward->thread_count++)
        TRY(thread_start(&steward->threads[steward->thread_count], mains[steward->thread_count],
                         steward));
    TAILQ_INSERT_TAIL(&steward->editors, editor, next);
    return OK;
}

void steward_dismiss(struct steward *steward, struct editor *editor)
{
    LOCKED(&steward->lock);
    TAILQ_REMOVE(&steward->editors, editor, next);
    while (steward->tending == editor)
        pthread_cond_wait(&steward->done, &steward->lock);
}

bool steward_inherit(struct steward *steward, struct editor *editor)
{
    const struct editor *other;
    size_t count = 0;

    LOCKED(&steward->lock);
    TAILQ_FOREACH (other, &steward->editors, next) {
        if (other->abandoned && (other->version == editor->version || ++count == INHERITED_MAX))
            return false;
    }
    editor->abandoned = true;
    editor->due = 0;
    return true;
}

void steward_stop(struct steward *steward)
{
    {
        LOCKED(&steward->lock);
        steward->stopping = true;
        pthread_cond_signal(&steward->work);
        pthread_cond_signal(&steward->rest);
    }
    for (size_t i = 0; i < steward->thread_count; i++)
        pthread_join(steward->threads[i], NULL);
    for (struct editor *next, *editor = TAILQ_FIRST(&steward->editors); editor; editor = next) {
        next = TAILQ_NEXT(editor, next);
        editor_free(editor);
    }
}
