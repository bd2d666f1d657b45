/* Checking sessions against the catalog and the certificate authorities. */
#include "daemons/manager/rights/standing.h"

#include "common/base/text.h"
#include "daemons/manager/rights/revocation.h"

const char *user_of(const char *principal)
{
    return auth_of_principal(principal) == AUTH_KEY ? strchr(principal, ':') + 1 : NULL;
}

status user_find(struct db *db, const char *name, struct public_key *key, bool *admin)
{
    struct public_key unused;
    return OR_ELSE(
        DB_ROW(db, SQL("SELECT key, admin FROM account WHERE name = ?1 AND removed = 0", VAL(name)),
               INTO_RAW(*(key ? key : &unused)), INTO(*admin)),
        NOT_FOUND, "there is no user %s", name);
}

static status check_grant(struct call *call, const struct grant *grant)
{
    bool revoked;

    if (call->now >= grant_last(grant)->expires)
        return fail(DENIED, "the grant has expired");
    TRY(OR_ELSE(DB_ROW(call->db, SQL("SELECT 1 FROM issued_grant WHERE id = ?1",
                                     VAL_RAW(grant->links[0].id))),
                DENIED, "the grant has been revoked, or was not issued here"));
    for (size_t i = 0; i < grant->link_count; i++) {
        TRY(db_exists(call->db,
                      SQL("SELECT 1 FROM revoked_link WHERE issued_grant = ?1 AND link = ?2",
                          VAL_RAW(grant->links[0].id), VAL_RAW(grant->links[i].id)),
                      &revoked));
        if (revoked)
            return fail(DENIED, "the grant %s has been revoked", grant_name(grant, i).text);
    }
    return OK;
}

status standing_begin(struct call *call)
{
    struct session *session = call->session;

    session->id = random_id();
    return db_run(call->db,
                  SQL("INSERT INTO login VALUES (?1, ?2, ?3, ?4, 0) ON CONFLICT (holder)"
                      " DO UPDATE SET session = ?2, run = ?3, principal = ?4, revoked = 0",
                      VAL_RAW(session->holder), VAL_RAW(session->id),
                      VAL_RAW(call->manager->seat.run), VAL(session->principal)));
}

status standing_check(struct call *call, unsigned *roles)
{
    const struct session *session = call->session;
    const char *name = user_of(session->principal);
    struct public_key key;
    bool admin = false;
    bool revoked = true;

    /* A request that was held up on an older connection must not undo what a newer one has done. */
    if (call->now < session->until)
        TRY(OR_ELSE(DB_ROW(call->db,
                           SQL("SELECT revoked FROM login WHERE holder = ?1 AND session = ?2",
                               VAL_RAW(session->holder), VAL_RAW(session->id)),
                           INTO(revoked)),
                    UNAVAILABLE, "another connection has taken this one's place"));
    if (revoked)
        return fail(DENIED, "the login of %s has expired or was revoked: log in again",
                    session->principal);
    if (name)
        TRY(OR_ELSE(user_find(call->db, name, &key, &admin), DENIED, "the user %s has been removed",
                    name));
    if (session->grant) {
        *roles = ROLE_GRANTEE;
        return check_grant(call, session->grant);
    }
    if (name && !SAME(key.sign, session->signer))
        return fail(DENIED, "the user %s has a new key", name);
    *roles = admin ? ROLE_USER | ROLE_ADMIN : ROLE_USER;
    return OK;
}

status standing_check_room(const struct session *session)
{
    const struct session *other;
    size_t count = 0;

    TAILQ_FOREACH (other, &session->manager->sessions, next)
        count += !other->ended && other->role == (session->grant ? ROLE_GRANTEE : ROLE_USER) &&
                 strcmp(other->principal, session->principal) == 0;
    if (count >= SESSIONS_OF_ONE_MAX)
        return fail(UNAVAILABLE, "%s has %d sessions already%s", session->principal,
                    SESSIONS_OF_ONE_MAX, session->grant ? " under its grants" : "");
    return OK;
}

status standing_verify_chain(struct manager *manager, struct session *session)
{
    int64_t expires;

    if (!manager->logins.authorities)
        return fail(DENIED, "this manager does not take X.509 logins");
    TRY(x509_verify_chain(manager->logins.authorities, buffer_span(&session->chain),
                          session->principal, &expires));
    session->until = MIN(session->until, expires);
    return OK;
}

/* Its tokens may outlive its session, so they are found by their leases. */
static status void_x509_tokens(struct call *call)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT DISTINCT principal FROM token"
                              " WHERE expires > ?1 AND substr(principal, 1, 5) = 'x509:'",
                              VAL(call->now)));
    char principal[PRINCIPAL_SIZE];

    while (ROWS_NEXT(&rows, INTO_TEXT(principal)))
        TRY(revocation_add_subject(call, principal));
    return rows.result;
}

status standing_review(struct call *call)
{
    struct session *session;

    TAILQ_FOREACH (session, &call->manager->sessions, next) {
        if (!session->ended && session->role != ROLE_STRANGER && session->chain.length > 0 &&
            standing_verify_chain(call->manager, session) != OK)
            session->until = 0;
    }
    return void_x509_tokens(call);
}
