/* Lattices, and the Hilbert curve. */
#include "libclient/blocks/tiling.h"

#include "common/format/layout.h"

/* The sides, in tiles, of the windows that viewers are taken to have. */
enum { SIDE_LEAST = 2, SIDE_MOST = 12 };

uint32_t lattice_server(struct lattice lattice, uint32_t column, uint32_t row)
{
    uint32_t back = row / lattice.rows % lattice.columns * (lattice.columns - lattice.shift);
    return row % lattice.rows * lattice.columns + (column + back) % lattice.columns;
}

/* Moving a window only renames the servers, so one position stands for all. */
static double cost_of(struct lattice lattice)
{
    uint32_t servers = lattice.columns * lattice.rows;
    double cost = 0;

    for (uint32_t width = SIDE_LEAST; width <= SIDE_MOST; width++) {
        uint32_t loads[DATA_LANES_MAX] = {0};
        uint32_t most = 0;
        for (uint32_t height = 1; height <= SIDE_MOST; height++) {
            for (uint32_t column = 0; column < width; column++) {
                uint32_t load = ++loads[lattice_server(lattice, column, height - 1)];
                most = MAX(most, load);
            }
            if (height >= SIDE_LEAST)
                cost += most / (double)divide_up((uint64_t)width * height, servers);
        }
    }
    return cost;
}

struct lattice lattice_best(uint32_t servers)
{
    struct lattice best = {servers, 1, 0};
    double least = cost_of(best);

    for (uint32_t columns = 1; columns <= servers; columns++) {
        for (uint32_t shift = 0; servers % columns == 0 && shift < columns; shift++) {
            struct lattice lattice = {columns, servers / columns, shift};
            double cost = cost_of(lattice);
            if (cost < least) {
                least = cost;
                best = lattice;
            }
        }
    }
    return best;
}

struct walk {
    uint32_t columns, rows;
    tile_visitor *visit;
    void *context;
};

/* The corners of a square, in the order of each of the curve's four forms; and the form in each. */
static const uint8_t corners[4][4] = {{0, 2, 3, 1}, {0, 1, 3, 2}, {3, 1, 0, 2}, {3, 2, 0, 1}};
static const uint8_t forms[4][4] = {{1, 0, 0, 3}, {0, 1, 1, 2}, {3, 2, 2, 1}, {2, 3, 3, 0}};

/* NOLINTNEXTLINE(misc-no-recursion): each step halves the side */
static status walk_square(const struct walk *walk, uint32_t column, uint32_t row, uint32_t side,
                          uint8_t form)
{
    if (column >= walk->columns || row >= walk->rows)
        return OK;
    if (side == 1)
        return walk->visit(walk->context, column, row);
    for (size_t i = 0; i < 4; i++) {
        uint8_t corner = corners[form][i];
        TRY(walk_square(walk, column + (corner & 1U) * side / 2, row + (corner >> 1U) * side / 2,
                        side / 2, forms[form][i]));
    }
    return OK;
}

status hilbert_walk(uint32_t columns, uint32_t rows, tile_visitor *visit, void *context)
{
    uint32_t side = 1;

    while (side < MAX(columns, rows))
        side *= 2;
    return walk_square(&(struct walk){columns, rows, visit, context}, 0, 0, side, 0);
}
