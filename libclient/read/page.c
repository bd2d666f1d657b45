/* Asking the manager for pages, and checking all that they say before the engine relies on it. */
#include "libclient/read/page.h"

#include "libclient/read/proof.h"
#include "libclient/read/unlock.h"

enum { STAGING_PAUSE_FIRST = 10, STAGING_PAUSE_LONGEST = 500 };

/* The manager verifies the segment itself, so a report blames nobody. */
static void report_damage(const struct page *page)
{
    KEEP_ERROR();
    for (size_t i = 0; page->plan && i < page->plan->segment_count; i++) {
        const struct plan_segment *segment = &page->plan->segments[i];
        if (segment->doubtful != 0 || segment->found_false) /* if this fails, a scrub finds it */
            ignore(SESSION_ASK(page->lease->session, "damage.report", NULL,
                               {"lease", VAL_RAW(page->lease->id)},
                               {"segment", VAL_RAW(segment->id)}));
    }
}

struct page *page_hold(struct page *page)
{
    if (page)
        page->references++;
    return page;
}

void page_release(struct page **page)
{
    struct page *held = TAKE(*page);
    if (!held || --held->references > 0)
        return;
    for (size_t i = 0; i < held->object_count; i++) {
        struct page_object *object = &held->objects[i];
        if (object->extents)
            secret_wipe(object->extents, object->extent_count * sizeof *object->extents);
        free(object->extents);
        free(object->path);
    }
    WIPE(held->content_key);
    free(held->objects);
    json_decref(held->cursor);
    report_damage(held);
    plan_release(&held->plan);
    lease_release(&held->lease);
    free(held);
}

static status take_extent(struct page *page, const json_t *message, struct extent *extent)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    uint32_t segment;

    TRY(MESSAGE_GET(message, {"start", INTO(extent->start)}, {"length", INTO(extent->length)},
                    {"skip", INTO(extent->skip)}, {"segment", INTO(segment)},
                    {"run", INTO(geometry)}, {"written_at", INTO(extent->written_at)}));
    TRY(run_decode(buffer_span(&geometry), &extent->run));
    if (segment >= page->plan->segment_count || extent->length == 0 ||
        (uint64_t)extent->skip + extent->length > extent->run.length)
        return fail(INVALID, "an extent is out of range");
    extent->segment = &page->plan->segments[segment];
    return run_check(&extent->run, extent->segment->shape, extent->segment->lengths);
}

static status take_extents(struct page *page, const json_t *message, struct unlocker *unlocker,
                           struct page_object *object)
{
    json_t *extents;
    uint64_t end = 0;

    TRY(MESSAGE_GET(message, {"planned", INTO(object->planned)},
                    {"staging", INTO(object->staging), OPTIONAL}));
    TRY(message_list(message, "extents", PLAN_EXTENTS_MAX, &extents));
    if (json_array_size(extents) == 0)
        return OK;
    object->extents = calloc(json_array_size(extents), sizeof *object->extents);
    if (!object->extents)
        return fail_memory();
    object->extent_count = json_array_size(extents);
    for (size_t i = 0; i < object->extent_count; i++) {
        struct extent *extent = &object->extents[i];
        TRY(take_extent(page, json_array_get(extents, i), extent));
        extent->content_key = object->fixed ? &page->content_key : NULL;
        TRY(unlock_extent(unlocker, json_array_get(extents, i), object, extent));
        if (extent->start < end)
            return fail(INVALID, "extents overlap");
        end = extent->start + extent->length;
    }
    return OK;
}

/* What a reply must be about. */
struct subject {
    const struct object_name *set;
    const char *path; /* NULL if it is asked for by its address */
    bool tree;
    uint64_t from;
    const struct page_object *known; /* from an earlier page */
    const struct digest *address;
};

/* What it is, without any plan of it. */
static struct page_object identity_of(const struct page_object *object)
{
    return (struct page_object){.entry = object->entry,
                                .attested = object->attested,
                                .attestation = object->attestation,
                                .fixed = object->fixed,
                                .address = object->address};
}

static bool is_asked_for(const struct subject *subject, const struct page_object *object)
{
    if (!subject->path)
        return object->fixed && SAME(object->address, *subject->address);
    return subject->tree ? path_covers(subject->path, object->path)
                         : strcmp(subject->path, object->path) == 0;
}

