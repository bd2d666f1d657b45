/* A tenant's groups, which its owner keeps. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"

struct membership {
    char tenant[NAME_SIZE], group[NAME_SIZE], principal[PRINCIPAL_SIZE];
};

static status read_membership(struct call *call, struct membership *m)
{
    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(m->tenant)}, {"group", INTO_TEXT(m->group)},
                    {"principal", INTO_TEXT(m->principal)}));
    TEXT_COPY(call->object, m->tenant);
    call_detail(call, "%s, in the group %s", m->principal, m->group);
    TRY(name_check("group", m->group));
    TRY(principal_check(m->principal));
    return tenant_require_owner(call, m->tenant);
}

/* Any of the tenant's policies may rest on the group, by a forbid too. So each set's log is told.
 */
static status changed(struct call *call, const struct membership *m)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT id FROM dataset WHERE tenant = ?1", VAL(m->tenant)));
    struct id set;
    struct audit_event event = {
        &set, call->session->principal, NULL, call->action, m->tenant, true, call->detail};

    while (ROWS_NEXT(&rows, INTO_RAW(set)))
        TRY(audit_append(call, &event));
    TRY(rows.result);
    return revocation_add_subject(call, m->principal);
}

status op_group_add(struct call *call)
{
    struct membership m;
    uint32_t count;

    TRY(read_membership(call, &m));
    TRY(account_check_principal(call, m.principal));
    TRY(db_run(call->db,
               SQL("INSERT INTO membership VALUES (?1, ?2, ?3, ?4) ON CONFLICT (tenant, principal, "
                   "name) DO UPDATE SET keeper = ?4",
                   VAL(m.tenant), VAL(m.principal), VAL(m.group), VAL(call->session->principal))));
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM membership WHERE tenant = ?1 AND principal = ?2",
                   VAL(m.tenant), VAL(m.principal)),
               INTO(count)));
    if (count > GROUPS_MAX)
        return fail(OVER_LIMIT, "a principal is in at most %d groups of a tenant", GROUPS_MAX);
    return changed(call, &m);
}

status op_group_remove(struct call *call)
{
    struct membership m;

    TRY(read_membership(call, &m));
    TRY(OR_ELSE(DB_ROW(call->db, SQL("DELETE FROM membership WHERE tenant = ?1 AND principal = ?2 "
                                     "AND name = ?3 RETURNING 1",
                                     VAL(m.tenant), VAL(m.principal), VAL(m.group))),
                NOT_FOUND, "%s is not in the group %s", m.principal, m.group));
    return changed(call, &m);
}

/* Stakeholders' policies may name the groups, so they may see who is in them. */
status op_group_list(struct call *call)
{
    struct membership m;
    bool holds_stake;

    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(m.tenant)}));
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM stake JOIN dataset ON dataset.id = stake.dataset"
                      " WHERE tenant = ?1 AND stakeholder = ?2 AND active = 1",
                      VAL(m.tenant), VAL(call->session->principal)),
                  &holds_stake));
    if (!holds_stake)
        TRY(tenant_require_owner(call, m.tenant));

    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT name, principal FROM membership WHERE tenant = ?1"
                              " ORDER BY name, principal",
                              VAL(m.tenant)));
    json_t *members = message_array(call->reply, "members");
    while (ROWS_NEXT(&rows, INTO_TEXT(m.group), INTO_TEXT(m.principal)))
        TRY(MESSAGE_APPEND(members, {"group", VAL(m.group)}, {"principal", VAL(m.principal)}));
    return rows.result;
}
