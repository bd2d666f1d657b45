/* Tenants: their owners, quotas and usage. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/transfer/lease.h"

struct tenant {
    char name[NAME_SIZE], owner[PRINCIPAL_SIZE];
    int64_t quota; /* -1 for none */
};

static status load(struct call *call, const char *name, struct tenant *tenant)
{
    return OR_ELSE(DB_ROW(call->db,
                          SQL("SELECT name, owner, quota FROM tenant WHERE name = ?1", VAL(name)),
                          INTO_TEXT(tenant->name), INTO_TEXT(tenant->owner), INTO(tenant->quota)),
                   NOT_FOUND, "there is no tenant %s", name);
}

status tenant_require_owner(struct call *call, const char *name)
{
    struct tenant tenant;
    TRY(load(call, name, &tenant));
    if (call->session->grant || strcmp(tenant.owner, call->session->principal) != 0)
        return fail(DENIED, "only the owner of the tenant %s may do that", name);
    return OK;
}

static status take_changes(struct call *call, struct tenant *tenant)
{
    TRY(MESSAGE_GET(call->request, {"owner", INTO_TEXT(tenant->owner), OPTIONAL},
                    {"quota", INTO(tenant->quota), OPTIONAL}));
    TEXT_COPY(call->object, tenant->name);
    call_detail(call, "owner %s, quota %jd", tenant->owner, (intmax_t)tenant->quota);
    if (tenant->quota < -1)
        return fail(INVALID, "a quota cannot be negative");
    return json_object_get(call->request, "owner") ? account_check_principal(call, tenant->owner)
                                                   : OK;
}

status op_tenant_add(struct call *call)
{
    struct tenant tenant = {.quota = -1};

    TEXT_COPY(tenant.owner, call->session->principal);
    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(tenant.name)}));
    TRY(name_check("tenant", tenant.name));
    TRY(take_changes(call, &tenant));
    status added = db_run(call->db, SQL("INSERT INTO tenant VALUES (?1, ?2, ?3, 0)",
                                        VAL(tenant.name), VAL(tenant.owner), VAL(tenant.quota)));
    return added == CONFLICT ? fail(CONFLICT, "the tenant %s exists already", tenant.name) : added;
}

/* Policies can rest on the groups that a tenant's owner keeps, so an administrator cannot take
 * over. */
static status check_handover(struct call *call, const struct tenant *tenant)
{
    bool in_use;

    if (strcmp(tenant->owner, call->session->principal) == 0)
        return OK;
    TRY(db_exists(call->db, SQL("SELECT 1 FROM dataset WHERE tenant = ?1", VAL(tenant->name)),
                  &in_use));
    if (!in_use && (call->roles & ROLE_ADMIN))
        return OK;
    if (!call->session->recovery)
        return fail(DENIED,
                    "only %s, or the holder of the recovery key, can give away the tenant %s",
                    tenant->owner, tenant->name);
    return audit_override(call, tenant->owner);
}

/* Their groups stop counting until the new owner enters them again. */
static status void_members_tokens(struct call *call, const char *tenant)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT DISTINCT principal FROM membership WHERE tenant = ?1", VAL(tenant)));
    char principal[PRINCIPAL_SIZE];

    while (ROWS_NEXT(&rows, INTO_TEXT(principal)))
        TRY(revocation_add_subject(call, principal));
    return rows.result;
}

status op_tenant_set(struct call *call)
{
    char name[NAME_SIZE];
    struct tenant before;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}));
    TRY(load(call, name, &before));
    if (!(call->roles & ROLE_ADMIN)) {
        if (json_object_get(call->request, "quota"))
            return fail(DENIED, "only an administrator may set a quota");
        TRY(tenant_require_owner(call, name));
    }
    struct tenant after = before;
    TRY(take_changes(call, &after));
    if (strcmp(after.owner, before.owner) != 0) {
        TRY(check_handover(call, &before));
        TRY(void_members_tokens(call, name));
    }
    return db_run(call->db, SQL("UPDATE tenant SET owner = ?2, quota = ?3 WHERE name = ?1",
                                VAL(name), VAL(after.owner), VAL(after.quota)));
}

static status put_usage(struct call *call, json_t *message, const char *name)
{
    uint64_t used;
    int64_t quota;
    TRY(tenant_usage(call->db, name, &used, &quota));
    return MESSAGE_PUT(message, {"used_bytes", VAL(used)}, {"quota_bytes", VAL(quota)});
}

status op_tenant_list(struct call *call)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name, owner FROM tenant ORDER BY name"));
    json_t *tenants = message_array(call->reply, "tenants");
    struct tenant tenant;

    while (ROWS_NEXT(&rows, INTO_TEXT(tenant.name), INTO_TEXT(tenant.owner))) {
        json_t *message = message_append(tenants);
        TRY(MESSAGE_PUT(message, {"name", VAL(tenant.name)}, {"owner", VAL(tenant.owner)}));
        TRY(put_usage(call, message, tenant.name));
    }
    return rows.result;
}

status op_tenant_usage(struct call *call)
{
    char name[NAME_SIZE];
    struct tenant tenant;
    bool reached;

    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(name)}));
    TRY(load(call, name, &tenant));
    TRY(set_any_reached(call, name, &reached));
    if (!reached && !(call->roles & ROLE_ADMIN))
        return fail(DENIED, "%s has no rights in the tenant %s", call->session->principal, name);
    return put_usage(call, call->reply, name);
}
