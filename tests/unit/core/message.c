/* Control messages carry typed fields, and a slot takes only what fits it. */
#include "common/format/entry.h"
#include "tests/unit/core/bytes.h"

/* Reads the field "x" of a message into the slot. */
static status get(const char *value, struct slot slot)
{
    json_auto_t *message = NULL;
    char text[128];

    ck_ok(text_format(text, sizeof text, "{\"x\": %s}", value));
    ck_ok(message_decode(span_of_text(text), &message));
    return MESSAGE_GET(message, {"x", slot});
}

START_TEST(every_kind_of_field_survives_the_wire)
{
    AUTO(buffer_free) struct buffer wire = {0};
    AUTO(buffer_free) struct buffer bytes = {0};
    json_auto_t *sent = json_object();
    json_auto_t *got = NULL;
    int64_t number = INT64_MIN;
    bool flag = true;
    char text[8];
    char path[8];

    ck_ok(MESSAGE_PUT(sent, {"n", VAL(number)}, {"f", VAL(flag)}, {"t", VAL("é")},
                      {"p", VAL_PATH("\xff")}, {"b", VAL(BYTES("\0\1"))}));
    ck_ok(message_encode(sent, &wire));
    ck_assert(same_bytes(
        buffer_span(&wire),
        BYTES("{\"n\":-9223372036854775808,\"f\":true,\"t\":\"é\",\"p\":\"_w\",\"b\":\"AAE\"}")));

    number = 0;
    flag = false;
    ck_ok(message_decode(buffer_span(&wire), &got));
    ck_ok(MESSAGE_GET(got, {"n", INTO(number)}, {"f", INTO(flag)}, {"t", INTO_TEXT(text)},
                      {"p", INTO_PATH(path)}, {"b", INTO(bytes)}));
    ck_assert(number == INT64_MIN && flag);
    ck_assert_str_eq(text, "é");
    ck_assert_str_eq(path, "\xff");
    ck_hex(buffer_span(&bytes), "0001");
}
END_TEST

START_TEST(a_number_must_fit_its_slot)
{
    uint8_t u8;
    uint16_t u16;
    uint32_t u32;
    uint64_t u64;

    ck_ok(get("255", INTO(u8)));
    ck_ok(get("65535", INTO(u16)));
    ck_ok(get("4294967295", INTO(u32)));
    ck_fails(INVALID, get("256", INTO(u8)));
    ck_fails(INVALID, get("65536", INTO(u16)));
    ck_fails(INVALID, get("4294967296", INTO(u32)));
    ck_fails(INVALID, get("-1", INTO(u64)));
    ck_assert(u8 == UINT8_MAX && u16 == UINT16_MAX && u32 == UINT32_MAX);
    ck_assert_int_eq(value_of_unsigned(UINT64_MAX).number, INT64_MAX);
}
END_TEST

START_TEST(a_slot_refuses_another_type)
{
    static const char *const not_numbers[] = {"true", "\"AA\"", "1.0", "null", "[]", "{}"};
    uint32_t number;
    bool flag;
    char text[8];

    for (size_t i = 0; i < COUNT_OF(not_numbers); i++)
        ck_fails(INVALID, get(not_numbers[i], INTO(number)));
    ck_fails(INVALID, get("1", INTO(flag)));
    ck_fails(INVALID, get("1", INTO_TEXT(text)));
}
END_TEST

START_TEST(texts_and_bytes_must_fit_their_slots)
{
    char text[4];
    uint8_t raw[2];

    ck_ok(get("\"abc\"", INTO_TEXT(text)));
    ck_fails(INVALID, get("\"abcd\"", INTO_TEXT(text)));
    ck_fails(INVALID, get("\"YQBi\"", INTO_PATH(text))); /* a, NUL, b */
    ck_ok(get("\"AAE\"", INTO_RAW(raw)));
    ck_fails(INVALID, get("\"AA\"", INTO_RAW(raw)));
    ck_fails(INVALID, get("\"AAEC\"", INTO_RAW(raw)));
}
END_TEST

