/* The verbs for an object's later life: tags, tiers, retention and legal holds. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "common/config/quantity.h"
#include "common/format/tag.h"
#include "libclient/session/session.h"

static status connect_for(struct command *command, enum operand_kind kind, struct operand *object)
{
    TRY(operand_parse(command->operands[0], kind, object));
    return command_connect(command);
}

static status change_tags(struct command *command, bool removes)
{
    const char *words[TAGS_MAX + 1] = {0};
    struct operand object;

    if (command->operand_count > COUNT_OF(words))
        return fail(INVALID, "an object has at most %d tags", TAGS_MAX);
    memcpy(words, command->operands + 1, (command->operand_count - 1) * sizeof *words);
    TRY(connect_for(command, OPERAND_OBJECT, &object));
    return sheaf_tag(command->session, object.name, removes ? NULL : words, removes ? words : NULL);
}

status verb_tag(struct command *command)
{
    return change_tags(command, false);
}

status verb_untag(struct command *command)
{
    return change_tags(command, true);
}

static status change_tier(struct command *command, enum sheaf_tier tier)
{
    bool waits = !command_has(command, OPTION_NO_WAIT);
    struct operand object;

    TRY(connect_for(command, OPERAND_OBJECT, &object));
    if (waits)
        remark(tier == SHEAF_ARCHIVED ? "archiving %s" : "staging %s from the archive",
               object.name);
    return sheaf_set_tier(command->session, object.name, tier, waits ? 0 : SHEAF_NO_WAIT);
}

status verb_archive(struct command *command)
{
    return change_tier(command, SHEAF_ARCHIVED);
}

status verb_stage(struct command *command)
{
    return change_tier(command, SHEAF_ONLINE);
}

#define ASK_ABOUT(command, op, object, reply, ...)                                         \
    SESSION_ASK((command)->session, op, reply, {"tenant", VAL((object).parts.tenant)},     \
                {"set", VAL((object).parts.set)}, {"path", VAL_PATH((object).parts.path)}, \
                __VA_ARGS__)

status cache_size_parse(const char *text, uint64_t *bytes)
{
    *bytes = 0;
    if (strcmp(text, "none") == 0)
        return OK;
    TRY(size_parse(text, bytes));
    return *bytes > 0 ? OK : fail(INVALID, "a cache has a size above 0, or \"none\"");
}

status verb_cache(struct command *command)
{
    struct operand set;
    uint64_t bytes;

    TRY(cache_size_parse(command->operands[1], &bytes));
    TRY(connect_for(command, OPERAND_SET, &set));
    return ASK_ABOUT(command, "set.cache", set, NULL, {"cache", VAL(bytes)});
}

status verb_retain(struct command *command)
{
    const char *text = command->operands[1];
    bool is_time = strpbrk(text, "-/:") != NULL;
    json_auto_t *reply = NULL;
    struct operand object;
    int64_t when;

    TRY(is_time ? time_parse(text, &when) : duration_parse(text, &when));
    TRY(connect_for(command, OPERAND_OBJECT, &object));
    TRY(ASK_ABOUT(command, "retain.set", object, &reply,
                  {is_time ? "until" : "retain", VAL(when)}));
    TRY(MESSAGE_GET(reply, {"until", INTO(when)}));
    if (output_style.json)
        return PRINT_FIELDS({"retained_until", VAL(time_text(when).text)});
    remark("%s is retained at least until %s, and that cannot be undone", object.name,
           time_text(when).text);
    return OK;
}

status verb_hold(struct command *command)
{
    struct operand object;

    TRY(connect_for(command, OPERAND_OBJECT, &object));
    return ASK_ABOUT(command, "hold.add", object, NULL, );
}

status verb_release(struct command *command)
{
    struct operand object;

    TRY(connect_for(command, OPERAND_OBJECT, &object));
    return ASK_ABOUT(command, "hold.release", object, NULL, );
}
