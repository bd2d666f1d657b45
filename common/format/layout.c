/* Layouts by name, and the arithmetic of runs. */
#include "common/format/layout.h"

#include <stdio.h>

/* Steps over `prefix` and the one or two digits after it. */
static bool take_count(const char **text, const char *prefix, unsigned *count)
{
    if (strncmp(*text, prefix, strlen(prefix)) != 0)
        return false;
    const char *digits = *text + strlen(prefix);
    size_t length = strspn(digits, "0123456789");
    if (length == 0 || length > 2)
        return false;
    *count = (unsigned)strtoul(digits, NULL, 10);
    *text = digits + length;
    return *count > 0;
}

status layout_parse(const char *text, struct layout *layout)
{
    const char *rest = text;
    unsigned data = 1;
    unsigned parity = 0;
    bool known = true;

    if (strcmp(text, "stripe") == 0)
        rest = "";
    else if (take_count(&rest, "copies:", &parity))
        parity--;
    else
        known = take_count(&rest, "parity:", &data) && take_count(&rest, "+", &parity);
    if (!known || *rest || data > DATA_LANES_MAX || parity > PARITY_LANES_MAX)
        return fail(INVALID,
                    "\"%.40s\" is not a layout: write stripe, copies:N with N from 1 to %d, or "
                    "parity:K+M with K from 1 to %d and M from 1 to %d",
                    text, PARITY_LANES_MAX + 1, DATA_LANES_MAX, PARITY_LANES_MAX);
    *layout = (struct layout){(uint8_t)data, (uint8_t)parity};
    return OK;
}

struct layout_text layout_text(struct layout layout)
{
    struct layout_text out = {"stripe"};
    if (layout.data > 1)
        ignore(snprintf(out.text, sizeof out.text, "parity:%u+%u", layout.data, layout.parity));
    else if (layout.parity > 0)
        ignore(snprintf(out.text, sizeof out.text, "copies:%u", layout_width(layout)));
    return out;
}

bool shape_is_valid(struct shape shape)
{
    return shape_data_lanes(shape) > 0 && shape_data_lanes(shape) <= DATA_LANES_MAX &&
           shape.layout.parity <= PARITY_LANES_MAX && shape_lanes(shape) <= LANES_MAX;
}

uint32_t shape_lane_limit(struct shape shape, uint32_t bytes, uint32_t runs, uint32_t block_size)
{
    uint64_t sealed = bytes + ((uint64_t)bytes / block_size + runs) * BLOCK_OVERHEAD;
    /* A block goes to the shortest lane, so none is more than a block above the mean. */
    return (uint32_t)MIN(sealed, sealed / shape_data_lanes(shape) + block_size + BLOCK_OVERHEAD);
}

struct place run_place(const struct run *run, uint32_t index)
{
    const struct strand *strand = &run->strands[index % run->strand_count];
    return (struct place){
        .lane = strand->lane,
        .offset = strand->offset + index / run->strand_count * (run->block_size + BLOCK_OVERHEAD),
        .length = MIN(run->block_size, run->length - index * run->block_size) + BLOCK_OVERHEAD,
    };
}

struct run run_part(const struct run *run, uint32_t first, uint32_t end)
{
    struct run part = {run->write, run->first + first,
                       MIN(end * run->block_size, run->length) - first * run->block_size,
                       run->block_size, (uint8_t)MIN((uint32_t)run->strand_count, end - first)};

    for (uint32_t i = 0; i < part.strand_count; i++) {
        struct place place = run_place(run, first + i);
        part.strands[i] = (struct strand){place.lane, place.offset};
    }
    return part;
}

void run_encode(struct buffer *out, const struct run *run)
{
    buffer_put(out, SPAN_OF(run->write));
    buffer_put_u64(out, run->first);
    buffer_put_u32(out, run->length);
    buffer_put_u32(out, run->block_size);
    buffer_put_u8(out, run->strand_count);
    for (unsigned i = 0; i < run->strand_count; i++) {
        buffer_put_u8(out, run->strands[i].lane);
        buffer_put_u32(out, run->strands[i].offset);
    }
}

status run_decode(struct span bytes, struct run *run)
{
    struct reader in = {bytes};

    reader_copy(&in, &run->write, sizeof run->write);
    run->first = reader_u64(&in);
    run->length = reader_u32(&in);
    run->block_size = reader_u32(&in);
    run->strand_count = reader_u8(&in);
    /* These bounds also keep run_place() within 32 bits. */
    reader_require(&in, run->first < INT64_MAX / 2 && run->length <= SEGMENT_BYTES_MAX);
    reader_require(&in, run->block_size >= BLOCK_SIZE_MIN && run->block_size <= BLOCK_SIZE_MAX &&
                            run->strand_count > 0 &&
                            run->strand_count <= MIN(DATA_LANES_MAX, run_blocks(run)));
    for (unsigned i = 0; !in.failed && i < run->strand_count; i++) {
        run->strands[i].lane = reader_u8(&in);
        run->strands[i].offset = reader_u32(&in);
        reader_require(&in, run->strands[i].offset <= LANE_BYTES_MAX);
    }
    return reader_finish(&in, "run of blocks");
}

status run_check(const struct run *run, struct shape shape, const uint32_t *lane_lengths)
{
    /* The last blocks are the ends of the strands. */
    for (uint32_t i = run_blocks(run) - run->strand_count; i < run_blocks(run); i++) {
        struct place end = run_place(run, i);
        if (end.lane >= shape_lanes(shape) ||
            end.lane % layout_width(shape.layout) >= shape.layout.data ||
            end.offset + end.length > lane_lengths[end.lane])
            return fail(INVALID, "a run of blocks lies outside its segment");
    }
    return OK;
}
