/* Cutting pages into bands, keeping a window of them under way, and delivering them in order. */
#include "libclient/read/stream.h"

#include "libclient/engine/band.h"

enum {
    WINDOW_LEAST = 4 << 20,
    WINDOW_NEAR = 8 << 20, /* what the processor's cache holds */
    WINDOW_A_MILLISECOND = 4 << 20,
    WINDOW_MAX = 32 << 20,
    QUEUE_TIME = 100, /* for disks and busy servers, beside the round trips */
    BATCHES_MAX = 256,
    BATCH_CUTS_MAX = 2048,
    ZEROS_SIZE = 64 << 10,
    INTERRUPT_CHECK = 50,
    INTERRUPT_CHECK_WHEN_BUSY = 400,
    REPLANS_MAX = 4,
    BANDS_A_SECOND = 20, /* under a ceiling or a reservation, so that the flow is even */
};

#define NO_BLOCK SIZE_MAX

/* A slice to be: part of a block of the batch's band, or zeros. */
struct cut {
    const struct page_object *object;
    uint64_t position;
    size_t block;
    uint32_t skip, length;
    bool first, last;
};

struct batch {
    struct page *page, *detail;
    struct band *band; /* NULL if no cut needs a block */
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
    band_free(&(*batch)->band);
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

static size_t band_limit(const struct stream *stream)
{
    const struct plan *plan = plan_of(stream);
    uint64_t rate = plan->reserved > 0 ? plan->reserved : plan->rate;
    size_t half = stream->window / 2 + 1;
    return rate > 0 ? MIN(half, rate / BANDS_A_SECOND) : half;
}

/* Gives the cut its block, or leaves it empty if that belongs in another band. */
static status cut_block(struct stream *stream, struct batch *batch, const struct extent *extent,
                        struct cut *cut)
{
    const struct run *run = &extent->run;
    uint32_t into = (uint32_t)(stream->position - extent->start);
    uint32_t index = (extent->skip + into) / run->block_size;
    struct place place = run_place(run, index);

