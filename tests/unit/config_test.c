/* The reader of files that people write takes what editors save, and says where a mistake is. */
#include "common/config/config.h"

#include "common/config/spelling.h"
#include "tests/unit/policy_fixture.h"

#include <uchar.h>

struct sample {
    char name[16];
    uint16_t port;
    uint64_t cache, rate;
    int64_t timeout;
    char (*paths)[PATH_MAX];
    size_t path_count;
};

static void sample_free(struct sample *sample)
{
    free(sample->paths);
}

static status read_tuning(const struct config *value, void *out)
{
    struct sample *sample = out;
    return CONFIG_READ(value, {"cache", AS_SIZE(sample->cache)}, {"rate", AS_RATE(sample->rate)},
                       {"timeout", AS_DURATION(sample->timeout)});
}

static status read_sample(struct span bytes, struct sample *sample)
{
    AUTO(config_free) struct config file = {0};

    TRY(config_parse("etc/s.json", bytes, &file));
    return CONFIG_READ(
        &file, {"name", AS_TEXT(sample->name), REQUIRED},
        {"port", AS_NUMBER(sample->port, 1, 65535)},
        {"paths", AS_LIST(config_path, sample->paths, sample->path_count), NOT_EMPTY},
        {"tuning", AS(read_tuning, *sample)});
}

static void check_name(struct span bytes, const char *name)
{
    AUTO(sample_free) struct sample sample = {0};
    ck_ok(read_sample(bytes, &sample));
    ck_assert_str_eq(sample.name, name);
}

static void check_refusal(struct span bytes, const char *sentence)
{
    AUTO(sample_free) struct sample sample = {0};
    ck_fails(INVALID, read_sample(bytes, &sample));
    ck_said(sentence);
}

START_TEST(a_table_fills_what_is_there_and_leaves_the_rest)
{
    AUTO(sample_free) struct sample sample = {.port = 7, .rate = 9};

    ck_ok(read_sample(JSON("{'name': 'a', 'paths': ['data', '/srv'],"
                           " 'tuning': {'cache': 1e6, 'timeout': '2m'}}"),
                      &sample));
    ck_assert_uint_eq(sample.port, 7);
    ck_assert_uint_eq(sample.rate, 9);
    ck_assert_uint_eq(sample.cache, 1000000);
    ck_assert_int_eq(sample.timeout, 120000);
    ck_assert_uint_eq(sample.path_count, 2);
    ck_assert_str_eq(sample.paths[0], "etc/data");
    ck_assert_str_eq(sample.paths[1], "/srv");
}
END_TEST

START_TEST(comments_and_trailing_commas_count_only_outside_texts)
{
    check_name(JSON("\ufeff# one\r\n{/* two\n*/'name': 'a', // 'port': 0\r'paths': ['b',],}"), "a");
    check_name(JSON("{'name':\u00a0'//#/*,}\\'*/'}"), "//#/*,}\"*/");
    check_name(JSON("{// caf\xe9\n'name': 'a\\\\'}"), "a\\");
}
END_TEST

START_TEST(utf16_is_read_in_either_order_with_or_without_its_mark)
{
    static const char16_t text[] = u"\ufeff{\"name\": \"\u00e9\U0001f33e\"}";

    for (unsigned form = 0; form < 4; form++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        for (size_t i = form / 2; text[i]; i++)
            buffer_put_u16(&bytes, form % 2 ? __builtin_bswap16(text[i]) : text[i]);
        check_name(buffer_span(&bytes), "\u00e9\U0001f33e");
        bytes.length--;
        check_refusal(buffer_span(&bytes), "not whole UTF-16");
    }
}
END_TEST

