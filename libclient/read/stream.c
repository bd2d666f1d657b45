/* Cutting pages into bands, keeping a window of them under way, and delivering them in order. */
#include "libclient/read/stream.h"

#include "libclient/engine/band.h"

enum {
    WINDOW_LEAST = 4 << 20,
    WINDOW_NEAR = 8 << 20, /* what the processor's cache holds */
    WINDOW_A_MILLISECOND = 4 << 20,
    WINDOW_MAX = 32 << 20,
    QUEUE_TIME = 100, /* for disks and busy servers, beside the round trips */
    BATCH_CUTS_MAX = 2048,
    BATCH_BANDS_MAX = PLAN_SEGMENTS_MAX,
    BANDS_MAX = 256,
    ZEROS_SIZE = 64 << 10,
    INTERRUPT_CHECK = 50,
    INTERRUPT_CHECK_WHEN_BUSY = 400,
    REPLANS_MAX = 4,
    BANDS_A_SECOND = 20, /* under a ceiling or a reservation, so that the flow is even */
};

/* A slice to be: part of a block of one of the batch's bands, or zeros. */
struct cut {
    const struct page_object *object;
    uint64_t position;
    struct band *band; /* NULL for zeros */
    size_t block;
    uint32_t skip, length;
    bool first, last;
};

struct batch {
    struct page *page, *detail;
    struct band *bands[BATCH_BANDS_MAX]; /* one for each segment, where changes have mixed them */
    size_t band_count;
    size_t cost;
    int64_t started_at; /* on clock_nanoseconds() */
    struct cut *cuts;
    size_t cut_count, delivered;
    STAILQ_ENTRY(batch) next;
};

static void batch_free(struct batch **batch)
{
    if (!*batch)
        return;
    for (size_t i = 0; i < (*batch)->band_count; i++)
        band_free(&(*batch)->bands[i]);
    page_release(&(*batch)->detail);
    page_release(&(*batch)->page);
    free((*batch)->cuts);
    free(TAKE(*batch));
}

static void drop_first(struct stream *stream)
{
    struct batch *batch = STAILQ_FIRST(&stream->batches);
    STAILQ_REMOVE_HEAD(&stream->batches, next);
    stream->batch_count--;
    stream->band_count -= MAX(batch->band_count, (size_t)1);
    stream->cost -= batch->cost;
    batch_free(&batch);
}

static const struct page_object *current(const struct stream *stream)
{
    return stream->object < stream->page->object_count ? &stream->page->objects[stream->object]
                                                       : NULL;
}

static uint64_t end_of(const struct stream *stream, const struct page_object *object)
{
    return MIN(stream->end, object->entry.size);
}

/* The current object as it is planned at the current position, or NULL if it is not. */
static const struct page_object *planned(const struct stream *stream)
{
    const struct page_object *object = current(stream);

    if (!object || stream->position >= end_of(stream, object))
        return object;
    if (stream->detail)
        object = stream->detail->objects;
    else if (stream->page->outdated)
        return NULL;
    return stream->position >= object->from && stream->position < object->planned ? object : NULL;
}

static struct plan *plan_of(const struct stream *stream)
{
    return (stream->detail ? stream->detail : stream->page)->plan;
}

static bool is_paced(const struct stream *stream)
{
    return plan_of(stream) && plan_of(stream)->rate > 0;
}

static size_t batch_limit(const struct stream *stream)
{
    const struct plan *plan = plan_of(stream);
    uint64_t rate = plan->reserved > 0 ? plan->reserved : plan->rate;
    size_t half = stream->window / 2 + 1;
    return rate > 0 ? MIN(half, rate / BANDS_A_SECOND) : half;
}

static size_t cost_of_bands(const struct batch *batch)
{
    size_t cost = 0;
    for (size_t i = 0; i < batch->band_count; i++)
        cost += band_cost(batch->bands[i]);
    return cost;
}

/* Gives the cut its block, or leaves it empty if that belongs in another batch. */
static status cut_block(struct stream *stream, struct batch *batch, const struct extent *extent,
                        struct cut *cut)
{
    struct block_part part = extent_block(extent, stream->position);
    size_t i = 0;

    while (i < batch->band_count && batch->bands[i]->segment != extent->segment)
        i++;
    struct band *band = i < batch->band_count ? batch->bands[i] : NULL;
    size_t block = band ? band_find(band, part.name, part.place) : 0;
    if (!band || block == band->block_count) {
        if ((band && !band_fits(band, extent->segment, part.place)) || i == BATCH_BANDS_MAX ||
            (batch->band_count > 0 && cost_of_bands(batch) >= batch_limit(stream)))
            return OK;
        if (!band) {
            TRY(band_new(plan_of(stream), extent->segment, &band));
            batch->bands[batch->band_count++] = band;
        }
        TRY(band_add(band, part.name, part.place));
    }
    cut->band = band;
    cut->block = block;
    cut->skip = part.skip;
    cut->length = part.length;
    return OK;
}