START_TEST(only_an_optional_field_may_be_absent)
{
    json_auto_t *message = json_pack("{s:i}", "unknown", 1);
    uint32_t number = 7;

    ck_ok(MESSAGE_GET(message, {"size", INTO(number), OPTIONAL}));
    ck_assert_uint_eq(number, 7);
    ck_fails(INVALID, MESSAGE_GET(message, {"size", INTO(number)}));
    ck_assert_str_eq(error_text(), "the field \"size\" is missing");
}
END_TEST

START_TEST(text_that_is_not_utf8_is_not_sent)
{
    json_auto_t *message = json_object();
    ck_fails(INVALID, MESSAGE_PUT(message, {"name", VAL("\xff")}));
}
END_TEST

START_TEST(a_message_is_one_object_with_distinct_keys)
{
    static const char *const bad[] = {
        "", "[]", "1", "{", "{}{}", "{\"a\":1,\"a\":2}", "{\"a\":\"\\u0000\"}"};
    json_auto_t *message = NULL;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(message_decode(span_of_text(bad[i]), &message) == INVALID, "%s", bad[i]);
}
END_TEST

START_TEST(a_message_of_too_many_values_is_refused)
{
    AUTO(buffer_free) struct buffer text = {0};
    json_auto_t *message = NULL;

    buffer_put(&text, BYTES("{\"a\":[0"));
    for (size_t i = 0; i < 200000; i++)
        buffer_put(&text, BYTES(",0"));
    buffer_put(&text, BYTES("]}"));
    ck_fails(INVALID, message_decode(buffer_span(&text), &message));
}
END_TEST

START_TEST(a_message_over_the_limit_is_not_sent)
{
    static const uint8_t zeros[MESSAGE_MAX / 4 * 3];
    AUTO(buffer_free) struct buffer wire = {0};
    json_auto_t *message = json_object();

    ck_ok(MESSAGE_PUT(message, {"a", VAL_RAW(zeros)}));
    ck_fails(INVALID, message_encode(message, &wire));
}
END_TEST

START_TEST(a_list_must_be_there_and_within_its_bound)
{
    json_auto_t *message = json_pack("{s:[ii], s:i}", "two", 1, 2, "number", 3);
    json_t *list;

    ck_ok(message_list(message, "two", 2, &list));
    ck_fails(INVALID, message_list(message, "two", 1, &list));
    ck_fails(INVALID, message_list(message, "number", 2, &list));
    ck_fails(INVALID, message_list(message, "absent", 2, &list));
}
END_TEST

static status receive_entry(const char *path, struct entry entry)
{
    json_auto_t *message = json_object();
    char received[PATH_SIZE];

    ck_ok(entry_put(message, path, &entry));
    return entry_get(message, received, &entry);
}

START_TEST(an_entry_is_checked_as_it_is_received)
{
    ck_ok(receive_entry("a", (struct entry){.mode = 07777, .nanoseconds = 999999999}));
    ck_fails(INVALID, receive_entry("../a", (struct entry){0}));
    ck_fails(INVALID, receive_entry("a", (struct entry){.mode = 010000}));
    ck_fails(INVALID, receive_entry("a", (struct entry){.nanoseconds = 1000000000}));
    ck_fails(INVALID, receive_entry("a", (struct entry){.type = ENTRY_LINK + 1}));
    ck_fails(INVALID, receive_entry("a", (struct entry){.type = ENTRY_DIRECTORY, .size = 1}));
    ck_fails(INVALID, receive_entry("a", (struct entry){.type = ENTRY_LINK}));
}
END_TEST

UNIT_MAIN(every_kind_of_field_survives_the_wire, a_number_must_fit_its_slot,
          a_slot_refuses_another_type, texts_and_bytes_must_fit_their_slots,
          only_an_optional_field_may_be_absent, text_that_is_not_utf8_is_not_sent,
          a_message_is_one_object_with_distinct_keys, a_message_of_too_many_values_is_refused,
          a_message_over_the_limit_is_not_sent, a_list_must_be_there_and_within_its_bound,
          an_entry_is_checked_as_it_is_received)
