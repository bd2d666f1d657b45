/* The buffer writes what the reader reads, and the reader never leaves its bytes. */
#include "tests/unit/core/bytes.h"

START_TEST(numbers_are_big_endian_and_read_back)
{
    AUTO(buffer_free) struct buffer out = {0};

    buffer_put_u8(&out, 0xf1);
    buffer_put_u16(&out, 0xf203);
    buffer_put_u32(&out, 0xf4050607);
    buffer_put_u64(&out, 0xf8090a0b0c0d0e0f);
    buffer_put_sized(&out, BYTES("hi"));
    ck_ok(buffer_status(&out));
    ck_hex(buffer_span(&out), "f1f203f4050607f8090a0b0c0d0e0f000000026869");

    struct reader in = {buffer_span(&out)};
    ck_assert_uint_eq(reader_u8(&in), 0xf1);
    ck_assert_uint_eq(reader_u16(&in), 0xf203);
    ck_assert_uint_eq(reader_u32(&in), 0xf4050607);
    ck_assert_uint_eq(reader_u64(&in), 0xf8090a0b0c0d0e0f);
    ck_assert(same_bytes(reader_sized(&in), BYTES("hi")));
    ck_ok(reader_finish(&in, "sample"));
}
END_TEST

START_TEST(a_flag_is_zero_or_one)
{
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        uint8_t byte = (uint8_t)value;
        struct reader in = {SPAN_OF(byte)};

        ck_assert(reader_flag(&in) == (value == 1));
        ck_assert(in.failed == (value > 1));
    }
}
END_TEST

START_TEST(growing_keeps_what_was_written)
{
    AUTO(buffer_free) struct buffer out = {0};
    uint8_t bytes[100 * 97];

    fill_noise(bytes, sizeof bytes, 1);
    for (size_t at = 0; at < sizeof bytes; at += 97)
        buffer_put(&out, (struct span){bytes + at, 97});
    ck_assert(same_bytes(buffer_span(&out), SPAN_OF(bytes)));
}
END_TEST

START_TEST(a_failed_buffer_takes_nothing_until_it_is_reset)
{
    AUTO(buffer_free) struct buffer out = {0};

    buffer_put_u8(&out, 1);
    ck_assert_ptr_null(buffer_extend(&out, SIZE_MAX));
    buffer_put_u8(&out, 2);
    ck_hex(buffer_span(&out), "01");
    ck_fails(FAILED, buffer_status(&out));

    buffer_reset(&out);
    buffer_put_u8(&out, 3);
    ck_ok(buffer_status(&out));
    ck_hex(buffer_span(&out), "03");
}
END_TEST

START_TEST(reading_past_the_end_yields_zeros_from_then_on)
{
    struct reader in = {BYTES("\1\2\3")};
    uint8_t copy[2] = {9, 9};

    ck_assert_uint_eq(reader_u32(&in), 0);
    ck_assert_uint_eq(reader_u8(&in), 0);
    reader_copy(&in, copy, sizeof copy);
    ck_hex(SPAN_OF(copy), "0000");
    ck_assert(!reader_require(&in, true));
    ck_fails(INVALID, reader_finish(&in, "sample"));
}
END_TEST

START_TEST(bytes_left_over_are_an_error_that_names_the_format)
{
    struct reader in = {BYTES("\1\2")};

    ck_assert_uint_eq(reader_u8(&in), 1);
    ck_fails(INVALID, reader_finish(&in, "sample"));
    ck_assert_str_eq(error_text(), "malformed sample");
}
END_TEST

START_TEST(a_length_beyond_the_input_is_not_believed)
{
    struct reader in = {BYTES("\xff\xff\xff\xffxyz")};

    ck_assert_uint_eq(reader_sized(&in).length, 0);
    ck_assert(in.failed);
}
END_TEST

static status read_text(struct span bytes, char out[4])
{
    struct reader in = {bytes};
    reader_text(&in, out, 4);
    return reader_finish(&in, "text");
}

START_TEST(text_must_fit_and_hold_no_nul)
{
    char text[4];

    ck_ok(read_text(BYTES("\0\0\0\3xyz"), text));
    ck_assert_str_eq(text, "xyz");
    ck_fails(INVALID, read_text(BYTES("\0\0\0\4wxyz"), text));
    ck_assert_str_eq(text, "");
    ck_fails(INVALID, read_text(BYTES("\0\0\0\3x\0z"), text));
}
END_TEST

START_TEST(a_growing_array_keeps_its_elements_and_zeroes_the_new_one)
{
    AUTO(free_pointer) uint64_t *array = NULL;

    for (size_t i = 0; i < 70; i++) {
        ck_ok(ARRAY_GROW(array, i));
        ck_assert_uint_eq(array[i], 0);
        array[i] = ~i;
    }
    for (size_t i = 0; i < 70; i++)
        ck_assert_uint_eq(array[i], ~i);
}
END_TEST

UNIT_MAIN(numbers_are_big_endian_and_read_back, a_flag_is_zero_or_one,
          growing_keeps_what_was_written, a_failed_buffer_takes_nothing_until_it_is_reset,
          reading_past_the_end_yields_zeros_from_then_on,
          bytes_left_over_are_an_error_that_names_the_format,
          a_length_beyond_the_input_is_not_believed, text_must_fit_and_hold_no_nul,
          a_growing_array_keeps_its_elements_and_zeroes_the_new_one)
