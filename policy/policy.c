/* Reading and rendering a policy file. Whatever could be misread to widen access is refused. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"
#include "common/system/clock.h"
#include "policy/render.h"

enum { POLICY_VERSION = 1, CONDITION_NAME_SIZE = 256 };

static const char *const right_names[] = {"list", "read", "write", "delete", "audit", "admin"};
static const char *const effect_names[] = {
    [PERMIT] = "permit", [FORBID] = "forbid", [REQUIRE] = "require"};
static const char *const wire_names[] = {[false] = "sealed", [true] = "tls"};

status right_parse(const char *name, enum right *right)
{
    size_t index;
    TRY(word_choose("right", name, right_names, COUNT_OF(right_names), &index));
    *right = (enum right)(1 << index);
    return OK;
}

const char *right_name(enum right right)
{
    for (size_t i = 0; i < COUNT_OF(right_names); i++)
        if (right == 1U << i)
            return right_names[i];
    return "use";
}

/* Reading */

static bool ends_in_blank(const char *text)
{
    size_t length = strlen(text);
    /* A blank is up to three bytes long. */
    for (size_t back = 1; back <= MIN(length, 3); back++)
        if (!*skip_blanks(text + length - back))
            return true;
    return false;
}

/* Control characters, and those without width that come along from a web page. */
static status refuse_invisible(const char *text)
{
    for (size_t length = 1; *text && length > 0; text += length) {
        uint32_t c;
        length = text_character(text, &c);
        if (c < 0x20 || (c >= 0x7f && c < 0xa0) || c == 0xad || c == 0x200b || c == 0x2060 ||
            c == 0xfeff)
            return fail(INVALID, "this holds the invisible character U+%04X: take it out", c);
    }
    return OK;
}

status exact_text_read(const struct config *value, void *out)
{
    const char *text;

    TRY(config_text(value, &text));
    if (!*text)
        return config_fail(value, "this cannot be empty");
    TRY(config_check(value, refuse_invisible(text)));
    if (skip_blanks(text) != text || ends_in_blank(text))
        return config_fail(value, "\"%.80s\" starts or ends with a space: take it out", text);
    return config_string(value, out);
}

/* Refusals and the audit log quote it. */
static status read_name(const struct config *value, void *out)
{
    const char *text;

    TRY(config_text(value, &text));
    TRY(config_check(value, refuse_invisible(text)));
    return config_check(value, text_format(out, CONDITION_NAME_SIZE, "%s", text));
}

static status read_effect(const struct config *value, void *out)
{
    size_t index;
    TRY(config_choice(value, "effect", effect_names, COUNT_OF(effect_names), &index));
    *(enum effect *)out = (enum effect)index;
    return OK;
}

static status read_right(const struct config *value, void *out)
{
    size_t index;
    TRY(config_choice(value, "right", right_names, COUNT_OF(right_names), &index));
    *(unsigned *)out |= 1U << index;
    return OK;
}

static status read_rights(const struct config *value, void *out)
{
    return config_each(value, read_right, out);
}

/* Taken literally, "secret/" or a wildcard would make a forbid that covers nothing. */
static status read_path(const struct config *value, void *out)
{
    TRY(exact_text_read(value, out));
    char *path = *(char **)out;
    if (strchr(path, '*'))
        return config_fail(value, "paths have no wildcards: name a directory, which covers all "
                                  "that lies below it, or \"/\" for the whole data set");
    if (strchr(path, '\\'))
        return config_fail(value, "the parts of a path are set apart by \"/\", not by \"\\\"");

    size_t length = strlen(path);
    if (length > 1 && path[length - 1] == '/' && path[length - 2] != '/')
        path[length - 1] = '\0';
    if (path[0] == '/')
        memmove(path, path + 1, strlen(path));
    return config_check(value, path_check(path));
}

static status read_lifetime(const struct config *value, void *out)
{
    TRY(config_duration(value, out));
    return *(int64_t *)out >= SECOND ? OK : config_fail(value, "a lifetime must be at least 1s");
}

static status read_wire(const struct config *value, void *out)
{
    size_t index;
    TRY(config_choice(value, "wire", wire_names, COUNT_OF(wire_names), &index));
    *(bool *)out = index;
    return OK;
}

/* A permit gives no links unless it says so, and a require takes none away unless it does. */
static uint32_t usual_delegate(enum effect effect)
{
    return effect == PERMIT ? 0 : DELEGATE_MAX;
}

static bool has_limits(const struct condition *condition)
{
    const struct limits *limits = &condition->limits;
    return limits->rate != NO_LIMIT || limits->lifetime != NO_LIMIT || limits->wire_tls ||
           limits->delegate != usual_delegate(condition->effect);
}

static status read_limits(const struct config *value, struct condition *condition)
{
    struct limits *limits = &condition->limits;

    *limits = UNLIMITED;
    limits->delegate = usual_delegate(condition->effect);
    if (!value->json)
        return OK;
    if (condition->effect == FORBID)
        return config_fail(value, "a forbid has no limits: put them in a require");
    return CONFIG_READ(value, {"rate", AS_RATE(limits->rate)},
                       {"lifetime", AS(read_lifetime, limits->lifetime)},
                       {"delegate", AS_NUMBER(limits->delegate, 0, DELEGATE_MAX)},
                       {"wire", AS(read_wire, limits->wire_tls)});
}

