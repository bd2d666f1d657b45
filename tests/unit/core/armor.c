/* An armoured file survives mail and editors, and is never taken for another kind. */
#include "common/format/armor.h"

#include "tests/unit/core/bytes.h"

#include <unistd.h>

#define LABEL "sheaf-test-1"

static char path[] = "/tmp/sheaf-test-XXXXXX";

static void remove_file(void)
{
    unlink(path);
}

static void make_file(void)
{
    AUTO(close_descriptor) int fd = mkstemp(path);
    ck_assert_int_ge(fd, 0);
    ck_assert_int_eq(atexit(remove_file), 0);
}

static status load_as(struct span expected)
{
    AUTO(buffer_free) struct buffer loaded = {0};

    TRY(armor_load(path, LABEL, KIB, &loaded));
    ck_assert(same_bytes(buffer_span(&loaded), expected));
    return OK;
}

static status load_text(struct span text)
{
    ck_ok(file_save(path, text, 0600, FILE_REPLACE));
    return load_as(BYTES("Sheaf"));
}

START_TEST(bytes_come_back_around_the_length_of_a_line)
{
    static const size_t lengths[] = {0, 1, 56, 57, 58, 114, 500};
    uint8_t bytes[500];

    make_file();
    fill_noise(bytes, sizeof bytes, 1);
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        ck_ok(armor_save(path, LABEL, (struct span){bytes, lengths[i]}, FILE_REPLACE));
        ck_ok(load_as((struct span){bytes, lengths[i]}));
    }
    ck_fails(CONFLICT, armor_save(path, LABEL, BYTES("new"), FILE_CREATE));
}
END_TEST

START_TEST(marks_line_ends_and_utf_16_make_no_difference)
{
    AUTO(buffer_free) struct buffer wide = {0};

    make_file();
    ck_ok(load_text(BYTES(LABEL "\nU2hlYWY\n")));
    ck_ok(load_text(BYTES("\xef\xbb\xbf" LABEL "\r\n  U2h\r\n\tlYWY")));
    buffer_put(&wide, BYTES("\xfe\xff"));
    for (const char *at = LABEL "\r\nU2hlYWY\r\n"; *at; at++)
        buffer_put_u16(&wide, (uint8_t)*at);
    ck_ok(load_text(buffer_span(&wide)));
}
END_TEST

START_TEST(what_is_damaged_oversized_or_of_another_kind_is_refused)
{
    static const uint8_t large[KIB];

    make_file();
    ck_fails(INVALID, load_text(BYTES("")));
    ck_fails(INVALID, load_text(BYTES("sheaf-test")));
    ck_fails(INVALID, load_text(BYTES("sheaf-test-2\nU2hlYWY\n")));
    ck_fails(INVALID, load_text(BYTES(LABEL "\nU2hlY\n")));
    ck_fails(INVALID, load_text(BYTES(LABEL "\n> U2hlYWY\n")));
    ck_ok(armor_save(path, LABEL, SPAN_OF(large), FILE_REPLACE));
    ck_fails(INVALID, load_as(SPAN_OF(large)));
    remove_file();
    ck_fails(NOT_FOUND, load_as(BYTES("")));
}
END_TEST

UNIT_MAIN(bytes_come_back_around_the_length_of_a_line,
          marks_line_ends_and_utf_16_make_no_difference,
          what_is_damaged_oversized_or_of_another_kind_is_refused)