static status add_cut(struct stream *stream, struct batch *batch, bool *added)
{
    const struct page_object *object = planned(stream);
    struct cut cut = {current(stream), stream->position, .first = !stream->begun};
    uint64_t end = end_of(stream, object);

    *added = false;
    if (stream->position < end) {
        const struct extent *extent = extent_at(object, stream->position);
        if (extent && extent->start <= stream->position) {
            TRY(cut_block(stream, batch, extent, &cut));
        } else {
            TRY(hole_check(object));
            cut.length = (uint32_t)MIN((extent ? extent->start : end) - stream->position,
                                       stream->skips_holes ? UINT32_MAX : (uint64_t)ZEROS_SIZE);
        }
        cut.length = (uint32_t)MIN(cut.length, MIN(end, object->planned) - stream->position);
        if (cut.length == 0)
            return OK;
    }
    TRY(ARRAY_GROW(batch->cuts, batch->cut_count));
    stream->position += cut.length;
    cut.last = stream->position >= end;
    batch->cuts[batch->cut_count++] = cut;
    stream->begun = !cut.last;
    if (cut.last) {
        stream->object++;
        stream->position = 0;
        page_release(&stream->detail);
    }
    *added = true;
    return OK;
}

/* Where a band's bytes would come from. */
static struct digest route_of(const struct band *band)
{
    struct {
        struct id segment;
        struct sign_public servers[LANES_MAX];
    } route = {band->segment->id};

    for (unsigned lane = 0; lane < LANES_MAX; lane++) {
        if (band->segment->servers[lane])
            route.servers[lane] = band->segment->servers[lane]->key;
    }
    return digest_of("sheaf route", SPAN_OF(route));
}

static status start_band(struct stream *stream, struct band *band, bool first)
{
    /* Servers that did not answer have been waited for once already. */
    if (stream->replans > 0 && first &&
        (stream->setback.code == UNAVAILABLE || stream->replans > 1)) {
        struct digest route = route_of(band);
        if (SAME(route, stream->failed_route))
            return error_raise(&stream->setback);
    }
    pace_charge(&stream->pace, clock_steady(), (uint32_t)band_cost(band), band->plan->rate);
    return transfer_start(&stream->session->engine, &band->transfer);
}

static status add_batch(struct stream *stream)
{
    AUTO(batch_free) struct batch *batch = calloc(1, sizeof *batch);
    if (!batch)
        return fail_memory();
    batch->page = page_hold(stream->page);
    batch->detail = page_hold(stream->detail);

    for (bool added = true; added && planned(stream) && stream->detail == batch->detail &&
                            batch->cut_count < BATCH_CUTS_MAX;)
        TRY(add_cut(stream, batch, &added));
    batch->started_at = clock_nanoseconds();
    for (size_t i = 0; i < batch->band_count; i++)
        TRY(start_band(stream, batch->bands[i], i == 0 && stream->batch_count == 0));
    /* A batch keeps its page, so even one without blocks takes its share of the window. */
    batch->cost = cost_of_bands(batch) + batch->cut_count * KIB;
    stream->cost += batch->cost;
    stream->batch_count++;
    stream->band_count += MAX(batch->band_count, (size_t)1);
    STAILQ_INSERT_TAIL(&stream->batches, batch, next);
    batch = NULL;
    return OK;
}

static status plan_further(struct stream *stream)
{
    const struct page_object *object = current(stream);
    struct page *page = NULL;
    bool around = stream->jumped;

    stream->jumped = false;
    page_release(&stream->detail);
    if (object)
        return page_of_more(
            &stream->name, stream->page, object,
            (struct wanted){stream->position, end_of(stream, object), around, stream->at_once},
            &stream->detail);
    TRY(page_of_tree(stream->session, &stream->name, stream->page->cursor, &page));
    page_release(&stream->page);
    stream->page = page;
    stream->object = 0;
    return OK;
}

static bool has_more(const struct stream *stream)
{
    return stream->failure.code == OK && (current(stream) || stream->page->cursor);
}

static void fill_window(struct stream *stream)
{
    while (has_more(stream) && stream->cost < stream->window && stream->band_count < BANDS_MAX &&
           pace_delay(&stream->pace, clock_steady()) == 0)
        error_keep(&stream->failure, planned(stream) ? add_batch(stream) : plan_further(stream));
}

