/* From plaintext to rows of cells: deal blocks to lanes, seal them, add parity and check tags. */
#include "common/system/clock.h"
#include "common/system/file.h"
#include "libclient/engine/store.h"

/* Makes room for `length` more bytes behind what the lane has staged. */
static status make_room(struct store *store, struct store_lane *lane, uint32_t length)
{
    size_t needed = (size_t)lane->staged_length + length;
    struct chunk *chunk;

    if (lane->chunk && needed <= (size_t)(lane->chunk->data + lane->chunk->capacity - lane->staged))
        return OK;
    TRY(chunk_new(&store->transfer.worker->engine->pool, MAX(needed, (size_t)CELL_SIZE), &chunk));
    if (lane->staged_length > 0)
        memcpy(chunk->data, lane->staged, lane->staged_length);
    chunk_release(&lane->chunk);
    lane->chunk = chunk;
    lane->staged = chunk->data;
    return OK;
}

static status send_cell(struct store *store, unsigned lane, struct chunk *chunk, uint8_t *cell,
                        uint32_t length)
{
    struct store_group *group =
        &store->groups[lane / layout_width(store_segment(store)->shape.layout)];
    struct check_tag tag;

    TRY(cell_tag(&store->check_key, lane, group->rows, (struct span){cell, length}, &tag));
    buffer_put(&group->tags, SPAN_OF(tag));
    if (length == 0)
        return OK;
    struct disk_request message = {DISK_WRITE, .shard.lane = (uint8_t)lane,
                                   .offset = group->rows * CELL_SIZE, .length = length};
    return store_send(store, message, chunk, cell);
}

struct parity_cells {
    struct chunk *chunks[PARITY_LANES_MAX];
    uint8_t *cells[PARITY_LANES_MAX];
};

static void parity_release(struct parity_cells *parity)
{
    for (size_t i = 0; i < PARITY_LANES_MAX; i++)
        chunk_release(&parity->chunks[i]);
}

static status make_parity(struct store *store, struct store_lane *lanes, uint32_t length,
                          struct parity_cells *parity)
{
    struct layout layout = store_segment(store)->shape.layout;
    uint8_t *inputs[DATA_LANES_MAX];

    for (unsigned i = 0; i < layout.parity; i++) {
        if (layout.data == 1)
            parity->chunks[i] = chunk_hold(lanes->chunk);
        else
            TRY(chunk_new(&store->transfer.worker->engine->pool, length, &parity->chunks[i]));
        parity->cells[i] = layout.data == 1 ? lanes->staged : parity->chunks[i]->data;
    }
    for (unsigned i = 0; i < layout.data; i++) {
        uint32_t padding = length - MIN(length, lanes[i].staged_length);
        TRY(make_room(store, &lanes[i], padding));
        memset(lanes[i].staged + lanes[i].staged_length, 0, padding);
        inputs[i] = lanes[i].staged;
    }
    if (layout.data > 1)
        coder_run(&store->coder, length, inputs, parity->cells);
    return OK;
}

static status send_row(struct store *store, unsigned group, uint32_t length)
{
    AUTO(parity_release) struct parity_cells parity = {0};
    struct layout layout = store_segment(store)->shape.layout;
    unsigned first = group * layout_width(layout);

    TRY(make_parity(store, &store->lanes[first], length, &parity));
    for (unsigned i = 0; i < layout.data; i++) {
        struct store_lane *lane = &store->lanes[first + i];
        uint32_t taken = MIN(length, lane->staged_length);
        TRY(send_cell(store, first + i, lane->chunk, lane->staged, taken));
        lane->staged += taken;
        lane->staged_length -= taken;
    }
    for (unsigned i = 0; i < layout.parity; i++) {
        TRY(send_cell(store, first + layout.data + i, parity.chunks[i], parity.cells[i], length));
        store->lanes[first + layout.data + i].length += length;
    }
    store->groups[group].rows++;
    return OK;
}