static status check_sense(const struct config *value, const struct condition *condition)
{
    bool has_who = json_object_get(value->json, "who");

    if (condition->effect == PERMIT && !has_who)
        return config_fail(value, "a permit must say who; for anyone who can log in, write "
                                  "\"who\": {\"principals\": [\"*\"]}");
    if (condition->effect == FORBID && condition->who.attribute_count > 0)
        return config_fail(value, "a forbid cannot rest on attributes, since a caller need not "
                                  "show them: require the attribute that others have");
    if (condition->effect == REQUIRE && !has_who && when_is_open(&condition->when) &&
        !has_limits(condition))
        return config_fail(value, "this requires nothing: give it a who, a when or limits");
    return OK;
}

static status cover_whole_set(struct condition *condition)
{
    TRY(ARRAY_GROW(condition->paths.items, 0));
    condition->paths.count = 1;
    condition->paths.items[0] = strdup("");
    return condition->paths.items[0] ? OK : fail_memory();
}

static status read_condition(const struct config *value, void *out)
{
    struct policy *policy = out;
    struct config when = {0};
    struct config limits = {0};
    char name[CONDITION_NAME_SIZE];

    TRY(ARRAY_GROW(policy->conditions, policy->count));
    struct condition *condition = &policy->conditions[policy->count++];
    TRY(text_format(name, sizeof name, "#%zu", policy->count));
    TRY(CONFIG_READ(value, {"name", AS(read_name, name), NOT_EMPTY},
                    {"effect", AS(read_effect, condition->effect), REQUIRED},
                    {"rights", AS(read_rights, condition->rights), REQUIRED, NOT_EMPTY},
                    {"paths", AS_TEXTS(read_path, condition->paths), NOT_EMPTY},
                    {"who", AS(who_read, condition->who), NOT_EMPTY}, {"when", AS_VALUE(when)},
                    {"limits", AS_VALUE(limits)}));
    TRY(when_read(&when, &policy->zones, &condition->when));
    TRY(read_limits(&limits, condition));
    TRY(check_sense(value, condition));
    if (condition->paths.count == 0)
        TRY(cover_whole_set(condition));
    condition->name = strdup(name);
    return condition->name ? OK : fail_memory();
}

static status read_conditions(const struct config *value, void *out)
{
    return config_each(value, read_condition, out);
}

static status read_policy(const struct config *file, struct policy **out)
{
    AUTO(policy_free) struct policy *policy = calloc(1, sizeof *policy);
    uint32_t version;

    if (!policy)
        return fail_memory();
    TRY(CONFIG_READ(file, {"version", AS_NUMBER(version, POLICY_VERSION, POLICY_VERSION), REQUIRED},
                    {"conditions", AS(read_conditions, *policy), REQUIRED},
                    {"placement", AS(placement_read, policy->placement)}));
    *out = TAKE(policy);
    return OK;
}

status policy_parse(const char *origin, struct span bytes, struct policy **policy)
{
    AUTO(config_free) struct config file = {0};
    TRY(config_parse(origin, bytes, &file));
    return read_policy(&file, policy);
}

status policy_load(const char *path, struct policy **policy)
{
    AUTO(config_free) struct config file = {0};
    TRY(config_load(path, &file));
    return read_policy(&file, policy);
}

void policy_free(struct policy **policy)
{
    if (!*policy)
        return;
    for (size_t i = 0; i < (*policy)->count; i++) {
        struct condition *condition = &(*policy)->conditions[i];
        free(condition->name);
        texts_free(&condition->paths);
        who_free(&condition->who);
        when_free(&condition->when);
    }
    free((*policy)->conditions);
    placement_free(&(*policy)->placement);
    zones_free(&(*policy)->zones);
    free(TAKE(*policy));
}

/* Rendering */

static status render_limits(const struct condition *condition, json_t *parent)
{
    const struct limits *limits = &condition->limits;
    struct quantity_text rate = rate_text_exact(limits->rate);
    struct quantity_text lifetime = duration_text(limits->lifetime);

    if (!has_limits(condition))
        return OK;
    json_t *json = render_object(parent, "limits");
    if (limits->rate != NO_LIMIT)
        TRY(MESSAGE_PUT(json, {"rate", VAL(rate.text)}));
    if (limits->lifetime != NO_LIMIT)
        TRY(MESSAGE_PUT(json, {"lifetime", VAL(lifetime.text)}));
    if (limits->delegate != usual_delegate(condition->effect))
        TRY(MESSAGE_PUT(json, {"delegate", VAL(limits->delegate)}));
    if (limits->wire_tls)
        TRY(MESSAGE_PUT(json, {"wire", VAL(wire_names[true])}));
    return OK;
}

static status render_condition(const struct condition *condition, json_t *json)
{
    TRY(MESSAGE_PUT(json, {"name", VAL(condition->name)},
                    {"effect", VAL(effect_names[condition->effect])}));
    TRY(render_bits(json, "rights", condition->rights, right_names));
    for (size_t i = 0; i < condition->paths.count; i++) {
        const char *path = condition->paths.items[i];
        TRY(render_text(json, "paths", *path ? path : "/"));
    }
    TRY(who_render(&condition->who, json));
    TRY(when_render(&condition->when, json));
    return render_limits(condition, json);
}

status policy_render(const struct policy *policy, json_t **json)
{
    json_auto_t *file = json_object();

    TRY(MESSAGE_PUT(file, {"version", VAL((int)POLICY_VERSION)}));
    json_t *conditions = message_array(file, "conditions");
    if (!conditions)
        return fail_memory();
    for (size_t i = 0; i < policy->count; i++)
        TRY(render_condition(&policy->conditions[i], message_append(conditions)));
    TRY(placement_render(&policy->placement, file));
    *json = TAKE(file);
    return OK;
}