/* Drops what was fetched ahead, and goes on from a place in an object of `page`. */
static void rewind_to(struct stream *stream, struct page *page, size_t object, uint64_t position)
{
    page_hold(page);
    while (stream->batch_count > 0)
        drop_first(stream);
    page_release(&stream->page);
    stream->page = page;
    stream->object = object;
    stream->position = position;
    stream->failure.code = OK;
}

static status replan(struct stream *stream, const struct batch *batch, status failure)
{
    struct cut cut = batch->cuts[batch->delivered];

    if ((failure != DAMAGED && failure != UNAVAILABLE) || !cut.band ||
        stream->replans == REPLANS_MAX)
        return failure;
    stream->replans++;
    stream->setback.code = OK;
    error_keep(&stream->setback, failure);
    stream->failed_route = route_of(cut.band);
    rewind_to(stream, batch->page, (size_t)(cut.object - batch->page->objects), cut.position);
    page_release(&stream->detail);
    stream->page->outdated = true;
    stream->begun = !cut.first;
    return OK;
}

static status await_batch(struct stream *stream, const struct batch *batch)
{
    const struct cut *cut = &batch->cuts[batch->delivered];
    char name[OBJECT_NAME_SIZE];

    /* Where bands queue, the machine may be full of clients that would all wake in vain. */
    bool busy = stream->window == WINDOW_LEAST && !is_paced(stream);
    while (cut->band && !transfer_wait(&cut->band->transfer,
                                       busy ? INTERRUPT_CHECK_WHEN_BUSY : INTERRUPT_CHECK)) {
        TRY(session_check(stream->session));
        TRY(lease_check(batch->page->lease));
        fill_window(stream); /* under a rate, more falls due meanwhile */
    }

    /* A failed band may have opened some of its blocks, and those are as good as any. */
    if (!cut->band || cut->band->blocks[cut->block].plain)
        return OK;
    const struct error *error = &cut->band->transfer.error;
    return fail(error->code, "cannot read %s: %s",
                object_name_format(name, stream->name.tenant, stream->name.set, cut->object->path),
                error->text);
}

/* Its first writer may have claimed an address that its bytes do not have. */
static status turn_to_another_copy(struct stream *stream, status failure)
{
    AUTO(page_release) struct page *page = NULL;
    const struct page_object *object = stream->page->objects;
    struct error first = {OK};

    if (failure != DAMAGED || stream->keeps_to_its_copy || !object->fixed)
        return failure;
    error_keep(&first, failure);
    const struct batch *batch = STAILQ_FIRST(&stream->batches);
    struct cut cut = batch ? batch->cuts[batch->delivered]
                           : (struct cut){.position = stream->position, .first = !stream->begun};
    while (!page || page->objects->entry.version == object->entry.version) {
        page_release(&page);
        if (page_of_address(stream->session, &stream->name, &object->address, stream->copy_tried,
                            (struct wanted){0}, &page) != OK ||
            page->objects->entry.version <= stream->copy_tried ||
            page->objects->entry.size != object->entry.size)
            return error_raise(&first);
        stream->copy_tried = page->objects->entry.version;
    }
    page->objects->entry = object->entry;
    page->objects->entry.version = stream->copy_tried;
    rewind_to(stream, page, 0, cut.position);
    page_release(&stream->detail);
    stream->begun = !cut.first;
    stream->replans = 0;
    return OK;
}

/* `*ready` is the first batch once its next cut can be delivered, or NULL at the stream's end. */
static status await_cut(struct stream *stream, struct batch **ready)
{
    for (;;) {
        TRY(session_check(stream->session));
        fill_window(stream);
        struct batch *batch = *ready = STAILQ_FIRST(&stream->batches);
        if (!batch && !has_more(stream))
            return error_raise(&stream->failure);
        TRY(lease_check(batch ? batch->page->lease : stream->page->lease));
        if (!batch) {
            clock_sleep(MIN(pace_delay(&stream->pace, clock_steady()), (int64_t)INTERRUPT_CHECK));
            continue;
        }
        status result = await_batch(stream, batch);
        if (result == OK)
            return OK;
        TRY(replan(stream, batch, result));
    }
}

/*
 * Only distance and disks need a large window. Else its buffers fall out of the cache, and what
 * the client cannot take yet waits in sockets, whose memory all clients share.
 */
static void size_window(struct stream *stream, const struct batch *batch)
{
    const struct band *band = batch->bands[0];
    int64_t round_trip = stream->session->engine.round_trip;
    int64_t took = band ? (band->ended_at - batch->started_at) / 1000000 : 0;
    size_t most =
        band && band->from_disk
            ? WINDOW_MAX
            : (size_t)MIN(WINDOW_NEAR + round_trip * WINDOW_A_MILLISECOND, (int64_t)WINDOW_MAX);

    if (stream->window_limit > 0 && stream->window + batch->cost > stream->window_limit)
        stream->window = MIN(stream->window, stream->window_limit);
    else if (took <= QUEUE_TIME + 3 * round_trip && stream->window <= most)
        stream->window = MIN(stream->window + batch->cost, most);
    else if (stream->window > WINDOW_LEAST)
        stream->window -= MIN(batch->cost / 2, stream->window - WINDOW_LEAST);
}