    if (!batch->band)
        TRY(band_new(plan_of(stream), extent->segment, &batch->band));
    else if (!band_fits(batch->band, extent->segment, place) ||
             band_cost(batch->band) >= band_limit(stream))
        return OK;
    cut->block = batch->band->block_count;
    cut->skip = (extent->skip + into) % run->block_size;
    cut->length = MIN(run->block_size - cut->skip, extent->length - into);
    return band_add(batch->band,
                    (struct block_name){&extent->key, &run->write, run->first + index,
                                        extent->written_at + (uint64_t)index * run->block_size},
                    place);
}

static status add_cut(struct stream *stream, struct batch *batch, bool *added)
{
    const struct page_object *object = planned(stream);
    struct cut cut = {current(stream), stream->position, NO_BLOCK, .first = !stream->begun};
    uint64_t end = end_of(stream, object);

    *added = false;
    if (stream->position < end) {
        const struct extent *extent = extent_at(object, stream->position);
        if (extent && extent->start <= stream->position)
            TRY(cut_block(stream, batch, extent, &cut));
        else if (object->attested)
            return fail(DAMAGED, "the manager's map of %s leaves out part of it", object->path);
        else
            cut.length = (uint32_t)MIN((extent ? extent->start : end) - stream->position,
                                       (uint64_t)ZEROS_SIZE);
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

static status start_band(struct stream *stream, struct band *band)
{
    /* Servers that did not answer have been waited for once already. */
    if (stream->replans > 0 && stream->batch_count == 0 &&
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
    if (batch->band)
        TRY(start_band(stream, batch->band));
    /* A batch keeps its page, so even one without blocks takes its share of the window. */
    batch->cost = (batch->band ? band_cost(batch->band) : 0) + batch->cut_count * KIB;
    stream->cost += batch->cost;
    stream->batch_count++;
    STAILQ_INSERT_TAIL(&stream->batches, batch, next);
    batch = NULL;
    return OK;
}

static status plan_further(struct stream *stream)
{
    const struct page_object *object = current(stream);
    struct page *page = NULL;

    page_release(&stream->detail);
    if (object)
        return page_of_more(&stream->name, stream->page, object, stream->position,
                            end_of(stream, object), &stream->detail);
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
    while (has_more(stream) && stream->cost < stream->window && stream->batch_count < BATCHES_MAX &&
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

    if ((failure != DAMAGED && failure != UNAVAILABLE) || !batch->band ||
        stream->replans == REPLANS_MAX)
        return failure;
    stream->replans++;
    stream->setback.code = OK;
    error_keep(&stream->setback, failure);
    stream->failed_route = route_of(batch->band);
    rewind_to(stream, batch->page, (size_t)(cut.object - batch->page->objects), cut.position);
    page_release(&stream->detail);
    stream->page->outdated = true;
    stream->begun = !cut.first;
    return OK;
}

static status await_batch(struct stream *stream, const struct batch *batch)
{
    char name[OBJECT_NAME_SIZE];

    /* Where bands queue, the machine may be full of clients that would all wake in vain. */
    bool busy = stream->window == WINDOW_LEAST && plan_of(stream)->rate == 0;
    while (batch->band && !transfer_wait(&batch->band->transfer,
                                         busy ? INTERRUPT_CHECK_WHEN_BUSY : INTERRUPT_CHECK)) {
        TRY(session_check(stream->session));
        TRY(lease_check(batch->page->lease));
        fill_window(stream); /* under a rate, more falls due meanwhile */
    }

    /* A failed band may have opened some of its blocks, and those are as good as any. */
    const struct cut *cut = &batch->cuts[batch->delivered];
    if (cut->block == NO_BLOCK || !batch->band || batch->band->blocks[cut->block].plain)
        return OK;
    const struct error *error = &batch->band->transfer.error;
    return fail(error->code, "cannot read %s: %s",
                object_name_format(name, stream->name.tenant, stream->name.set, cut->object->path),
                error->text);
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
    const struct band *band = batch->band;
    int64_t round_trip = stream->session->engine.round_trip;
    int64_t took = band ? (band->ended_at - batch->started_at) / 1000000 : 0;
    size_t most =
        band && band->from_disk
            ? WINDOW_MAX
            : (size_t)MIN(WINDOW_NEAR + round_trip * WINDOW_A_MILLISECOND, (int64_t)WINDOW_MAX);

    if (took <= QUEUE_TIME + 3 * round_trip && stream->window <= most)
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
        band_trace(batch->band, STAGE_TAKEN, 0);
        size_window(stream, batch);
        drop_first(stream);
    }
    TRY(await_cut(stream, &batch));
    if (!batch)
        return OK;

    if (batch->delivered == 0)
        band_trace(batch->band, STAGE_HANDED, 0);
    const struct cut *cut = &batch->cuts[batch->delivered++];
    const uint8_t *bytes =
        cut->block == NO_BLOCK ? zeros : batch->band->blocks[cut->block].plain + cut->skip;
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

status stream_open_tree(struct stream *stream, struct sheaf *session, const char *name)
{
    TRY(prepare(stream, session, name, 0, UINT64_MAX));
    return page_of_tree(session, &stream->name, NULL, &stream->page);
}

void stream_seek(struct stream *stream, uint64_t position, size_t expected)
{
    struct plan *plan = plan_of(stream);

    rewind_to(stream, stream->page, 0, position);
    stream->window = MAX(MIN(expected, (size_t)WINDOW_MAX), (size_t)1);
    stream->replans = 0;

    LOCKED(&plan->lock);
    plan->failure.code = OK;
}

void stream_close(struct stream *stream)
{
    while (stream->batch_count > 0)
        drop_first(stream);
    page_release(&stream->detail);
    page_release(&stream->page);
}
