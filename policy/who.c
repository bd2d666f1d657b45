/* A condition's "who": principals, groups and attributes. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "policy/render.h"

enum { SCHEME_LENGTH = 5 };

static const struct scheme {
    const char *prefix;
    enum auth auth;
    const char *specimen; /* makes a valid name when it takes the place of a wildcard */
} schemes[] = {
    {"user:", AUTH_KEY, "x"},
    {"krb5:", AUTH_KRB5, "x@x"},
    {"x509:", AUTH_X509, "x=x"},
};

static const struct scheme *scheme_of(const char *principal)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (strncmp(principal, schemes[i].prefix, SCHEME_LENGTH) == 0)
            return &schemes[i];
    return NULL;
}

enum auth auth_of_principal(const char *principal)
{
    const struct scheme *scheme = scheme_of(principal);
    return scheme ? scheme->auth : AUTH_UNKNOWN;
}

/* Reading */

static status check_pattern(const struct pattern *pattern)
{
    const struct scheme *scheme = scheme_of(pattern->text);
    char specimen[PRINCIPAL_SIZE];

    if (pattern->star == pattern->length)
        return principal_check(pattern->text);
    if (pattern->length == 1)
        return OK;
    const char *tail = pattern->text + pattern->star + 1;
    if (!scheme || strchr(tail, '*') ||
        text_format(specimen, sizeof specimen, "%.*s%s%s", (int)pattern->star, pattern->text,
                    scheme->specimen, tail) != OK ||
        principal_check(specimen) != OK)
        return fail(INVALID,
                    "\"%.80s\" is not a pattern: write \"*\" alone, or a principal with one \"*\" "
                    "in it, such as krb5:*@REALM",
                    pattern->text);
    return OK;
}

static status read_pattern(const struct config *value, void *out)
{
    struct pattern *pattern = out;

    TRY(exact_text_read(value, &pattern->text));
    pattern->length = strlen(pattern->text);
    pattern->star = strcspn(pattern->text, "*");
    return config_check(value, check_pattern(pattern));
}

static status read_group(const struct config *value, void *out)
{
    TRY(config_string(value, out));
    return config_check(value, name_check("group", *(char **)out));
}

static status read_authority(const struct config *value, void *out)
{
    const char *word;
    TRY(config_text(value, &word));
    return config_check(value, public_key_parse(word, out));
}

static status read_attribute(const struct config *value, void *out)
{
    struct wanted_attribute *attribute = out;
    return CONFIG_READ(value, {"name", AS(exact_text_read, attribute->name), REQUIRED},
                       {"value", AS(exact_text_read, attribute->value), REQUIRED},
                       {"authority", AS(read_authority, attribute->authority), REQUIRED});
}

status who_read(const struct config *value, void *out)
{
    struct who *who = out;
    return CONFIG_READ(
        value,
        {"principals", AS_LIST(read_pattern, who->principals, who->principal_count), NOT_EMPTY},
        {"groups", AS_TEXTS(read_group, who->groups), NOT_EMPTY},
        {"attributes", AS_LIST(read_attribute, who->attributes, who->attribute_count), NOT_EMPTY});
}

void who_free(struct who *who)
{
    for (size_t i = 0; i < who->principal_count; i++)
        free(who->principals[i].text);
    free(who->principals);
    texts_free(&who->groups);
    for (size_t i = 0; i < who->attribute_count; i++) {
        free(who->attributes[i].name);
        free(who->attributes[i].value);
    }
    free(who->attributes);
}

status who_render(const struct who *who, json_t *condition)
{
    if (who->principal_count + who->groups.count + who->attribute_count == 0)
        return OK;

    json_t *json = render_object(condition, "who");
    for (size_t i = 0; i < who->principal_count; i++)
        TRY(render_text(json, "principals", who->principals[i].text));
    for (size_t i = 0; i < who->groups.count; i++)
        TRY(render_text(json, "groups", who->groups.items[i]));
    for (size_t i = 0; i < who->attribute_count; i++) {
        const struct wanted_attribute *attribute = &who->attributes[i];
        struct key_word authority = public_key_word(&attribute->authority);
        TRY(MESSAGE_APPEND(render_list(json, "attributes"), {"name", VAL(attribute->name)},
                           {"value", VAL(attribute->value)}, {"authority", VAL(authority.text)}));
    }
    return OK;
}

/* Testing */

static bool is_escaped(const char *text, size_t position)
{
    size_t backslashes = 0;
    while (backslashes < position && text[position - backslashes - 1] == '\\')
        backslashes++;
    return backslashes % 2 == 1;
}

static bool pattern_matches(const struct pattern *pattern, const char *principal, size_t length)
{
    if (pattern->star == pattern->length)
        return length == pattern->length && memcmp(principal, pattern->text, length) == 0;

    /* An escaped separator is part of a name: "CN=eve\,O=Lab" is not of "*,O=Lab". */
    size_t tail = pattern->length - pattern->star - 1;
    return length >= pattern->star + tail && memcmp(principal, pattern->text, pattern->star) == 0 &&
           memcmp(principal + length - tail, pattern->text + pattern->star + 1, tail) == 0 &&
           (tail == 0 || !is_escaped(principal, length - tail));
}

static enum truth is_named(const struct who *who, const char *principal)
{
    size_t length = strlen(principal);
    for (size_t i = 0; i < who->principal_count; i++)
        if (pattern_matches(&who->principals[i], principal, length))
            return YES;
    return NO;
}

static enum truth is_member(const struct who *who, const struct facts *facts)
{
    for (size_t i = 0; i < facts->group_count; i++)
        if (texts_contain(&who->groups, facts->groups[i]))
            return YES;
    return facts->groups_known ? NO : UNKNOWN;
}

/* When the last of the caller's attributes that count will have expired. */
static int64_t vouched_until(const struct who *who, const struct facts *facts)
{
    int64_t latest = INT64_MIN;

    for (size_t i = 0; i < who->attribute_count; i++) {
        const struct wanted_attribute *wanted = &who->attributes[i];
        for (size_t j = 0; j < facts->attribute_count; j++) {
            const struct attribute *held = &facts->attributes[j];
            if (SAME(held->authority, wanted->authority) && strcmp(held->name, wanted->name) == 0 &&
                strcmp(held->value, wanted->value) == 0)
                latest = MAX(latest, held->expiry);
        }
    }
    return latest;
}

bool who_test(const struct who *who, const struct facts *facts, struct finding *finding)
{
    if (who->principal_count > 0 &&
        !finding_add(finding, "principals", is_named(who, facts->principal), NEVER))
        return false;
    if (who->groups.count > 0 && !finding_add(finding, "groups", is_member(who, facts), NEVER))
        return false;
    if (who->attribute_count == 0)
        return true;

    int64_t expiry = vouched_until(who, facts);
    if (expiry <= facts->now)
        return finding_add(finding, "attributes", NO, NEVER);
    return finding_add(finding, "attributes", facts->now > 0 ? YES : UNKNOWN, expiry);
}
