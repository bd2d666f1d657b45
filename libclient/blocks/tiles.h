/* An open image: where each tile of each level lies among the object's blocks. */
#pragma once

#include "libclient/blocks/blocks.h"

enum { LEVELS_MAX = 24 };

struct tile {
    uint16_t column, row;
    uint8_t level;
};

struct sheaf_tiles {
    struct sheaf_blocks *blocks;
    struct sheaf_receiver *receiver; /* for sheaf_tiles_read(), made at its first use */
    struct sheaf_image image;
    struct level {
        uint32_t columns, rows;
        uint32_t *numbers; /* row by row */
    } levels[LEVELS_MAX];
    uint32_t level_count;
    struct tile *by_number;
    uint32_t count;
};

/* Fills in the rest from `blocks`, and checks that they are the tiles which they describe. */
MUST_USE status tiles_lay_out(struct sheaf_tiles *tiles);
/* For AUTO. */
void tiles_close(struct sheaf_tiles **tiles);

static inline uint32_t tiles_across(uint32_t pixels)
{
    return (uint32_t)divide_up(pixels, SHEAF_TILE_SIDE);
}

/* Those at the right and bottom edges are cut to the image. */
struct sheaf_region tile_region(const struct sheaf_image *image, struct tile tile);

/* Checks the image against the limits. */
MUST_USE status image_describe(const struct sheaf_image *image, struct description *description);
/* INVALID unless it has pixels, and lies within one of the levels. */
MUST_USE status region_check(const struct sheaf_tiles *tiles, const struct sheaf_region *region);
