/* Tiles spread evenly over servers and lie in Hilbert order, and frames are found in any stream. */
#include "libclient/blocks/tiling.h"

#include "admin/media/mjpeg.h"
#include "common/format/layout.h"
#include "tests/unit/core/bytes.h"

#include <stdio.h>

enum { COLUMNS = 64, POSITIONS = 24 };

static uint32_t in_turn(struct lattice lattice, uint32_t column, uint32_t row)
{
    return (row * COLUMNS + column) % (lattice.columns * lattice.rows);
}

typedef uint32_t placement(struct lattice lattice, uint32_t column, uint32_t row);

static double load_over_optimum(placement *place, struct lattice lattice, uint32_t x, uint32_t y,
                                uint32_t width, uint32_t height)
{
    uint32_t loads[16] = {0};
    uint32_t most = 0;

    for (uint32_t i = 0; i < width * height; i++) {
        uint32_t load = ++loads[place(lattice, x + i % width, y + i / width)];
        most = MAX(most, load);
    }
    return most /
           (double)divide_up((uint64_t)width * height, (uint64_t)lattice.columns * lattice.rows);
}

/* Over all windows of 2 to 12 tiles a side, wherever they stand. */
static double mean_excess(placement *place, uint32_t servers)
{
    struct lattice lattice = lattice_best(servers);
    double sum = 0;

    ck_assert_uint_eq((uint64_t)lattice.columns * lattice.rows, servers);
    for (uint32_t shape = 0; shape < 11 * 11; shape++) {
        for (uint32_t at = 0; at < POSITIONS * POSITIONS; at++)
            sum += load_over_optimum(place, lattice, at % POSITIONS, at / POSITIONS, 2 + shape % 11,
                                     2 + shape / 11);
    }
    return 100 * (sum / (11 * 11 * POSITIONS * POSITIONS) - 1);
}

START_TEST(the_busiest_server_is_within_7_percent_of_the_optimum)
{
    double sum = 0;

    for (uint32_t servers = 4; servers <= 12; servers++) {
        double excess = mean_excess(lattice_server, servers);
        printf("# %u servers: %.1f%% over, and round robin %.1f%%\n", servers, excess,
               mean_excess(in_turn, servers));
        ck_assert_double_le(excess, servers < 12 ? 7 : 8.31); /* no lattice of 12 does better */
        sum += excess;
    }
    ck_assert_int_eq(fflush(stdout), 0);
    ck_assert_double_le(sum / 9, 7);
}
END_TEST

struct path {
    uint32_t column, row, steps, jumps;
    bool seen[COLUMNS][COLUMNS];
};

static status step(void *argument, uint32_t column, uint32_t row)
{
    struct path *path = argument;

    ck_assert(!path->seen[row][column]);
    path->seen[row][column] = true;
    path->jumps += path->steps++ > 0 &&
                   abs((int)column - (int)path->column) + abs((int)row - (int)path->row) != 1;
    path->column = column;
    path->row = row;
    return OK;
}

START_TEST(the_curve_visits_each_tile_once_and_a_square_without_a_jump)
{
    struct path square = {0};
    struct path strip = {0};

    ck_ok(hilbert_walk(COLUMNS, COLUMNS, step, &square));
    ck_assert(square.steps == COLUMNS * COLUMNS && square.jumps == 0);
    ck_ok(hilbert_walk(37, 5, step, &strip));
    ck_assert(strip.steps == 37 * 5 && strip.seen[4][36]);
}
END_TEST

START_TEST(frames_are_found_however_the_stream_is_cut)
{
    /* The first has a thumbnail's end inside a segment, and a stuffed byte and a restart after. */
#define FIRST \
    "\xff\xd8\xff\xe1\x00\x06\xff\xd8\xff\xd9\xff\xda\x00\x02x\xff\x00y\xff\xd0z\xff\xff\xd9"
#define SECOND_FRAME "\xff\xd8\xff\xd9"
    static const char text[] =
        "--boundary\r\n\xff" FIRST "\r\n\xff\xd8 given up \xff\xd8\xff\xe0\x00\x05" SECOND_FRAME
        "\xff\xd8\xff\xe0\xff\xff";
    const struct span expected[] = {{(const uint8_t *)FIRST, sizeof FIRST - 1},
                                    {(const uint8_t *)SECOND_FRAME, 4}};

    for (size_t piece = 1; piece < sizeof text; piece++) {
        AUTO(mjpeg_free) struct mjpeg stream = {0};
        size_t found = 0;
        for (size_t at = 0; at < sizeof text - 1; at += piece) {
            struct span frame;
            buffer_put(&stream.bytes,
                       (struct span){(const uint8_t *)text + at, MIN(piece, sizeof text - 1 - at)});
            while (mjpeg_next(&stream, &frame) == OK)
                ck_assert(found < 2 && same_bytes(frame, expected[found++]));
        }
        ck_assert(found == 2 && stream.in_frame);
    }
}
END_TEST

UNIT_MAIN(the_busiest_server_is_within_7_percent_of_the_optimum,
          the_curve_visits_each_tile_once_and_a_square_without_a_jump,
          frames_are_found_however_the_stream_is_cut)