static status take_object(const json_t *message, const struct subject *subject,
                          struct unlocker *unlocker, struct page_object *object)
{
    const struct page_object *known = subject->known;
    char path[PATH_SIZE];

    if (known)
        *object = identity_of(known);
    else
        TRY(entry_get(message, path, &object->entry));
    object->from = subject->from;
    TRY(MESSAGE_GET(message, {"from", INTO(object->from), OPTIONAL}));
    object->from = MIN(object->from, subject->from);
    object->path = strdup(known ? subject->path : path);
    if (!object->path)
        return fail_memory();
    if (!known)
        TRY(unlock_object(unlocker->custody, message, object));
    if (!is_asked_for(subject, object))
        return fail(INVALID, "it names an object that was not asked for");
    if (known && known->attested != (unlocker->custody != NULL))
        return fail(INVALID, "it has changed its mind about who holds the keys");
    return OK;
}

static status decode(struct page *page, const json_t *reply, const struct subject *subject)
{
    AUTO(unlocker_close) struct unlocker unlocker = {0};
    struct sheaf *session = page->lease->session;
    json_t *objects;
    struct id set;
    bool fixed;

    TRY(plan_decode(reply, &session->keeper.renewer, &page->plan));
    TRY(unlocker_open(&unlocker, session, subject->set, &page->lease->id, reply));
    TRY(content_key_find(session, unlocker.custody, reply, &page->content_key, &fixed));
    TRY(MESSAGE_GET(reply, {"id", INTO_RAW(set)}));
    TRY(message_list(reply, "objects", subject->tree ? PAGE_ENTRIES_MAX : 1, &objects));

    size_t count = subject->tree ? json_array_size(objects) : 1;
    page->objects = calloc(count + 1, sizeof *page->objects);
    if (!page->objects)
        return fail_memory();
    page->object_count = count;

    for (size_t i = 0; i < count; i++) {
        TRY(take_object(json_array_get(objects, i), subject, &unlocker, &page->objects[i]));
        TRY(take_extents(page, json_array_get(objects, i), &unlocker, &page->objects[i]));
        if (page->objects[i].fixed)
            TRY(proof_check(&set, json_array_get(objects, i), &page->objects[i]));
    }
    return OK;
}

/* Takes over a count of the lease. */
static status make_page(struct lease *lease, const json_t *reply, const struct subject *subject,
                        struct page **page)
{
    AUTO(page_release) struct page *made = malloc(sizeof *made);
    if (!made) {
        lease_release(&lease);
        return fail_memory();
    }
    *made = (struct page){1, lease, .cursor = json_incref(json_object_get(reply, "cursor"))};
    status result = decode(made, reply, subject);
    if (result == INVALID)
        return fail(FAILED, "the manager's plan is malformed: %s", error_text());
    TRY(result);
    *page = TAKE(made);
    return OK;
}

static status open_page(struct sheaf *session, json_t *request, const struct subject *subject,
                        struct page **page)
{
    json_auto_t *reply = NULL;
    struct lease *lease = NULL;

    TRY(MESSAGE_PUT(request, {"recursive", VAL(subject->tree)}));
    TRY(session_call(session, "read.open", request, &reply));
    TRY(lease_adopt(session, reply, &lease));
    return make_page(lease, reply, subject, page);
}

status page_of_object(struct sheaf *session, const struct object_name *name, uint64_t from,
                      uint64_t to, struct page **page)
{
    json_auto_t *request = NULL;

    TRY(request_about(name, &request));
    TRY(MESSAGE_PUT(request, {"from", VAL(from)}, {"to", VAL(to)}));
    return open_page(session, request, &(struct subject){name, name->path, false, from}, page);
}

status page_of_address(struct sheaf *session, const struct object_name *set,
                       const struct digest *address, uint64_t after, struct wanted range,
                       struct page **page)
{
    json_auto_t *request = NULL;

    TRY(request_about(set, &request));
    TRY(MESSAGE_PUT(request, {"path", VAL_PATH("")}, {"address", VAL_RAW(*address)},
                    {"after", VAL(after)}, {"from", VAL(range.from)}, {"to", VAL(range.to)}));
    return open_page(session, request,
                     &(struct subject){set, .from = range.from, .address = address}, page);
}

