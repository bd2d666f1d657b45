/* Geometry: how blocks lie in the lanes of a segment. docs/formats.md draws it. */
#pragma once

#include "common/base/buffer.h"

enum {
    BLOCK_SIZE_MIN = 4 << 10,
    BLOCK_SIZE_DEFAULT = 256 << 10,
    BLOCK_SIZE_MAX = 4 << 20,
    BLOCK_OVERHEAD = 16, /* the tag that follows each sealed block */
    CELL_SIZE = 256 << 10,
    SEGMENT_BYTES_MAX = 256 << 20,
    SEGMENT_RUNS_MAX = 2048,
    LANE_BYTES_MAX = SEGMENT_BYTES_MAX + 2 * BLOCK_SIZE_MAX,
    LANE_CELLS_MAX = LANE_BYTES_MAX / CELL_SIZE,
    DATA_LANES_MAX = 16, /* in a group, and in a whole segment */
    PARITY_LANES_MAX = 8,
    GROUP_LANES_MAX = DATA_LANES_MAX + PARITY_LANES_MAX,
    LANES_MAX = 32,
};

/* Striping is 1+0, and N copies are 1+(N-1). */
struct layout {
    uint8_t data, parity;
};

struct layout_text {
    char text[24];
};

MUST_USE status layout_parse(const char *text, struct layout *layout);
struct layout_text layout_text(struct layout layout);

static inline unsigned layout_width(struct layout layout)
{
    return (unsigned)layout.data + layout.parity;
}

/* The lanes of each group that must be durable before a write is acknowledged. */
static inline unsigned layout_quorum(struct layout layout)
{
    return layout.data + (layout.parity > 0 ? 1U : 0U);
}

/* A segment's lanes are numbered group by group, each group's data lanes first. */
struct shape {
    struct layout layout;
    uint8_t groups;
};

bool shape_is_valid(struct shape shape);

static inline unsigned shape_lanes(struct shape shape)
{
    return shape.groups * layout_width(shape.layout);
}

static inline unsigned shape_data_lanes(struct shape shape)
{
    return (unsigned)shape.groups * shape.layout.data;
}

/* The longest that a lane grows when `bytes` in `runs` runs are spread evenly. */
uint32_t shape_lane_limit(struct shape shape, uint32_t bytes, uint32_t runs, uint32_t block_size);

static inline uint64_t divide_up(uint64_t amount, uint64_t unit)
{
    return amount / unit + (amount % unit != 0);
}

/* Some of a run's blocks, end to end in one lane. */
struct strand {
    uint8_t lane;
    uint32_t offset;
};

/*
 * Consecutively numbered blocks of one write, in one segment. All but the last hold `block_size`
 * bytes, and they are dealt to the strands in turn.
 */
struct run {
    struct id write;
    uint64_t first; /* the number of its first block */
    uint32_t length;
    uint32_t block_size;
    uint8_t strand_count;
    struct strand strands[DATA_LANES_MAX];
};

/* Where a sealed block lies. */
struct place {
    uint8_t lane;
    uint32_t offset;
    uint32_t length; /* with BLOCK_OVERHEAD */
};

static inline uint32_t run_blocks(const struct run *run)
{
    return (uint32_t)divide_up(run->length, run->block_size);
}

/* `index` counts from the run's first block. */
struct place run_place(const struct run *run, uint32_t index);

/* Its blocks from `first` up to `end`, as a run of their own. */
struct run run_part(const struct run *run, uint32_t first, uint32_t end);

void run_encode(struct buffer *out, const struct run *run);
MUST_USE status run_decode(struct span bytes, struct run *run);

/* INVALID unless every block lies within a data lane of a segment with these lane lengths. */
MUST_USE status run_check(const struct run *run, struct shape shape, const uint32_t *lane_lengths);
