/* An image's levels in a scratch file: rows go in once, in order, and tiles come out in any. */
#pragma once

#include "libclient/blocks/tiles.h"

struct pyramid {
    struct sheaf_image image;
    int fd;
    uint32_t level_count;
    struct storey {
        uint32_t width, height, rows_done;
        uint64_t offset;
        uint8_t *rows[2]; /* the latest even one and odd one */
    } levels[LEVELS_MAX];
};
#define PYRAMID_NONE ((struct pyramid){.fd = -1})

/* The image must be within the limits. */
MUST_USE status pyramid_begin(struct pyramid *pyramid, const struct sheaf_image *image);
void pyramid_free(struct pyramid *pyramid);

/* Where the next row is to be put, before pyramid_add(). */
uint8_t *pyramid_row(const struct pyramid *pyramid);
MUST_USE status pyramid_add(struct pyramid *pyramid);

MUST_USE status pyramid_read(const struct pyramid *pyramid, const struct sheaf_region *region,
                             uint8_t *pixels);
