/* Cutting pages into bands, keeping a window of them under way, and delivering them in order. */
#include "libclient/read/stream.h"

#include "libclient/engine/band.h"

enum {
    WINDOW_MAX = 32 << 20,
    BATCHES_MAX = 256,
    BATCH_CUTS_MAX = 2048,
    ZEROS_SIZE = 64 << 10,
    INTERRUPT_CHECK = 50,
};

#define NO_BLOCK SIZE_MAX

/* A slice to be: part of a block of the batch's band, or zeros. */
struct cut {
    const struct page_object *object;
    size_t block;
    uint32_t skip, length;
    bool first, last;
};

struct batch {
    struct page *page;
    struct band *band; /* NULL if no cut needs a block */
    size_t cost;
    struct cut *cuts;
    size_t cut_count, delivered;
    STAILQ_ENTRY(batch) next;
};

static void batch_free(struct batch **batch)
{
    if (!*batch)
        return;
    band_free(&(*batch)->band);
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

/* Whether the page has what comes next. */
static bool is_planned(const struct stream *stream)
{
    const struct page_object *object = current(stream);
    return object && (stream->position >= end_of(stream, object) ||
                      (stream->position >= object->from && stream->position < object->planned));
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
        TRY(band_new(stream->page->plan, extent->segment, &batch->band));
    else if (!band_fits(batch->band, extent->segment, place) ||
             band_cost(batch->band) >= stream->window)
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
    const struct page_object *object = current(stream);
    struct cut cut = {object, NO_BLOCK, .first = !stream->begun};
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
    }
    *added = true;
    return OK;
}

static status add_batch(struct stream *stream)
{
    AUTO(batch_free) struct batch *batch = calloc(1, sizeof *batch);
    if (!batch)
        return fail_memory();
    batch->page = stream->page;
    batch->page->references++;

    for (bool added = true; added && is_planned(stream) && batch->cut_count < BATCH_CUTS_MAX;)
        TRY(add_cut(stream, batch, &added));
    if (batch->band)
        TRY(transfer_start(&stream->session->engine, &batch->band->transfer));
    /* A batch keeps its page, so even one without blocks takes its share of the window. */
    batch->cost = (batch->band ? band_cost(batch->band) : 0) + batch->cut_count * KIB;
    stream->cost += batch->cost;
    stream->batch_count++;
    STAILQ_INSERT_TAIL(&stream->batches, batch, next);
    batch = NULL;
    return OK;
}

static status turn_page(struct stream *stream)
{
    const struct page_object *object = current(stream);
    struct page *page = NULL;

    if (object && stream->object + 1 < stream->page->object_count)
        return fail(FAILED, "the manager's plan leaves out part of an object");
    if (object)
        TRY(page_of_more(&stream->name, stream->page, object, stream->position,
                         end_of(stream, object), &page));
    else
        TRY(page_of_tree(stream->session, &stream->name, stream->page->cursor, &page));
    page_release(&stream->page);
    stream->page = page;
    stream->object = 0;
    return OK;
}

static void fill_window(struct stream *stream)
{
    while (stream->failure.code == OK && (current(stream) || stream->page->cursor) &&
           stream->cost < stream->window && stream->batch_count < BATCHES_MAX)
        error_keep(&stream->failure, is_planned(stream) ? add_batch(stream) : turn_page(stream));
}

static status await_batch(struct stream *stream, const struct batch *batch)
{
    struct engine *engine = &stream->session->engine;
    char name[OBJECT_NAME_SIZE];

    while (batch->band && batch->band->transfer.phase != PHASE_DONE) {
        uint64_t mark = engine_mark(engine);
        TRY(session_check(stream->session));
        if (batch->band->transfer.phase != PHASE_DONE)
            engine_wait(engine, mark, INTERRUPT_CHECK);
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

status stream_next(struct stream *stream, struct slice *slice)
{
    static const uint8_t zeros[ZEROS_SIZE];
    struct batch *batch = STAILQ_FIRST(&stream->batches);

    *slice = (struct slice){0};
    TRY(session_check(stream->session));
    if (batch && batch->delivered == batch->cut_count) {
        stream->window = MIN(stream->window + batch->cost, (size_t)WINDOW_MAX);
        drop_first(stream);
    }
    fill_window(stream);
    batch = STAILQ_FIRST(&stream->batches);
    if (!batch)
        return error_raise(&stream->failure);

    TRY(lease_check(batch->page->lease));
    TRY(await_batch(stream, batch));
    const struct cut *cut = &batch->cuts[batch->delivered++];
    const uint8_t *bytes =
        cut->block == NO_BLOCK ? zeros : batch->band->blocks[cut->block].plain + cut->skip;
    *slice = (struct slice){cut->object, {bytes, cut->length}, cut->first, cut->last};
    return OK;
}

static status prepare(struct stream *stream, struct sheaf *session, const char *name, uint64_t from,
                      uint64_t to)
{
    stream->session = session;
    stream->position = from;
    stream->end = to;
    stream->window = WINDOW_MAX;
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
    struct plan *plan = stream->page->plan;

    while (stream->batch_count > 0)
        drop_first(stream);
    stream->object = 0;
    stream->position = position;
    stream->window = MAX(MIN(expected, (size_t)WINDOW_MAX), (size_t)1);
    stream->failure.code = OK;

    LOCKED(&plan->lock);
    plan->failure.code = OK;
}

void stream_close(struct stream *stream)
{
    while (stream->batch_count > 0)
        drop_first(stream);
    page_release(&stream->page);
}
