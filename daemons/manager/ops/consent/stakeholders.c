/* Whose consent a data set needs, and who owns it. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/revocation.h"

/* A stakeholder that has withdrawn keeps its row, so that its serial never starts again. */
status stake_add(struct call *call, const struct id *set, const char *principal)
{
    static const struct sign_public nobody;
    static const struct signature none;
    uint32_t count;

    TRY(db_run(call->db,
               SQL("INSERT INTO stake VALUES (?1, ?2, 1, 0, ?3, ?4, ?5)"
                   " ON CONFLICT (dataset, stakeholder) DO UPDATE SET active = 1",
                   VAL_RAW(*set), VAL(principal), VAL_PATH(""), VAL_RAW(nobody), VAL_RAW(none))));
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM stake WHERE dataset = ?1 AND active = 1", VAL_RAW(*set)),
               INTO(count)));
    if (count > STAKEHOLDERS_MAX)
        return fail(OVER_LIMIT, "a data set has at most %d stakeholders", STAKEHOLDERS_MAX);
    return OK;
}

static status stake_withdraw(struct call *call, const struct dataset *set, const char *principal)
{
    return OR_ELSE(
        DB_ROW(call->db, SQL("UPDATE stake SET active = 0, policy = ?3"
                             " WHERE dataset = ?1 AND stakeholder = ?2 AND active = 1 RETURNING 1",
                             VAL_RAW(set->id), VAL(principal), VAL_PATH(""))),
        NOT_FOUND, "%s is not a stakeholder of %s", principal, dataset_name(set, "").text);
}

status stakes_changed(struct call *call, const struct id *set)
{
    struct id generation = random_id();
    TRY(db_run(call->db, SQL("UPDATE dataset SET generation = ?2 WHERE id = ?1", VAL_RAW(*set),
                             VAL_RAW(generation))));
    return revocation_add(call, set);
}

static status read_request(struct call *call, struct dataset *set, char principal[PRINCIPAL_SIZE])
{
    TRY(dataset_requested(call, set));
    TRY(MESSAGE_GET(call->request, {"principal", {SLOT_TEXT, principal, PRINCIPAL_SIZE}}));
    return principal_check(principal);
}

status op_stakeholder_add(struct call *call)
{
    struct dataset set;
    char principal[PRINCIPAL_SIZE];

    TRY(read_request(call, &set, principal));
    TRY(access_require_of_all_but_owner(call, &set, RIGHT_ADMIN));
    call_detail(call, "%s", principal);
    if (strchr(principal, '*'))
        return fail(INVALID, "a stakeholder is one principal, not a pattern");
    TRY(account_check_principal(call, principal));
    TRY(stake_add(call, &set.id, principal));
    return stakes_changed(call, &set.id);
}

status op_stakeholder_remove(struct call *call)
{
    struct dataset set;
    char principal[PRINCIPAL_SIZE];
    bool recovery = call->session->recovery;

    TRY(read_request(call, &set, principal));
    call_detail(call, "%s%s", principal, recovery ? ", with the recovery key" : "");
    if (!recovery && strcmp(principal, call->session->principal) != 0)
        return fail(DENIED, "only %s itself can withdraw as a stakeholder", principal);
    if (strcmp(principal, set.owner) == 0)
        return fail(
            CONFLICT,
            "the owner cannot withdraw, but can hand the data set over with \"sheaf owner\"");
    TRY(stake_withdraw(call, &set, principal));
    return stakes_changed(call, &set.id);
}

status op_set_owner(struct call *call)
{
    struct dataset set;
    char principal[PRINCIPAL_SIZE];
    bool recovery = call->session->recovery;

    TRY(read_request(call, &set, principal));
    call_detail(call, "from %s to %s%s", set.owner, principal,
                recovery ? ", with the recovery key" : "");
    if (!recovery && strcmp(set.owner, call->session->principal) != 0)
        return fail(DENIED, "only %s can hand over %s", set.owner, dataset_name(&set, "").text);
    if (set.custody > 0)
        return fail(
            CONFLICT,
            "its members have pinned the owner's key, so copy the data to a new data set instead");
    TRY(account_check_principal(call, principal));
    if (strcmp(set.owner, principal) == 0)
        return OK;

    TRY(stake_withdraw(call, &set, set.owner));
    TRY(stake_add(call, &set.id, principal));
    TRY(db_run(call->db, SQL("UPDATE dataset SET owner = ?2 WHERE id = ?1", VAL_RAW(set.id),
                             VAL(principal))));
    return stakes_changed(call, &set.id);
}
