/* Users who log in with a key. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/revocation.h"

#define USER_PREFIX "user:"

static const char *user_of(const char *principal)
{
    return auth_of_principal(principal) == AUTH_KEY ? principal + strlen(USER_PREFIX) : NULL;
}

static status find_user(struct call *call, const char *name, bool *admin)
{
    return OR_ELSE(
        DB_ROW(call->db,
               SQL("SELECT admin FROM account WHERE name = ?1 AND removed = 0", VAL(name)),
               INTO(*admin)),
        NOT_FOUND, "there is no user %s", name);
}

status account_roles(struct call *call, unsigned *roles)
{
    const char *name = user_of(call->session->principal);
    bool admin = false;

    if (name)
        TRY(OR_ELSE(find_user(call, name, &admin), DENIED, "the user %s has been removed", name));
    *roles = admin ? ROLE_USER | ROLE_ADMIN : ROLE_USER;
    return OK;
}

status account_check_principal(struct call *call, const char *principal)
{
    bool admin;
    TRY(principal_check(principal));
    const char *name = user_of(principal);
    return name ? find_user(call, name, &admin) : OK;
}

status account_add(struct db *db, const char *name, const struct public_key *key, bool admin)
{
    struct public_key known;

    TRY(name_check("user", name));
    status found =
        DB_ROW(db, SQL("SELECT key FROM account WHERE name = ?1", VAL(name)), INTO_RAW(known));
    /* Policies name users, so whoever could give a name a new key could take its rights. */
    if (found == OK && !SAME(known, *key))
        return fail(CONFLICT, "the name %s is bound to another key for good: choose another name",
                    name);
    TRY(if_any(found));

    status added = db_run(db, SQL("INSERT INTO account VALUES (?1, ?2, ?3, ?4, 0)"
                                  " ON CONFLICT (name) DO UPDATE SET removed = 0",
                                  VAL(name), VAL_RAW(*key), VAL_RAW(key->sign), VAL(admin)));
    return added == CONFLICT ? fail(CONFLICT, "that key belongs to another user") : added;
}

status op_user_add(struct call *call)
{
    char name[NAME_SIZE];
    struct public_key key;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)}));
    return account_add(call->db, name, &key, false);
}

status op_user_remove(struct call *call)
{
    char name[NAME_SIZE];
    char principal[PRINCIPAL_SIZE];
    bool admin;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}));
    TRY(find_user(call, name, &admin));
    TRY(text_format(principal, sizeof principal, USER_PREFIX "%s", name));
    if (strcmp(principal, call->session->principal) == 0)
        return fail(CONFLICT, "an administrator cannot remove itself");
    TRY(db_run(call->db,
               SQL("UPDATE account SET removed = 1, admin = 0 WHERE name = ?1", VAL(name))));
    TRY(db_run(call->db, SQL("UPDATE lease SET expires = 0 WHERE principal = ?1", VAL(principal))));

    struct id subject = subject_of(principal);
    return revocation_add(call, &subject);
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
