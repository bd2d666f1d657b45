/* Layouts by name, and where the blocks of a run lie. */
#include "common/format/layout.h"

#include "tests/unit/core/bytes.h"

enum { BLOCK = 4096, SEALED = BLOCK + BLOCK_OVERHEAD };

/* Five blocks on two lanes of a 2+1 segment. */
static struct run sample_run(void)
{
    struct run run = {.first = 7,
                      .length = 4 * BLOCK + 100,
                      .block_size = BLOCK,
                      .strand_count = 2,
                      .strands = {{1, 0}, {0, 50}}};
    FILL(run.write, 3);
    return run;
}

static status recode(struct run run)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    run_encode(&bytes, &run);
    return run_decode(buffer_span(&bytes), &run);
}

START_TEST(a_layout_reads_back_from_its_name)
{
    static const struct {
        const char *text;
        struct layout layout;
        unsigned quorum;
    } cases[] = {{"stripe", {1, 0}, 1},
                 {"copies:2", {1, 1}, 2},
                 {"copies:9", {1, 8}, 2},
                 {"parity:4+2", {4, 2}, 5},
                 {"parity:16+8", {16, 8}, 17}};
    struct layout layout;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_ok(layout_parse(cases[i].text, &layout));
        ck_assert(SAME(layout, cases[i].layout));
        ck_assert_uint_eq(layout_quorum(layout), cases[i].quorum);
        struct layout_text text = layout_text(layout);
        ck_assert_str_eq(text.text, cases[i].text);
    }
}
END_TEST

START_TEST(a_malformed_or_oversized_layout_is_refused)
{
    static const char *const bad[] = {
        "",           "stripes",     "copies:",     "copies:0",    "copies:10",        "copies:258",
        "copies:-1",  "copies:2+1",  "parity:4",    "parity:4+",   "parity:0+2",       "parity:4+0",
        "parity:4+9", "parity:17+1", "parity:4+2x", "parity: 4+2", "copies:parity:4+2"};
    struct layout layout;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(layout_parse(bad[i], &layout) == INVALID, "%s", bad[i]);
}
END_TEST

START_TEST(a_shape_has_at_most_16_data_lanes_and_32_in_all)
{
    ck_assert(shape_is_valid((struct shape){{1, 1}, 16}));
    ck_assert(shape_is_valid((struct shape){{16, 8}, 1}));
    ck_assert(!shape_is_valid((struct shape){{1, 0}, 17}));
    ck_assert(!shape_is_valid((struct shape){{1, 2}, 11}));
    ck_assert(!shape_is_valid((struct shape){{1, 9}, 1}));
    ck_assert(!shape_is_valid((struct shape){{0, 2}, 1}));
    ck_assert(!shape_is_valid((struct shape){{4, 2}, 0}));
}
END_TEST

START_TEST(blocks_are_dealt_to_the_strands_in_turn)
{
    static const struct place expected[] = {{1, 0, SEALED},
                                            {0, 50, SEALED},
                                            {1, SEALED, SEALED},
                                            {0, 50 + SEALED, SEALED},
                                            {1, 2 * SEALED, 116}};
    struct run run = sample_run();

    ck_assert_uint_eq(run_blocks(&run), COUNT_OF(expected));
    for (uint32_t i = 0; i < COUNT_OF(expected); i++) {
        struct place place = run_place(&run, i);
        ck_assert_uint_eq(place.lane, expected[i].lane);
        ck_assert_uint_eq(place.offset, expected[i].offset);
        ck_assert_uint_eq(place.length, expected[i].length);
    }
}
END_TEST

START_TEST(a_run_has_one_stored_form)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    struct run run = sample_run();
    struct run decoded;

    run_encode(&bytes, &run);
    ck_hex(buffer_span(&bytes), "03030303030303030303030303030303"
                                "0000000000000007000040640000100002"
                                "01000000000000000032");
    ck_ok(run_decode(buffer_span(&bytes), &decoded));
    run_encode(&again, &decoded);
    ck_assert(same_bytes(buffer_span(&again), buffer_span(&bytes)));

    for (size_t length = 0; length < bytes.length; length++)
        ck_fails(INVALID, run_decode((struct span){bytes.data, length}, &decoded));
    buffer_put_u8(&bytes, 0);
    ck_fails(INVALID, run_decode(buffer_span(&bytes), &decoded));
}
END_TEST

START_TEST(a_run_out_of_bounds_is_refused)
{
    struct run bad[9];

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        bad[i] = sample_run();
    bad[0].block_size = 0;
    bad[1].block_size = BLOCK_SIZE_MIN - 1;
    bad[2].block_size = BLOCK_SIZE_MAX + 1;
    bad[2].length = SEGMENT_BYTES_MAX;
    bad[3].length = 0;
    bad[4].length = SEGMENT_BYTES_MAX + 1;
    bad[5].strand_count = 0;
    bad[6].strand_count = 6;
    bad[7].strands[1].offset = LANE_BYTES_MAX + 1;
    bad[8].first = UINT64_MAX;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(recode(bad[i]) == INVALID, "case %zu", i);
}
END_TEST

START_TEST(a_run_must_lie_within_the_data_lanes)
{
    struct shape shape = {{2, 1}, 1};
    uint32_t lengths[LANES_MAX] = {50 + 2 * SEALED, 2 * SEALED + 116, 1 << 20, 1 << 20};
    struct run run = sample_run();

    ck_ok(run_check(&run, shape, lengths));
    for (size_t lane = 0; lane < 2; lane++) {
        lengths[lane]--;
        ck_fails(INVALID, run_check(&run, shape, lengths));
        lengths[lane]++;
    }
    run.strands[0].lane = 2; /* parity */
    ck_fails(INVALID, run_check(&run, shape, lengths));
    run.strands[0].lane = 3;
    ck_fails(INVALID, run_check(&run, shape, lengths));
    shape.groups = 2;
    ck_ok(run_check(&run, shape, lengths));
}
END_TEST

START_TEST(the_lane_limit_holds_the_longest_lane_and_fits_a_shard)
{
    static const uint32_t sizes[] = {1, BLOCK, BLOCK + 1, 17 * BLOCK - 1, SEGMENT_BYTES_MAX};

    for (unsigned data = 1; data <= DATA_LANES_MAX; data++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            struct run run = {.length = sizes[i], .block_size = BLOCK};
            struct shape shape = {{(uint8_t)data, 1}, 1};
            run.strand_count = (uint8_t)MIN(data, run_blocks(&run));
            uint32_t limit = shape_lane_limit(shape, run.length, 1, BLOCK);
            ck_assert_uint_le(limit, LANE_BYTES_MAX);
            ck_ok(run_check(&run, shape, &limit)); /* every strand names lane 0 */
        }
    }
}
END_TEST

UNIT_MAIN(a_layout_reads_back_from_its_name, a_malformed_or_oversized_layout_is_refused,
          a_shape_has_at_most_16_data_lanes_and_32_in_all, blocks_are_dealt_to_the_strands_in_turn,
          a_run_has_one_stored_form, a_run_out_of_bounds_is_refused,
          a_run_must_lie_within_the_data_lanes,
          the_lane_limit_holds_the_longest_lane_and_fits_a_shard)