START_TEST(a_mistake_is_named_with_its_place)
{
    static const char *const mistakes[][2] = {
        {"{'nmae': 'a'}", "etc/s.json: unknown key \"nmae\": did you mean \"name\"?"},
        {"{'name': 'a', 'tuning': {'x': 1}}", "tuning: unknown key \"x\": expected \"cache\", "},
        {"{}", "the key \"name\" is missing"},
        {"{'name': 'a',\n'name': 'b'}", "line 2: duplicate object key"},
        {"{'name': null}", "name: expected a text in quotes, not null"},
        {"{'name': 'far too long for its array'}", "longer than 15 bytes"},
        {"{'name': 'a', 'port': '80'}", "port: expected a whole number, not the text \"80\""},
        {"{'name': 'a', 'port': 80.5}", "not a fraction"},
        {"{'name': 'a', 'port': 4294967297}", "from 1 to 65535"},
        {"{'name': 'a', 'paths': 'b'}", "paths: expected a list"},
        {"{'name': 'a', 'paths': []}", "paths: this cannot be empty"},
        {"{'name': 'a', 'paths': ['b', 2]}", "paths[1]: expected a text"},
        {"{'name': 'a', 'paths': [,]}", "line 1"},
        {"{'name': 'a', 'tuning': {'cache': -1}}", "tuning.cache: expected a size"},
        {"{'name': 'a', 'tuning': {'rate': 0}}", "above zero"},
        {"{'name': 'a', 'tuning': {'timeout': 5}}", "such as \"90s\""},
        {"{'name': 'a'\r\n'port': 1}", "line 2"},
        {"{\n\n'name': 'caf\xe9'}", "line 3: this text is not UTF-8"},
        {"{\u201cname\u201d: 1}", "straight double quotes"},
        {"{'name': 'C:\\data'}", "must be doubled"},
        {"{'name': 'a\\", "must be doubled"},
        {"{'name': 'a\\u0000b'}", "line 1: a text cannot hold"},
        {"```json\n{}\n```", "line 1: take out the lines"},
        {"{'name': 'a}\n", "line 1: this text has no closing quote"},
        {"{'name': 'a'}\n/* ", "line 2: this comment is never closed"},
        {"{'name': 'a'", "cut short"},
        {"{'name': 'a'} {}", "end of file expected"},
        {"[]", "expected an object"},
        {" // nothing", "is empty"},
        {"", "is empty"},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++)
        check_refusal(JSON(mistakes[i][0]), mistakes[i][1]);
    check_refusal(SPAN_OF("{\"name\": \"a\"}\0hidden"), "NUL");
}
END_TEST

START_TEST(size_and_depth_are_bounded)
{
    static const char small[] = "{\"name\": \"a\"}";
    static uint8_t text[CONFIG_SIZE_MAX + 1];

    memset(text, ' ', sizeof text);
    memcpy(text, small, sizeof small - 1);
    check_name((struct span){text, CONFIG_SIZE_MAX}, "a");
    check_refusal(SPAN_OF(text), "larger than");

    AUTO(config_free) struct config file = {0};
    memset(text, '[', CONFIG_DEPTH_MAX + 1);
    memset(text + CONFIG_DEPTH_MAX + 1, ']', CONFIG_DEPTH_MAX + 1);
    ck_ok(config_parse("deep", (struct span){text + 1, 2 * CONFIG_DEPTH_MAX}, &file));
    check_refusal((struct span){text, 2 * CONFIG_DEPTH_MAX + 2}, "32 levels");
}
END_TEST

START_TEST(only_a_close_word_is_suggested)
{
    static const char *const words[] = {"put", "get", "principals", "stat", "status"};

    ck_assert_str_eq(did_you_mean("gte", words, COUNT_OF(words)), "get");
    ck_assert_str_eq(did_you_mean("PUT", words, COUNT_OF(words)), "put");
    ck_assert_str_eq(did_you_mean("principles", words, COUNT_OF(words)), "principals");
    ck_assert_str_eq(did_you_mean("prin", words, COUNT_OF(words)), "principals");
    ck_assert_str_eq(did_you_mean("statsu", words, COUNT_OF(words)), "status");
    ck_assert_ptr_null(did_you_mean("mount", words, COUNT_OF(words)));
}
END_TEST

UNIT_MAIN(a_table_fills_what_is_there_and_leaves_the_rest,
          comments_and_trailing_commas_count_only_outside_texts,
          utf16_is_read_in_either_order_with_or_without_its_mark, a_mistake_is_named_with_its_place,
          size_and_depth_are_bounded, only_a_close_word_is_suggested)
