/* The verbs on consent: policies, the stakeholders that keep them, and the owner. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/system/clock.h"
#include "common/system/file.h"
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

status policy_text_load(const char *path, struct buffer *text)
{
    AUTO(policy_file_free) struct policy_file file = {0};

    TRY(policy_file_load(path, &file));
    buffer_put(text, buffer_span(&file.text));
    return buffer_status(text);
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
    json_auto_t *reply = NULL, *result = json_object();
    struct operand set;
    uint64_t serial;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(policy_file_load(command->operands[1], &file));
    TRY(command_connect(command));
    TRY(control_set_policy(command->session, set.name, buffer_span(&file.text), &reply));
    TRY(MESSAGE_GET(reply, {"serial", INTO(serial)}));
    TRY(MESSAGE_PUT(result, {"name", VAL(set.name)}, {"serial", VAL(serial)}));
    TRY(reply_warn_unmet(reply));
    TRY(reply_confirm(reply, result));
    if (!output_style.json)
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
    if (!owner && text.length == 0)
        print_line("// It has set no policy, and so consents to nothing.");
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

/* What is left out, the manager takes from the caller's own circumstances. */
static status pose_question(const struct command *command, json_t *request)
{
    const char *right = command->options[OPTION_RIGHT], *from = command->options[OPTION_FROM];
    struct operand object;
    enum right asked = RIGHT_READ;
    int64_t at = 0;

    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, &object));
    if (right)
        TRY(right_parse(right, &asked));
    if (command_has(command, OPTION_AS))
        TRY(principal_check(command->options[OPTION_AS]));
    TRY(command_time(command, OPTION_AT, &at));
    if (command_has(command, OPTION_AT))
        TRY(MESSAGE_PUT(request, {"at", VAL(at)}));
    if (from)
        TRY(MESSAGE_PUT(request, {"from", VAL(from)}));
    return MESSAGE_PUT(request, {"tenant", VAL(object.parts.tenant)},
                       {"set", VAL(object.parts.set)}, {"path", VAL_PATH(object.parts.path)},
                       {"right", VAL(right_name(asked))});
}

static status print_decision(const json_t *reply)
{
    json_auto_t *result = json_object();
    char stakeholder[PRINCIPAL_SIZE], condition[ERROR_TEXT_SIZE], sentence[ERROR_TEXT_SIZE];
    bool permit;

    TRY(MESSAGE_GET(reply, {"permit", INTO(permit)}, {"stakeholder", INTO_TEXT(stakeholder)},
                    {"condition", INTO_TEXT(condition)}, {"sentence", INTO_PATH(sentence)}));
    if (!output_style.json) {
        print_line("%s: %s", decision_word(permit), sentence);
        return OK;
    }
    TRY(MESSAGE_PUT(result, {"decision", VAL(decision_word(permit))},
                    {"stakeholder", VAL(stakeholder)},
                    {"condition", *condition ? VAL(condition) : VAL(json_null())}));
    TRY(field_put_text(result, "reason", span_of_text(sentence)));
    return print_json(result);
}

status verb_policy_explain(struct command *command)
{
    json_auto_t *request = json_object(), *reply = NULL;
    const char *as = command->options[OPTION_AS];

    TRY(pose_question(command, request));
    TRY(command_connect(command));
    TRY(MESSAGE_PUT(request, {"principal", VAL(as ? as : sheaf_principal(command->session))}));
    TRY(session_call(command->session, "policy.explain", request, &reply));
    return print_decision(reply);
}

static status change_stakes(struct command *command, const char *op)
{
    const char *principal = command->operands[1];
    struct operand set;

    TRY(operand_parse(command->operands[0], OPERAND_SET, &set));
    TRY(principal_check(principal));
    TRY(command_connect(command));
    return ASK_TO_REVOKE(command->session, op, {"tenant", VAL(set.parts.tenant)},
                         {"set", VAL(set.parts.set)}, {"principal", VAL(principal)});
}

status verb_stakeholder_add(struct command *command)
{
    TRY(change_stakes(command, "stakeholder.add"));
    remark("every access now needs a permit in the policy of %s, yours too", command->operands[1]);
    return OK;
}

status verb_stakeholder_remove(struct command *command)
{
    return change_stakes(command, "stakeholder.remove");
}

status verb_owner(struct command *command)
{
    return change_stakes(command, "set.owner");
}
