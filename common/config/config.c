/* Reading a parsed file by tables, and saying where a mistake stands. */
#include "common/config/config.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"
#include "common/system/file.h"

#include <inttypes.h>

enum { SETTINGS_MAX = 64 };

void config_locate(const struct config *value)
{
    error_set("%s: %s%s%s", value->origin, value->where, *value->where ? ": " : "", error_text());
}

static struct config member_of(const struct config *object, const char *key)
{
    struct config member = {json_object_get(object->json, key), object->origin};
    /* A key path that is cut short still helps. */
    ignore(text_format(member.where, sizeof member.where, "%s%s%s", object->where,
                       *object->where ? "." : "", key));
    return member;
}

static struct config element_of(const struct config *list, size_t index)
{
    struct config element = {json_array_get(list->json, index), list->origin};
    ignore(text_format(element.where, sizeof element.where, "%s[%zu]", list->where, index));
    return element;
}

static status wrong_type(const struct config *value, const char *expected)
{
    static const char *const found[] = {
        [JSON_OBJECT] = "an object", [JSON_ARRAY] = "a list", [JSON_INTEGER] = "a number",
        [JSON_REAL] = "a fraction",  [JSON_TRUE] = "true",    [JSON_FALSE] = "false",
        [JSON_NULL] = "null",
    };
    if (json_is_string(value->json))
        return config_fail(value, "expected %s, not the text \"%.60s\"", expected,
                           json_string_value(value->json));
    return config_fail(value, "expected %s, not %s", expected, found[json_typeof(value->json)]);
}

static status expect_list(const struct config *value)
{
    return json_is_array(value->json) ? OK : wrong_type(value, "a list in [brackets]");
}

static status expect_object(const struct config *value)
{
    return json_is_object(value->json) ? OK : wrong_type(value, "an object in {braces}");
}

/* Single values */

status config_text(const struct config *value, const char **text)
{
    *text = json_string_value(value->json);
    if (*text)
        return OK;
    ignore(wrong_type(value, "a text in quotes"));
    return INVALID;
}

status config_choice(const struct config *value, const char *kind, const char *const *words,
                     size_t count, size_t *index)
{
    const char *text;
    TRY(config_text(value, &text));
    return config_check(value, word_choose(kind, text, words, count, index));
}

/* Programs that know only doubles write 1.0 and 1e12. */
static bool is_whole(const json_t *json, int64_t *number)
{
    double real = json_real_value(json);
    if (json_is_real(json) && real >= -0x1p53 && real <= 0x1p53) {
        *number = (int64_t)real;
        return (double)*number == real;
    }
    *number = json_integer_value(json);
    return json_is_integer(json);
}

static status read_number(const struct config *value, struct config_slot slot)
{
    int64_t number;
    if (!is_whole(value->json, &number))
        return wrong_type(value, "a whole number");
    if (slot.least == slot.most && number != slot.least)
        return config_fail(value, "expected %" PRId64 ", not %" PRId64, slot.least, number);
    if (number < slot.least || number > slot.most)
        return config_fail(value, "expected a number from %" PRId64 " to %" PRId64 ", not %" PRId64,
                           slot.least, slot.most, number);
    return config_check(value, slot_fill(slot.into, VAL(number)));
}

static status read_text(const struct config *value, struct slot into)
{
    const char *text;
    TRY(config_text(value, &text));
    return config_check(value, text_format(into.at, into.size, "%s", text));
}

/* A count of bytes needs no quotes. */
static status read_amount(const struct config *value, status (*parse)(const char *, uint64_t *),
                          const char *expected, uint64_t *amount)
{
    int64_t number;
    if (json_is_string(value->json))
        return config_check(value, parse(json_string_value(value->json), amount));
    if (!is_whole(value->json, &number))
        return wrong_type(value, expected);
    if (number < 0)
        return config_fail(value, "expected %s, not a negative number", expected);
    *amount = (uint64_t)number;
    return OK;
}

status config_size(const struct config *value, void *out)
{
    return read_amount(value, size_parse, "a size such as \"10GB\"", out);
}

status config_rate(const struct config *value, void *out)
{
    TRY(read_amount(value, rate_parse, "a rate such as \"50MB/s\"", out));
    if (*(uint64_t *)out == 0)
        return config_fail(value, "a rate must be above zero; for no limit, leave it out");
    return OK;
}

status config_duration(const struct config *value, void *out)
{
    if (!json_is_string(value->json))
        return wrong_type(value, "a duration such as \"90s\"");
    return config_check(value, duration_parse(json_string_value(value->json), out));
}

