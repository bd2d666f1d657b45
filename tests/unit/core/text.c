/* Anyone's bytes can be shown safely, and hex and base64 have one spelling for each value. */
#include "tests/unit/core/bytes.h"

static const char *escaped(const char *text)
{
    static char out[64];
    return text_escape(out, sizeof out, text);
}

START_TEST(printable_utf8_is_shown_as_it_is)
{
    ck_assert_str_eq(escaped("a b/é日😀"), "a b/é日😀");
}
END_TEST

START_TEST(what_steers_a_terminal_is_escaped)
{
    static const char right_to_left[] = {(char)0xe2, (char)0x80, (char)0xae, 0};

    ck_assert_str_eq(escaped("\x1b[2J\n\x7f"), "\\x1b[2J\\x0a\\x7f");
    ck_assert_str_eq(escaped("\xc2\x9b"), "\\xc2\\x9b");
    ck_assert_str_eq(escaped(right_to_left), "\\xe2\\x80\\xae");
}
END_TEST

START_TEST(broken_utf8_is_escaped)
{
    ck_assert_str_eq(escaped("\xffz"), "\\xffz");
    ck_assert_str_eq(escaped("\xe6\x97"), "\\xe6\\x97");                   /* cut short */
    ck_assert_str_eq(escaped("\xc0\xaf"), "\\xc0\\xaf");                   /* a long slash */
    ck_assert_str_eq(escaped("\xed\xa0\x80"), "\\xed\\xa0\\x80");          /* a surrogate */
    ck_assert_str_eq(escaped("\xf4\x90\x80\x80"), "\\xf4\\x90\\x80\\x80"); /* past Unicode */
}
END_TEST

START_TEST(an_escape_cannot_be_faked)
{
    ck_assert_str_eq(escaped("\\x0a"), "\\\\x0a");
}
END_TEST

START_TEST(escaping_cuts_only_between_characters)
{
    static const char *const beginnings[] = {"", "😀", "😀\\x0a", "😀\\x0a\\\\"};

    for (size_t size = 1; size < 20; size++) {
        char out[24];
        bool known = false;
        FILL(out, '#');
        text_escape(out, size, "😀\n\\");
        for (size_t i = 0; i < COUNT_OF(beginnings); i++)
            known |= strcmp(out, beginnings[i]) == 0;
        ck_assert_msg(known && out[size] == '#', "with room for %zu bytes", size);
    }
}
END_TEST

START_TEST(text_that_does_not_fit_is_cut_and_reported)
{
    char out[4];

    ck_ok(text_format(out, sizeof out, "%d", 123));
    ck_fails(INVALID, text_format(out, sizeof out, "%d", 4567));
    ck_assert_str_eq(out, "456");
    TEXT_COPY(out, "abcd");
    ck_assert_str_eq(out, "abc");
}
END_TEST

START_TEST(hex_is_lower_case_and_of_the_exact_length)
{
    static const char *const bad[] = {"", "09a", "09af0", "09AF", "09ag", "09af "};
    uint8_t bytes[2];

    ck_ok(hex_decode("09af", bytes, sizeof bytes));
    ck_assert(same_bytes(SPAN_OF(bytes), BYTES("\x09\xaf")));
    ck_hex(SPAN_OF(bytes), "09af");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_fails(INVALID, hex_decode(bad[i], bytes, sizeof bytes));
}
END_TEST

START_TEST(base64_has_the_url_alphabet_and_no_padding)
{
    static const char *const pairs[][2] = {
        {"", ""},           {"f", "Zg"},          {"fo", "Zm8"},          {"foo", "Zm9v"},
        {"foob", "Zm9vYg"}, {"fooba", "Zm9vYmE"}, {"foobar", "Zm9vYmFy"}, {"\xfb\xff\xbf", "-_-_"},
    };

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        AUTO(buffer_free) struct buffer text = {0};
        AUTO(buffer_free) struct buffer bytes = {0};
        base64_encode(&text, span_of_text(pairs[i][0]));
        ck_assert(same_bytes(buffer_span(&text), span_of_text(pairs[i][1])));
        ck_ok(base64_decode(&bytes, span_of_text(pairs[i][1])));
        ck_assert(same_bytes(buffer_span(&bytes), span_of_text(pairs[i][0])));
    }
}
END_TEST

START_TEST(base64_refuses_every_other_spelling)
{
    static const char *const bad[] = {"Zg==", "Zh", "Zm9", "A", "Zm9vA", "+/+/", "Zm 9v", "Zg\n"};

    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        ck_assert_msg(base64_decode(&bytes, span_of_text(bad[i])) == INVALID, "%s", bad[i]);
    }
}
END_TEST

UNIT_MAIN(printable_utf8_is_shown_as_it_is, what_steers_a_terminal_is_escaped,
          broken_utf8_is_escaped, an_escape_cannot_be_faked, escaping_cuts_only_between_characters,
          text_that_does_not_fit_is_cut_and_reported, hex_is_lower_case_and_of_the_exact_length,
          base64_has_the_url_alphabet_and_no_padding, base64_refuses_every_other_spelling)
