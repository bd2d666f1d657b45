/* The geometry of tiles: which server gets each, and in which order they lie. Pure. */
#pragma once

#include "common/base/error.h"

/* Tiles share a server if they differ by steps of (columns, 0) and of (shift, rows). */
struct lattice {
    uint32_t columns, rows, shift;
};

/* Of those for that many servers, the one whose busiest server has least to do, over all windows.
 */
struct lattice lattice_best(uint32_t servers);
uint32_t lattice_server(struct lattice lattice, uint32_t column, uint32_t row);

/* Visits each tile of a grid along a Hilbert curve, until a visit fails. */
typedef status tile_visitor(void *context, uint32_t column, uint32_t row);
MUST_USE status hilbert_walk(uint32_t columns, uint32_t rows, tile_visitor *visit, void *context);