status config_time(const struct config *value, void *out)
{
    if (!json_is_string(value->json))
        return wrong_type(value, "a time such as \"2030-06-30\"");
    return config_check(value, time_parse(json_string_value(value->json), out));
}

status config_string(const struct config *value, void *out)
{
    const char *text;
    TRY(config_text(value, &text));
    *(char **)out = strdup(text);
    return *(char **)out ? OK : fail_memory();
}

status config_path(const struct config *value, void *out)
{
    const char *text;
    TRY(config_text(value, &text));
    if (!*text)
        return config_fail(value, "a path cannot be empty");
    return config_check(value, path_beside(out, value->origin, text));
}

status config_value(const struct config *value, void *out)
{
    *(struct config *)out = *value;
    return OK;
}

/* Lists and objects */

status config_each(const struct config *list, config_reader *read, void *out)
{
    TRY(expect_list(list));
    for (size_t i = 0; i < json_array_size(list->json); i++) {
        struct config element = element_of(list, i);
        TRY(read(&element, out));
    }
    return OK;
}

status config_each_member(const struct config *object, config_member_reader *read, void *out)
{
    const char *key;
    json_t *json;

    TRY(expect_object(object));
    json_object_foreach (object->json, key, json) {
        struct config member = member_of(object, key);
        TRY(read(key, &member, out));
    }
    return OK;
}

static status read_list(const struct config *list, struct config_slot slot)
{
    TRY(expect_list(list));
    size_t count = json_array_size(list->json);
    char *array = calloc(MAX(count, 1), slot.into.size);
    if (!array)
        return fail_memory();
    memcpy(slot.into.at, &array, sizeof array);
    *slot.count = count;
    for (size_t i = 0; i < count; i++) {
        struct config element = element_of(list, i);
        TRY(slot.read(&element, array + i * slot.into.size));
    }
    return OK;
}

status config_get(const struct config *value, struct config_slot slot)
{
    switch (slot.kind) {
    case CONFIG_TEXT:
        return read_text(value, slot.into);
    case CONFIG_NUMBER:
        return read_number(value, slot);
    case CONFIG_LIST:
        return read_list(value, slot);
    case CONFIG_CUSTOM:
        break;
    }
    return slot.read(value, slot.into.at);
}

static status refuse_unknown_keys(const struct config *object, const struct setting *settings,
                                  size_t count)
{
    const char *known[SETTINGS_MAX];
    const char *key;
    json_t *json;
    size_t index;

    if (count > SETTINGS_MAX)
        return fail(FAILED, "a table of settings has more than %d rows", SETTINGS_MAX);
    for (size_t i = 0; i < count; i++)
        known[i] = settings[i].key;
    json_object_foreach (object->json, key, json)
        TRY(config_check(object, word_choose("key", key, known, count, &index)));
    return OK;
}

static bool is_empty(const json_t *json)
{
    return (json_is_array(json) && json_array_size(json) == 0) ||
           (json_is_object(json) && json_object_size(json) == 0) ||
           (json_is_string(json) && json_string_length(json) == 0);
}

/* Before any other complaint, since a later version will have keys that this one does not know. */
static status refuse_later_version(const struct config *object, const struct setting *settings,
                                   size_t count)
{
    int64_t version;

    for (const struct setting *setting = settings; setting < settings + count; setting++) {
        if (strcmp(setting->key, "version") == 0 && setting->slot.kind == CONFIG_NUMBER &&
            is_whole(json_object_get(object->json, "version"), &version) &&
            version > setting->slot.most)
            return config_fail(object, "it has version %" PRId64 ", which needs a newer Sheaf",
                               version);
    }
    return OK;
}

status config_read(const struct config *object, const struct setting *settings, size_t count)
{
    TRY(expect_object(object));
    TRY(refuse_later_version(object, settings, count));
    /* Early, because a key that seems to be missing is most often there and misspelt. */
    TRY(refuse_unknown_keys(object, settings, count));
    for (const struct setting *setting = settings; setting < settings + count; setting++) {
        struct config member = member_of(object, setting->key);
        if (!member.json && setting->required)
            return config_fail(object, "the key \"%s\" is missing", setting->key);
        if (setting->not_empty && is_empty(member.json))
            return config_fail(&member, "this cannot be empty");
        if (member.json)
            TRY(config_get(&member, setting->slot));
    }
    return OK;
}