static status send_rows(struct store *store, unsigned group, bool partial_too)
{
    struct layout layout = store_segment(store)->shape.layout;
    const struct store_lane *lanes = &store->lanes[(size_t)group * layout_width(layout)];

    for (;;) {
        uint32_t least = UINT32_MAX;
        uint32_t most = 0;
        for (unsigned i = 0; i < layout.data; i++) {
            least = MIN(least, lanes[i].staged_length);
            most = MAX(most, lanes[i].staged_length);
        }
        if (partial_too ? most == 0 : least < CELL_SIZE)
            return OK;
        TRY(send_row(store, group, MIN(most, (uint32_t)CELL_SIZE)));
    }
}

/* Shortest lane first. Dealing equal blocks in that order keeps all within a block of each other.
 */
static void choose_strands(const struct store *store, struct piece *piece)
{
    struct shape shape = store_segment(store)->shape;
    struct run *run = &piece->run;
    unsigned count = 0;

    if (piece->lane > 0) { /* the stripe may be narrower than its writer was told */
        unsigned wanted = (piece->lane - 1U) % shape_data_lanes(shape);
        unsigned lane =
            wanted / shape.layout.data * layout_width(shape.layout) + wanted % shape.layout.data;
        run->strands[0] = (struct strand){(uint8_t)lane, store->lanes[lane].length};
        run->strand_count = 1;
        return;
    }
    for (unsigned lane = 0; lane < shape_lanes(shape); lane++) {
        if (lane % layout_width(shape.layout) >= shape.layout.data)
            continue;
        unsigned at = count++;
        for (; at > 0 && run->strands[at - 1].offset > store->lanes[lane].length; at--)
            run->strands[at] = run->strands[at - 1];
        run->strands[at] = (struct strand){(uint8_t)lane, store->lanes[lane].length};
    }
    run->strand_count = (uint8_t)MIN(count, run_blocks(run));
}

static status read_source(struct store *store, uint64_t offset, uint8_t *out, uint32_t length)
{
    size_t got = length;

    if (store->source.memory)
        memcpy(out, store->source.memory + offset, length);
    else if (file_read_at(store->source.fd, out, length, (off_t)offset, &got) != OK)
        return fail(FAILED, "cannot read the source: %m");
    return got == length ? OK : fail(FAILED, "the source changed while it was read");
}

static status make_block(struct store *store, const struct piece *piece, uint8_t *block,
                         uint32_t length)
{
    const struct run *run = &piece->run;
    struct block_name name = {&piece->key, &run->write, run->first + store->block,
                              piece->start + (uint64_t)store->block * run->block_size};

    if (piece->sealed_in) {
        struct place old = run_place(piece->sealed_in, store->block);
        return read_source(store, (uint64_t)old.lane * SOURCE_LANE_STRIDE + old.offset, block,
                           old.length);
    }
    TRY(read_source(store, store->source.offset + store->bytes_done, block, length));
    return block_seal(name, block, length);
}

status cells_add_block(struct store *store)
{
    struct piece *piece = &store->pieces[store->piece];
    struct run *run = &piece->run;

    store->block_began = clock_nanoseconds();
    if (store->block == 0)
        choose_strands(store, piece);
    struct place place = run_place(run, store->block);
    struct store_lane *lane = &store->lanes[place.lane];
    TRY(make_room(store, lane, place.length));

    TRY(make_block(store, piece, lane->staged + lane->staged_length,
                   place.length - BLOCK_OVERHEAD));
    store->bytes_done += place.length - BLOCK_OVERHEAD;
    lane->staged_length += place.length;
    lane->length += place.length;

    if (++store->block == run_blocks(run)) {
        store->piece++;
        store->block = 0;
    }
    return send_rows(store, place.lane / layout_width(store_segment(store)->shape.layout), false);
}

status cells_flush(struct store *store)
{
    for (unsigned group = 0; group < store_segment(store)->shape.groups; group++)
        TRY(send_rows(store, group, true));
    return OK;
}
