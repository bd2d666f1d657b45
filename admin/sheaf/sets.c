/* The verbs on data sets and tenants: create, usage and audit. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "admin/shared/audit.h"
#include "common/config/quantity.h"
#include "common/config/spelling.h"
#include "libclient/control.h"

static status read_custody(const struct command *command, bool *owner_keys)
{
    static const char *const holders[] = {"managed", "owner"};
    size_t chosen = 0;

    if (command_has(command, OPTION_KEYS))
        TRY(word_choose("value of --keys", command->options[OPTION_KEYS], holders,
                        COUNT_OF(holders), &chosen));
    *owner_keys = chosen == 1;
    return OK;
}

status verb_create(struct command *command)
{
    AUTO(buffer_free) struct buffer policy = {0};
    struct set_options options = {.layout = command->options[OPTION_LAYOUT]};
    json_auto_t *reply = NULL;
    struct operand set;
    char layout[64];
    uint64_t block_size;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(command_size(command, OPTION_BLOCK_SIZE, &options.block_size));
    if (command_has(command, OPTION_BLOCK_SIZE) && options.block_size == 0)
        return fail(INVALID, "--block-size cannot be 0");
    options.fixed = command_has(command, OPTION_FIXED);
    if (command_has(command, OPTION_RETAIN) &&
        duration_parse(command->options[OPTION_RETAIN], &options.retain) != OK)
        return fail(INVALID, "--retain: %s", error_text());
    if (command_has(command, OPTION_CACHE) &&
        cache_size_parse(command->options[OPTION_CACHE], &options.cache) != OK)
        return fail(INVALID, "--cache: %s", error_text());
    TRY(read_custody(command, &options.owner_keys));
    if (command_has(command, OPTION_POLICY))
        TRY(policy_text_load(command->options[OPTION_POLICY], &policy));
    options.policy = buffer_span(&policy);

    TRY(command_connect(command));
    TRY(control_create_set(command->session, set.name, &options, &reply));
    TRY(MESSAGE_GET(reply, {"layout", INTO_TEXT(layout)}, {"block_size", INTO(block_size)}));
    TRY(reply_warn_unmet(reply));
    if (output_style.json)
        return PRINT_FIELDS({"name", VAL(set.name)}, {"layout", VAL(layout)},
                            {"block_size", VAL(block_size)});
    remark("made %s, with the layout %s and %s %s", set.name, layout,
           options.fixed ? "chunks of up to" : "blocks of", size_text(block_size).text);
    if (options.retain > 0)
        remark("nobody can remove or change what is stored in it for %s",
               duration_text(options.retain).text);
    if (options.owner_keys)
        remark("only your identity opens it, and nobody can recover that: keep a copy");
    return OK;
}

status verb_usage(struct command *command)
{
    json_auto_t *reply = NULL, *rows = json_array();
    json_t *row = message_append(rows);
    struct operand tenant;

    TRY(operand_parse(command->operands[0], OPERAND_TENANT, &tenant));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "tenant.usage", &reply, {"tenant", VAL(tenant.name)}));
    TRY(MESSAGE_PUT(row, {"tenant", VAL(tenant.name)}));
    TRY(reply_usage(reply, row));
    return PRINT_TABLE(rows, {"TENANT", "tenant"}, {"USED", "used_bytes"},
                       {"QUOTA", "quota_bytes"});
}

status verb_audit(struct command *command)
{
    struct operand set;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    return audit_show(command, set.name);
}
