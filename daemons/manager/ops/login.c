/* Logging in: by key, Kerberos, X.509 or grant. Each way proves that it sees this very channel. */
#include "security/statement/login.h"

#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/rights/standing.h"

static status check_signature(struct call *call, const struct login_statement *statement)
{
    struct signature signature;

    TRY(MESSAGE_GET(call->request, {"signature", INTO_RAW(signature)}));
    if (!login_holds(statement, &call->session->signer, &signature))
        return fail(DENIED, call->session->grant ? "the grant is for another key than this login's"
                                                 : "the login is not signed for this connection");
    return OK;
}

static status by_key(struct call *call, const struct login_statement *statement)
{
    struct session *session = call->session;
    char name[NAME_SIZE];

    TRY(MESSAGE_GET(call->request, {"key", INTO_RAW(session->signer)}));
    TRY(check_signature(call, statement));
    TRY(OR_ELSE(
        DB_ROW(call->db,
               SQL("SELECT name FROM account WHERE signer = ?1 AND removed = 0",
                   VAL_RAW(session->signer)),
               INTO_TEXT(name)),
        DENIED,
        "no user has this key: ask an administrator to add it with \"sheaf-admin user add\""));
    return text_format(session->principal, sizeof session->principal, "user:%s", name);
}

static status by_grant(struct call *call, const struct login_statement *statement)
{
    AUTO(buffer_free) struct buffer chain = {0};
    struct session *session = call->session;

    TRY(MESSAGE_GET(call->request, {"grant", INTO(chain)}));
    TRY(grant_decode(buffer_span(&chain), &session->grant));
    session->signer = grant_last(session->grant)->holder.sign;
    session->grant_name = grant_name(session->grant, session->grant->link_count - 1);
    TRY(check_signature(call, statement));

    /* The first link's id is a digest of all that it says, so the catalog vouches for all that. */
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT issuer, certificates FROM issued_grant WHERE id = ?1",
                           VAL_RAW(session->grant->links[0].id)),
                       INTO_TEXT(session->principal), INTO(session->chain)),
                DENIED, "the grant has been revoked, or was not issued here"));
    call->in_set = true;
    call->set = session->grant->set;
    return session->chain.length > 0 ? standing_verify_chain(call->manager, session) : OK;
}

static status by_x509(struct call *call, const struct login_statement *statement)
{
    AUTO(buffer_free) struct buffer proof = {0};
    struct session *session = call->session;

    TRY(MESSAGE_GET(call->request, {"certificates", INTO(session->chain)}, {"proof", INTO(proof)}));
    TRY(standing_verify_chain(call->manager, session));
    return x509_verify_proof(buffer_span(&session->chain), statement, buffer_span(&proof));
}

/* In two rounds. The first leaves the session without a principal. */
static status by_kerberos(struct call *call, const struct login_statement *statement)
{
    AUTO(buffer_free) struct buffer sent = {0};
    AUTO(kerberos_answer_free) struct kerberos_answer answer = {0};
    struct session *session = call->session;
    int64_t lasts;

    if (!call->manager->logins.kerberos)
        return fail(DENIED, "this manager does not take Kerberos logins");
    if (!session->kerberos) {
        TRY(MESSAGE_GET(call->request, {"token", INTO(sent)}));
        TRY(kerberos_accept(call->manager->logins.kerberos, buffer_span(&sent), statement,
                            &session->kerberos, &answer));
        return MESSAGE_PUT(call->reply, {"token", VAL(buffer_span(&answer.token))},
                           {"proof", VAL(buffer_span(&answer.proof))});
    }
    TRY(MESSAGE_GET(call->request, {"proof", INTO(sent)}));
    TRY(kerberos_conclude(session->kerberos, buffer_span(&sent), statement, session->principal,
                          &lasts));
    session->until = call->now + lasts;
    return OK;
}

static const struct method {
    const char *name;
    enum auth auth;
    status (*prove)(struct call *call, const struct login_statement *statement);
} methods[] = {
    {"key", AUTH_KEY, by_key},
    {"grant", AUTH_KEY, by_grant},
    {"krb5", AUTH_KRB5, by_kerberos},
    {"x509", AUTH_X509, by_x509},
};

static status prove(struct call *call, const struct login_statement *statement)
{
    char name[NAME_SIZE];

    TRY(MESSAGE_GET(call->request, {"method", INTO_TEXT(name)}));
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        if (strcmp(name, methods[i].name) != 0)
            continue;
        call->session->auth = methods[i].auth;
        return methods[i].prove(call, statement);
    }
    return fail(DENIED, "this manager does not take logins by %s", name);
}

static status take_recovery(struct call *call, const struct login_statement *statement)
{
    struct signature signature;

    if (!json_object_get(call->request, "recovery"))
        return OK;
    TRY(MESSAGE_GET(call->request, {"recovery", INTO_RAW(signature)}));
    if (!recovery_holds(statement, &call->manager->keyring->root.sign, &signature))
        return fail(DENIED, "that is not this cluster's recovery key");
    call->session->recovery = true;
    call_detail(call, "with the recovery key");
    return OK;
}

status op_login(struct call *call)
{
    struct session *session = call->session;
    struct login_statement statement = {*channel_binding(session->channel)};
    unsigned roles;

    TRY(MESSAGE_GET(call->request, {"box", INTO_RAW(statement.box)}));
    session->box = statement.box;
    session->holder = session->signer = *channel_peer(session->channel);
    session->until = NEVER;
    TRY(prove(call, &statement));
    if (!*session->principal)
        return OK;

    TRY(standing_begin(call));
    TRY(standing_check(call, &roles));
    TRY(standing_check_room(call->session));
    TRY(take_recovery(call, &statement));
    TRY(leases_attach(call));
    TEXT_COPY(call->object, net_host_text(&session->peer).text);
    TRY(audit_request(call, OK));
    return MESSAGE_PUT(call->reply, {"principal", VAL(session->principal)});
}

status op_login_done(struct call *call)
{
    struct session *session = call->session;

    if (*session->principal) {
        session->role = session->grant ? ROLE_GRANTEE : ROLE_USER;
        call->manager->stranger_count--;
    }
    return OK;
}

status op_hello(struct call *call)
{
    return MESSAGE_PUT(call->reply, {"service", VAL(call->manager->settings.kerberos.service)});
}

/* Tells a client with transfers open whether to ask again about its rights to them. */
status op_ping(struct call *call)
{
    struct session *session = call->session;
    struct id subject = subject_of(session->principal);
    bool revoked;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM revocation WHERE serial > ?1 AND (scope = ?2"
                      " OR scope IN (SELECT dataset FROM lease WHERE holder = ?3))",
                      VAL(session->pinged_serial), VAL_RAW(subject), VAL_RAW(session->holder)),
                  &revoked));
    TRY(revocation_latest(call->db, &session->pinged_serial));
    return MESSAGE_PUT(call->reply, {"revoked", VAL(revoked)});
}
