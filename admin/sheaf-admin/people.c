/* The verbs on users and tenants. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/format/name.h"
#include "policy/policy.h"

status verb_user_add(struct command *command)
{
    const char *name = command->operands[0];
    struct public_key key;

    TRY(name_check("user", name));
    TRY(public_key_parse(command->operands[1], &key));
    TRY(command_connect(command));
    return ASK_TO_REVOKE(command->session, "user.add", {"name", VAL(name)}, {"key", VAL_RAW(key)},
                         {"admin", VAL(command_has(command, OPTION_ADMIN))});
}

status verb_user_remove(struct command *command)
{
    const char *name = command->operands[0];

    TRY(strchr(name, ':') ? principal_check(name) : name_check("user", name));
    TRY(command_connect(command));
    TRY(ASK_TO_REVOKE(command->session, "user.remove", {"name", VAL(name)}));
    if (auth_of_principal(name) & (AUTH_KRB5 | AUTH_X509))
        remark("its sessions and grants have ended, but only its authority can stop a new login");
    return OK;
}

static status fetch_rows(struct command *command, const char *op, const char *field,
                         row_maker *make_row, json_t *rows)
{
    json_auto_t *reply = NULL;

    TRY(command_connect(command));
    TRY(ask_plainly(command->session, op, &reply));
    return reply_rows(reply, field, make_row, rows);
}

static status user_row(const json_t *user, json_t *row)
{
    char name[NAME_SIZE];
    struct public_key key;
    bool admin;

    TRY(MESSAGE_GET(user, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)},
                    {"admin", INTO(admin)}));
    struct key_word word = public_key_word(&key);
    return MESSAGE_PUT(row, {"name", VAL(name)}, {"admin", VAL(admin)}, {"key", VAL(word.text)});
}

status verb_user_list(struct command *command)
{
    json_auto_t *rows = json_array();
    TRY(fetch_rows(command, "user.list", "users", user_row, rows));
    return PRINT_TABLE(rows, {"USER", "name"}, {"ADMIN", "admin"}, {"KEY", "key"});
}

static status put_quota(const struct command *command, json_t *request)
{
    uint64_t quota = 0;

    if (strcmp(command->options[OPTION_QUOTA], "none") == 0)
        return MESSAGE_PUT(request, {"quota", VAL(-1)});
    TRY(command_size(command, OPTION_QUOTA, &quota));
    return MESSAGE_PUT(request, {"quota", VAL(quota)});
}

static status send_tenant(struct command *command, const char *op)
{
    const char *name = command->operands[0], *owner = command->options[OPTION_OWNER];
    json_auto_t *request = json_object();

    TRY(name_check("tenant", name));
    TRY(MESSAGE_PUT(request, {"name", VAL(name)}));
    if (owner) {
        TRY(principal_check(owner));
        TRY(MESSAGE_PUT(request, {"owner", VAL(owner)}));
    }
    if (command_has(command, OPTION_QUOTA))
        TRY(put_quota(command, request));
    TRY(command_connect(command));
    return session_call(command->session, op, request, NULL);
}

status verb_tenant_add(struct command *command)
{
    return send_tenant(command, "tenant.add");
}

status verb_tenant_set(struct command *command)
{
    if (!command_has(command, OPTION_OWNER) && !command_has(command, OPTION_QUOTA))
        return fail(INVALID, "there is nothing to set: give --owner or --quota");
    return send_tenant(command, "tenant.set");
}

static status tenant_row(const json_t *tenant, json_t *row)
{
    char name[NAME_SIZE], owner[PRINCIPAL_SIZE];

    TRY(MESSAGE_GET(tenant, {"name", INTO_TEXT(name)}, {"owner", INTO_TEXT(owner)}));
    TRY(MESSAGE_PUT(row, {"name", VAL(name)}, {"owner", VAL(owner)}));
    return reply_usage(tenant, row);
}

status verb_tenant_list(struct command *command)
{
    json_auto_t *rows = json_array();
    TRY(fetch_rows(command, "tenant.list", "tenants", tenant_row, rows));
    return PRINT_TABLE(rows, {"TENANT", "name"}, {"OWNER", "owner"}, {"USED", "used_bytes"},
                       {"QUOTA", "quota_bytes"});
}
