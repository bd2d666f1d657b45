/* Users who log in with a key. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/rights/standing.h"

status account_check_principal(struct call *call, const char *principal)
{
    bool admin;
    TRY(principal_check(principal));
    const char *name = user_of(principal);
    return name ? user_find(call->db, name, NULL, &admin) : OK;
}

status account_bind(struct db *db, const char *name, const struct public_key *key, bool admin)
{
    TRY(name_check("user", name));
    status bound =
        db_run(db, SQL("INSERT INTO account VALUES (?1, ?2, ?3, ?4, 0) ON CONFLICT (name)"
                       " DO UPDATE SET key = ?2, signer = ?3, admin = greatest(account.admin, ?4), "
                       "removed = 0",
                       VAL(name), VAL_RAW(*key), VAL_RAW(key->sign), VAL(admin)));
    return bound == CONFLICT ? fail(CONFLICT, "that key belongs to another user") : bound;
}

/* Ends all that was done in a principal's name: its grants, its transfers and its tokens. */
static status cut_off(struct call *call, const char *principal)
{
    TRY(db_run(call->db, SQL("DELETE FROM issued_grant WHERE issuer = ?1", VAL(principal))));
    TRY(db_run(call->db, SQL("UPDATE lease SET expires = 0 WHERE principal = ?1", VAL(principal))));
    return revocation_add_subject(call, principal);
}

status op_user_add(struct call *call)
{
    char name[NAME_SIZE];
    struct public_key key;
    bool admin = false;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)},
                    {"admin", INTO(admin), OPTIONAL}));
    TRY(text_format(call->object, sizeof call->object, "user:%s", name));
    call_detail(call, "%s%s", public_key_word(&key).text, admin ? ", as an administrator" : "");

    struct public_key known = key;
    TRY(if_any(DB_ROW(call->db, SQL("SELECT key FROM account WHERE name = ?1", VAL(name)),
                      INTO_RAW(known))));
    /* Policies name users, so whoever could give a name a new key could take its rights. */
    if (!SAME(known, key)) {
        if (!call->session->recovery)
            return fail(CONFLICT,
                        "the name %s is bound to another key: its user can change that with "
                        "\"sheaf rekey\", and otherwise it takes the recovery key",
                        name);
        TRY(cut_off(call, call->object));
        TRY(audit_override(call, call->object));
    }
    return account_bind(call->db, name, &key, admin);
}

status op_user_rekey(struct call *call)
{
    const char *principal = call->session->principal;
    struct public_key key;

    TRY(MESSAGE_GET(call->request, {"key", INTO_RAW(key)}));
    TEXT_COPY(call->object, principal);
    call_detail(call, "%s", public_key_word(&key).text);
    if (!user_of(principal))
        return fail(INVALID, "%s does not log in with a key", principal);
    TRY(cut_off(call, principal));
    return account_bind(call->db, user_of(principal), &key, false);
}

/* Whether a Kerberos or X.509 principal can log in again is its authority's word. */
static status end_logins(struct call *call, const char *principal)
{
    TRY(principal_check(principal));
    return db_run(call->db,
                  SQL("UPDATE login SET revoked = 1 WHERE principal = ?1", VAL(principal)));
}

status op_user_remove(struct call *call)
{
    char name[PRINCIPAL_SIZE];
    const char *principal = call->object;
    bool admin;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}));
    TRY(text_format(call->object, PRINCIPAL_SIZE, strchr(name, ':') ? "%s" : "user:%s", name));
    if (strcmp(principal, call->session->principal) == 0)
        return fail(CONFLICT, "an administrator cannot remove itself");
    const char *user = user_of(principal);
    if (user) {
        TRY(user_find(call->db, user, NULL, &admin));
        TRY(db_run(call->db,
                   SQL("UPDATE account SET removed = 1, admin = 0 WHERE name = ?1", VAL(user))));
    } else {
        TRY(end_logins(call, principal));
    }
    return cut_off(call, principal);
}

status op_user_list(struct call *call)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT name, key, admin FROM account WHERE removed = 0 ORDER BY name"));
    json_t *users = message_array(call->reply, "users");
    char name[NAME_SIZE];
    struct public_key key;
    bool admin;

    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO_RAW(key), INTO(admin)))
        TRY(MESSAGE_APPEND(users, {"name", VAL(name)}, {"key", VAL_RAW(key)},
                           {"admin", VAL(admin)}));
    return rows.result;
}
