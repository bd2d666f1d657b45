/* The verbs on data sets and tenants: create, usage and policy. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "libclient/control.h"
#include "policy/policy.h"

#include <inttypes.h>

static const char empty_policy[] = "{\"version\": 1, \"conditions\": []}\n";

/* The bytes that are signed, and what they mean. */
struct policy_file {
    struct buffer text;
    struct policy *policy;
};

static void policy_file_free(struct policy_file *file)
{
    buffer_free(&file->text);
    policy_free(&file->policy);
}

/* Reads once, so that a pipe works and the bytes that were checked are those that are sent. */
static status policy_file_load(const char *path, struct policy_file *file)
{
    json_auto_t *warnings = NULL;
    bool piped = strcmp(path, "-") == 0;
    const char *origin = piped ? "standard input" : path;

    TRY(file_load(piped ? "/dev/stdin" : path, CONFIG_SIZE_MAX, &file->text));
    TRY(policy_parse(origin, buffer_span(&file->text), &file->policy));
    TRY(policy_warnings(file->policy, clock_wall(), &warnings));
    for (size_t i = 0; i < json_array_size(warnings); i++)
        complain("warning: %s: %s", origin, json_string_value(json_array_get(warnings, i)));
    return OK;
}

status verb_create(struct command *command)
{
    AUTO(policy_file_free) struct policy_file file = {0};
    struct set_options options = {.layout = command->options[OPTION_LAYOUT]};
    json_auto_t *reply = NULL;
    struct operand set;
    char layout[64];
    uint64_t block_size;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(command_size(command, OPTION_BLOCK_SIZE, &options.block_size));
    if (command_has(command, OPTION_BLOCK_SIZE) && options.block_size == 0)
        return fail(INVALID, "--block-size cannot be 0");
    if (command_has(command, OPTION_POLICY))
        TRY(policy_file_load(command->options[OPTION_POLICY], &file));
    options.policy = buffer_span(&file.text);

    TRY(command_connect(command));
    TRY(control_create_set(command->session, set.name, &options, &reply));
    TRY(MESSAGE_GET(reply, {"layout", INTO_TEXT(layout)}, {"block_size", INTO(block_size)}));
    if (output_style.json)
        return PRINT_FIELDS({"name", VAL(set.name)}, {"layout", VAL(layout)},
                            {"block_size", VAL(block_size)});
    remark("made %s, with the layout %s and blocks of %s", set.name, layout,
           size_text(block_size).text);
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

status verb_policy_check(struct command *command)
{
    AUTO(policy_file_free) struct policy_file file = {0};
    json_auto_t *understood = NULL;

    TRY(policy_file_load(command->operands[0], &file));
    TRY(policy_render(file.policy, &understood));
    return print_rendering(understood);
}

status verb_policy_set(struct command *command)
{
    AUTO(policy_file_free) struct policy_file file = {0};
    json_auto_t *reply = NULL;
    struct operand set;
    uint64_t serial;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(policy_file_load(command->operands[1], &file));
    TRY(command_connect(command));
    TRY(control_set_policy(command->session, set.name, buffer_span(&file.text), &reply));
    TRY(reply_warn_unreached(reply));
    TRY(MESSAGE_GET(reply, {"serial", INTO(serial)}));
    if (output_style.json)
        return PRINT_FIELDS({"name", VAL(set.name)}, {"serial", VAL(serial)});
    remark("the policy of %s is in force, with serial %" PRIu64, set.name, serial);
    return OK;
}

static status show_policy(const json_t *entry, bool alone)
{
    AUTO(buffer_free) struct buffer text = {0};
    char stakeholder[PRINCIPAL_SIZE];
    uint64_t serial;
    bool owner;

    TRY(MESSAGE_GET(entry, {"stakeholder", INTO_TEXT(stakeholder)}, {"owner", INTO(owner)},
                    {"serial", INTO(serial)}, {"text", INTO(text)}));
    struct span shown = text.length > 0 ? buffer_span(&text) : span_of_text(empty_policy);
    if (output_style.json) {
        json_auto_t *row = json_object();
        TRY(MESSAGE_PUT(row, {"stakeholder", VAL(stakeholder)}, {"owner", VAL(owner)},
                        {"serial", VAL(serial)}));
        TRY(field_put_text(row, "text", shown));
        return print_json(row);
    }

    /* A lone file stands bare, so that it can be edited and set again. */
    if (!alone)
        print_line("// %s%s, serial %" PRIu64, stakeholder, owner ? ", the owner" : "", serial);
    print_document(shown);
    if (!alone)
        print_document(span_of_text("\n"));
    return output_status();
}

status verb_policy_show(struct command *command)
{
    json_auto_t *reply = NULL;
    json_t *policies;
    struct operand set;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "policy.get", &reply, {"tenant", VAL(set.parts.tenant)},
                    {"set", VAL(set.parts.set)}));
    TRY(message_list(reply, "policies", SIZE_MAX, &policies));
    for (size_t i = 0; i < json_array_size(policies); i++)
        TRY(show_policy(json_array_get(policies, i), json_array_size(policies) == 1));
    return OK;
}
