/* The coding matrix is the stored one, and any k lanes of a group give back the others. */
#include "common/format/erasure.h"

#include "tests/unit/core/bytes.h"

/* Odd, and long enough for both the vector code and its remainder. */
enum { LENGTH = 333 };

static uint8_t lanes[GROUP_LANES_MAX][LENGTH];

static void encode(struct layout layout)
{
    uint8_t *pointers[GROUP_LANES_MAX];
    struct coder coder;

    for (size_t i = 0; i < GROUP_LANES_MAX; i++)
        pointers[i] = lanes[i];
    coder_for_parity(&coder, layout);
    coder_run(&coder, LENGTH, pointers, pointers + layout.data);
}

static void make_group(struct layout layout)
{
    for (uint32_t i = 0; i < layout.data; i++)
        fill_noise(lanes[i], LENGTH, i);
    encode(layout);
}

static bool rebuilds(struct layout layout, uint32_t present, uint32_t wanted)
{
    static uint8_t rebuilt[GROUP_LANES_MAX][LENGTH];
    uint8_t *inputs[GROUP_LANES_MAX];
    uint8_t *outputs[GROUP_LANES_MAX];
    struct coder coder;

    FILL(rebuilt, 0);
    for (unsigned i = 0, in = 0, out = 0; i < layout_width(layout); i++) {
        if (present >> i & 1)
            inputs[in++] = lanes[i];
        if (wanted >> i & 1)
            outputs[out++] = rebuilt[i];
    }
    if (coder_for_rebuild(&coder, layout, present, wanted) != OK)
        return false;
    coder_run(&coder, LENGTH, inputs, outputs);
    for (unsigned i = 0; i < layout_width(layout); i++) {
        if ((wanted >> i & 1) && !SAME(rebuilt[i], lanes[i]))
            return false;
    }
    return true;
}

/* The vectors were computed from the formula in docs/formats.md, without ISA-L. */
START_TEST(parity_matches_the_stored_format)
{
    static const char *const words[] = {"Shea", "f ke", "eps ", "data"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        memcpy(lanes[i], words[i], 4);
    encode((struct layout){4, 2});
    ck_hex(((struct span){lanes[4], 4}), "f165bf8b");
    ck_hex(((struct span){lanes[5], 4}), "81c8eca6");
}
END_TEST

START_TEST(the_widest_matrix_matches_the_stored_format)
{
    static const char *const rows[] = {
        "d872c058e03e4c6690de5580a0834b2a", "72d858c03ee0664cde90805583a02a4b",
        "c058d8724c66e03e558090de4b2aa083", "58c072d8664c3ee08055de902a4b83a0",
        "e03e4c66d872c058a0834b2a90de5580", "3ee0664c72d858c083a02a4bde908055",
        "4c66e03ec058d8724b2aa083558090de", "664c3ee058c072d82a4b83a08055de90"};

    FILL(lanes, 0);
    for (size_t i = 0; i < 16; i++) /* so that each parity lane spells its row */
        lanes[i][i] = 1;
    encode((struct layout){16, 8});
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        ck_hex(((struct span){lanes[16 + i], 16}), rows[i]);
}
END_TEST

START_TEST(copies_are_the_same_bytes)
{
    make_group((struct layout){1, 8});
    for (size_t i = 1; i <= 8; i++)
        ck_assert(SAME(lanes[i], lanes[0]));
}
END_TEST

START_TEST(every_set_of_survivors_rebuilds_the_rest)
{
    static const struct layout layouts[] = {{1, 2}, {2, 1},  {2, 8}, {4, 2},
                                            {6, 5}, {10, 4}, {16, 2}};

    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        uint32_t all = (1U << layout_width(layouts[i])) - 1;
        make_group(layouts[i]);
        for (uint32_t present = 1; present < all; present++) {
            if (__builtin_popcount(present) == layouts[i].data)
                ck_assert_msg(rebuilds(layouts[i], present, all & ~present), "%s from %#x",
                              layout_text(layouts[i]).text, present);
        }
    }
}
END_TEST

START_TEST(one_of_several_lost_lanes_can_be_rebuilt_alone)
{
    struct layout layout = {16, 8};

    make_group(layout);
    ck_assert(rebuilds(layout, 0xffff00, 0x0000ff));
    for (unsigned lane = 0; lane < 8; lane++)
        ck_assert(rebuilds(layout, 0xffff00, 1U << lane));
}
END_TEST

START_TEST(a_rebuild_needs_exactly_k_other_lanes_of_the_group)
{
    struct layout layout = {4, 2};
    struct coder coder;

    ck_fails(FAILED, coder_for_rebuild(&coder, layout, 0x0e, 0x01));
    ck_fails(FAILED, coder_for_rebuild(&coder, layout, 0x3e, 0x01));
    ck_fails(FAILED, coder_for_rebuild(&coder, layout, 0x0f, 0x01));
    ck_fails(FAILED, coder_for_rebuild(&coder, layout, 0x4e, 0x01));
    ck_fails(FAILED, coder_for_rebuild(&coder, layout, 0x0f, 0x40));
}
END_TEST

START_TEST(crc32c_has_its_check_value)
{
    static const uint8_t zeros[32];

    ck_assert_uint_eq(crc32c(BYTES("123456789")), 0xe3069283);
    ck_assert_uint_eq(crc32c(SPAN_OF(zeros)), 0x8a9136aa);
    ck_assert_uint_eq(crc32c(BYTES("")), 0);
}
END_TEST

UNIT_MAIN(parity_matches_the_stored_format, the_widest_matrix_matches_the_stored_format,
          copies_are_the_same_bytes, every_set_of_survivors_rebuilds_the_rest,
          one_of_several_lost_lanes_can_be_rebuilt_alone,
          a_rebuild_needs_exactly_k_other_lanes_of_the_group, crc32c_has_its_check_value)