status stream_next(struct stream *stream, struct slice *slice)
{
    static const uint8_t zeros[ZEROS_SIZE];
    struct batch *batch = STAILQ_FIRST(&stream->batches);

    *slice = (struct slice){0};
    if (batch && batch->delivered == batch->cut_count) {
        band_trace(batch->bands[0], STAGE_TAKEN, 0);
        size_window(stream, batch);
        drop_first(stream);
    }
    for (status result; (result = await_cut(stream, &batch)) != OK;)
        TRY(turn_to_another_copy(stream, result));
    if (!batch)
        return OK;

    if (batch->delivered == 0 && batch->cuts->band)
        band_trace(batch->bands[0], STAGE_HANDED, 0);
    const struct cut *cut = &batch->cuts[batch->delivered++];
    const uint8_t *bytes = cut->band             ? cut->band->blocks[cut->block].plain + cut->skip
                           : stream->skips_holes ? NULL
                                                 : zeros;
    *slice = (struct slice){cut->object, {bytes, cut->length}, cut->first, cut->last};
    stream->replans = 0;
    return OK;
}

static status prepare(struct stream *stream, struct sheaf *session, const char *name, uint64_t from,
                      uint64_t to)
{
    stream->session = session;
    stream->position = from;
    stream->end = to;
    stream->window = WINDOW_NEAR;
    STAILQ_INIT(&stream->batches);
    return object_name_parse_in_set(name, &stream->name);
}

status stream_open(struct stream *stream, struct sheaf *session, const char *name, uint64_t from,
                   uint64_t to)
{
    TRY(prepare(stream, session, name, from, to));
    return page_of_object(session, &stream->name, from, to, &stream->page);
}

status stream_open_address(struct stream *stream, struct sheaf *session, const char *set,
                           const struct digest *address, uint64_t from, uint64_t to)
{
    TRY(prepare(stream, session, set, from, to));
    TRY(set_name_parse(set, &stream->name));
    return page_of_address(session, &stream->name, address, 0, (struct wanted){from, to},
                           &stream->page);
}

status stream_open_tree(struct stream *stream, struct sheaf *session, const char *name)
{
    TRY(prepare(stream, session, name, 0, UINT64_MAX));
    stream->keeps_to_its_copy = true;
    return page_of_tree(session, &stream->name, NULL, &stream->page);
}

void stream_adopt(struct stream *stream, const struct object_name *name, struct page *page)
{
    *stream = (struct stream){page->lease->session, *name, .page = page, .end = UINT64_MAX};
    STAILQ_INIT(&stream->batches);
}

void stream_seek(struct stream *stream, uint64_t position, size_t expected)
{
    struct plan *plan = plan_of(stream);

    rewind_to(stream, stream->page, 0, position);
    stream->window = MAX(MIN(expected, (size_t)WINDOW_MAX), (size_t)1);
    stream->replans = 0;
    stream->jumped = expected < WINDOW_LEAST;
    stream->in_step = false;
    if (!plan)
        return;
    LOCKED(&plan->lock);
    plan->failure.code = OK;
}

status stream_read(struct stream *stream, uint64_t offset, size_t expected, void *buffer,
                   size_t length, size_t *got)
{
    uint64_t size = stream->page->objects->entry.size;

    for (*got = 0; *got < length && offset < size;) {
        if (!stream->in_step || offset < stream->left_at ||
            offset > stream->left_at + stream->left.length) {
            stream_seek(stream, offset, MAX(length - *got, expected));
            stream->left.length = 0;
            stream->left_at = offset;
        }
        if (offset == stream->left_at + stream->left.length) {
            struct slice slice;
            stream->in_step = false; /* after a failure, the next read starts afresh */
            TRY(stream_next(stream, &slice));
            stream->left = slice.bytes;
            stream->left_at = offset;
            stream->in_step = true;
        }
        size_t skip = (size_t)(offset - stream->left_at);
        size_t taken = MIN(length - *got, stream->left.length - skip);
        if (stream->left.data)
            memcpy((uint8_t *)buffer + *got, stream->left.data + skip, taken);
        offset += taken;
        *got += taken;
    }
    return OK;
}

void stream_close(struct stream *stream)
{
    while (stream->batch_count > 0)
        drop_first(stream);
    page_release(&stream->detail);
    page_release(&stream->page);
}
