/* Logging in. */
#include "security/login.h"

#include "common/base/text.h"
#include "daemons/manager/lease.h"
#include "daemons/manager/ops/ops.h"

static status log_in_by_key(struct call *call, const struct login_statement *statement)
{
    struct session *session = call->session;
    struct signature signature;
    char name[NAME_SIZE];

    TRY(MESSAGE_GET(call->request, {"key", INTO_RAW(session->signer)},
                    {"signature", INTO_RAW(signature)}));
    if (!login_holds(statement, &session->signer, &signature))
        return fail(DENIED, "the login is not signed for this connection");
    TRY(OR_ELSE(
        DB_ROW(call->db,
               SQL("SELECT name FROM account WHERE signer = ?1 AND removed = 0",
                   VAL_RAW(session->signer)),
               INTO_TEXT(name)),
        DENIED,
        "no user has this key: ask an administrator to add it with \"sheaf-admin user add\""));
    return text_format(session->principal, sizeof session->principal, "user:%s", name);
}

status op_login(struct call *call)
{
    struct session *session = call->session;
    struct login_statement statement = {*channel_binding(session->channel)};
    char method[NAME_SIZE];

    TRY(MESSAGE_GET(call->request, {"method", INTO_TEXT(method)},
                    {"box", INTO_RAW(statement.box)}));
    session->holder = *channel_peer(session->channel);
    session->box = statement.box;
    if (strcmp(method, "key") != 0)
        return fail(DENIED, "this manager does not take logins by %s", method);
    TRY(log_in_by_key(call, &statement));
    TRY(leases_attach(call));
    return MESSAGE_PUT(call->reply, {"principal", VAL(session->principal)});
}

status op_login_done(struct call *call)
{
    call->session->role = ROLE_USER;
    call->manager->stranger_count--;
    return OK;
}

status op_ping(struct call *call)
{
    return MESSAGE_PUT(call->reply, {"now", VAL(call->now)});
}
