/* The verbs on what a policy can ask of a caller: its groups and its attributes. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/format/armor.h"
#include "libclient/session/config.h"
#include "security/statement/attribute.h"

/* Groups */

static status change_group(struct command *command, const char *op)
{
    const char *group = command->operands[1], *principal = command->operands[2];
    struct operand tenant;

    TRY(operand_parse(command->operands[0], OPERAND_TENANT, &tenant));
    TRY(name_check("group", group));
    TRY(principal_check(principal));
    TRY(command_connect(command));
    return ASK_TO_REVOKE(command->session, op, {"tenant", VAL(tenant.name)}, {"group", VAL(group)},
                         {"principal", VAL(principal)});
}

status verb_group_add(struct command *command)
{
    return change_group(command, "group.add");
}

status verb_group_remove(struct command *command)
{
    return change_group(command, "group.remove");
}

static status member_row(const json_t *member, json_t *row)
{
    char group[NAME_SIZE], principal[PRINCIPAL_SIZE];

    TRY(MESSAGE_GET(member, {"group", INTO_TEXT(group)}, {"principal", INTO_TEXT(principal)}));
    return MESSAGE_PUT(row, {"group", VAL(group)}, {"principal", VAL(principal)});
}

status verb_group_list(struct command *command)
{
    json_auto_t *reply = NULL, *rows = json_array();
    struct operand tenant;

    TRY(operand_parse(command->operands[0], OPERAND_TENANT, &tenant));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "group.list", &reply, {"tenant", VAL(tenant.name)}));
    TRY(reply_rows(reply, "members", member_row, rows));
    return PRINT_TABLE(rows, {"GROUP", "group"}, {"PRINCIPAL", "principal"});
}

/* Attributes */

static status read_claim(const char *text, struct attribute_statement *attribute)
{
    json_auto_t *as_utf8 = json_string(text);
    size_t length = strcspn(text, "=");
    const char *value = text[length] ? text + length + 1 : "";

    if (!as_utf8 || length == 0 || !*value || MAX(length, strlen(value)) >= ATTRIBUTE_TEXT_SIZE)
        return fail(INVALID, "write an attribute as NAME=VALUE, each 1 to %d bytes of UTF-8",
                    ATTRIBUTE_TEXT_SIZE - 1);
    text_copy(attribute->name, length + 1, text);
    TEXT_COPY(attribute->value, value);
    return OK;
}

static status read_cluster(const struct command *command, struct sign_public *manager)
{
    AUTO(client_config_free) struct client_config config = {0};

    if (command_has(command, OPTION_MANAGER))
        TRY(public_key_parse(command->options[OPTION_MANAGER], &config.key));
    else if (client_config_load(command->options[OPTION_CONFIG], &config) != OK)
        return fail(INVALID, "name the cluster with --manager, since %s", error_text());
    *manager = config.key.sign;
    return OK;
}

status verb_attribute_issue(struct command *command)
{
    AUTO(identity_free) struct identity *authority = NULL;
    AUTO(buffer_free) struct buffer statement = {0};
    const char *principal = command->operands[0], *path = command->options[OPTION_OUTPUT];
    struct attribute_statement attribute = {0};

    TRY(principal_check(principal));
    TEXT_COPY(attribute.principal, principal);
    TRY(read_claim(command->operands[1], &attribute));
    TRY(command_deadline(command, OPTION_EXPIRES, &attribute.expires));
    TRY(command_check_output(command));
    TRY(read_cluster(command, &attribute.manager));
    TRY(command_identity(command, &authority));
    TRY(attribute_sign(&statement, &attribute, authority));
    TRY(armor_save(path, ATTRIBUTE_FILE_LABEL, buffer_span(&statement), FILE_REPLACE));
    remark("%s hands %s in with \"sheaf attribute add\"; keep a copy, to revoke it by", principal,
           path);
    return OK;
}

static status load_attribute(const char *path, struct buffer *statement)
{
    struct attribute_statement attribute;

    TRY(armor_load(path, ATTRIBUTE_FILE_LABEL, ATTRIBUTE_FILE_MAX, statement));
    status decoded = attribute_decode(buffer_span(statement), &attribute);
    return decoded == OK ? OK : fail(decoded, "%s: %s", path, error_text());
}

status verb_attribute_add(struct command *command)
{
    AUTO(buffer_free) struct buffer statement = {0};

    TRY(load_attribute(command->operands[0], &statement));
    TRY(command_connect(command));
    return SESSION_ASK(command->session, "attribute.add", NULL,
                       {"attribute", VAL(buffer_span(&statement))});
}

status verb_attribute_revoke(struct command *command)
{
    AUTO(buffer_free) struct buffer statement = {0};

    TRY(load_attribute(command->operands[0], &statement));
    TRY(command_connect(command));
    return ASK_TO_REVOKE(command->session, "attribute.revoke",
                         {"attribute", VAL(buffer_span(&statement))});
}

static status attribute_row(const json_t *entry, json_t *row)
{
    struct attribute_statement a;

    TRY(MESSAGE_GET(entry, {"name", INTO_TEXT(a.name)}, {"value", INTO_TEXT(a.value)},
                    {"expires", INTO(a.expires)}, {"authority", INTO_RAW(a.authority)}));
    return MESSAGE_PUT(row, {"name", VAL(a.name)}, {"value", VAL(a.value)},
                       {"expires", VAL(time_text(a.expires).text)},
                       {"authority", VAL(public_key_word(&a.authority).text)});
}

status verb_attribute_list(struct command *command)
{
    json_auto_t *reply = NULL, *rows = json_array();

    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "attribute.list", &reply));
    TRY(reply_rows(reply, "attributes", attribute_row, rows));
    return PRINT_TABLE(rows, {"NAME", "name"}, {"VALUE", "value"}, {"EXPIRES", "expires"},
                       {"AUTHORITY", "authority"});
}