status page_of_tree(struct sheaf *session, const struct object_name *name, json_t *cursor,
                    struct page **page)
{
    json_auto_t *request = NULL;

    TRY(request_about(name, &request));
    if (cursor)
        TRY(MESSAGE_PUT(request, {"cursor", VAL(cursor)}));
    return open_page(session, request, &(struct subject){name, name->path, true, 0}, page);
}

status page_of_reply(const struct object_name *name, struct lease *lease,
                     const struct page_object *object, const json_t *reply, struct page **page)
{
    lease->references++;
    return make_page(lease, reply, &(struct subject){name, name->path, .known = object}, page);
}

status page_of_nothing(struct lease *lease, const struct page_object *object, struct page **page)
{
    AUTO(page_release) struct page *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    lease->references++;
    *made = (struct page){1, lease, .objects = malloc(sizeof *object)};
    if (!made->objects)
        return fail_memory();
    made->objects[made->object_count++] = identity_of(object);
    made->objects->path = strdup(object->path);
    if (!made->objects->path)
        return fail_memory();
    *page = TAKE(made);
    return OK;
}

static status ask_for_more(const struct object_name *set, struct lease *lease,
                           const struct page_object *object, struct wanted range, bool waited,
                           struct page **page)
{
    json_auto_t *reply = NULL;

    status asked =
        SESSION_ASK(lease->session, "read.more", &reply, {"lease", VAL_RAW(lease->id)},
                    {"path", VAL_PATH(object->path)}, {"from", VAL(range.from)},
                    {"to", VAL(range.to)}, {"around", VAL(range.around)}, {"waited", VAL(waited)});
    if (asked != OK && waited)
        return fail(asked, "cannot stage %s/%s/%s: %s", set->tenant, set->set, object->path,
                    error_text());
    TRY(asked);
    lease->references++;
    return make_page(lease, reply, &(struct subject){set, object->path, false, range.from, object},
                     page);
}

status page_of_more(const struct object_name *set, const struct page *earlier,
                    const struct page_object *object, struct wanted range, struct page **page)
{
    struct sheaf *session = earlier->lease->session;
    char name[OBJECT_NAME_SIZE];

    for (int64_t pause = 0;;
         pause = MIN(pause + pause / 4 + STAGING_PAUSE_FIRST, (int64_t)STAGING_PAUSE_LONGEST)) {
        AUTO(page_release) struct page *made = NULL;
        TRY(ask_for_more(set, earlier->lease, object, range, pause > 0, &made));
        bool waits = made->objects->planned <= range.from;
        if (waits && !made->objects->staging)
            return fail(FAILED, "the manager's plan covers nothing");
        if (waits && range.at_once)
            return fail(UNAVAILABLE, "%s is archived", object->path);
        if (pause == 0 && (waits || (object->staging && range.from <= object->planned)) &&
            session->on_staging)
            session->on_staging(session->staging_context,
                                object_name_format(name, set->tenant, set->set, object->path));
        if (!waits) {
            *page = TAKE(made);
            return OK;
        }
        clock_sleep(pause);
    }
}

const struct extent *extent_at(const struct page_object *object, uint64_t position)
{
    size_t low = 0;
    size_t high = object->extent_count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (object->extents[middle].start + object->extents[middle].length <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low < object->extent_count ? &object->extents[low] : NULL;
}

status hole_check(const struct page_object *object)
{
    return object->fixed || (object->attested && !object->attestation.sparse)
               ? fail(DAMAGED, "the manager's map of %s leaves out part of it", object->path)
               : OK;
}

struct block_part extent_block(const struct extent *extent, uint64_t position)
{
    const struct run *run = &extent->run;
    uint32_t into = (uint32_t)(position - extent->start);
    uint32_t index = (extent->skip + into) / run->block_size;
    uint32_t skip = (extent->skip + into) % run->block_size;

    return (struct block_part){{&extent->key, &run->write, run->first + index,
                                extent->written_at + (uint64_t)index * run->block_size,
                                extent->content_key, extent->content_key ? &extent->leaf : NULL},
                               run_place(run, index),
                               skip,
                               MIN(run->block_size - skip, extent->length - into)};
}
