/* Requests to the manager. Each has a name, so it can be repeated at any manager and happen once.
 */
#include "common/log/trace.h"
#include "common/system/clock.h"
#include "libclient/session/session.h"
#include "security/channel/exchange.h"

#include <poll.h>

struct manner {
    const char *op;
    bool seen_out; /* an interrupt does not stop the wait for its reply */
    bool once;     /* not worth a new connection */
    int64_t reply_within;
};

status session_check(const struct sheaf *session)
{
    return session->interrupted ? fail(INTERRUPTED, "interrupted") : OK;
}

static const struct manner manners[] = {
    /* Whether a commit happened must be known, and a lease should end even after an interrupt. */
    {"write.commit", .seen_out = true, .reply_within = 10 * MINUTE},
    {"edit.commit", .seen_out = true, .reply_within = 10 * MINUTE},
    {"lease.end", .seen_out = true, .once = true, .reply_within = 2 * SECOND},
    {"damage.report", .once = true, .reply_within = 2 * SECOND},
    {"tier.set", .reply_within = 10 * MINUTE},
    {"retain.set", .reply_within = 10 * MINUTE},
    {"name.move", .reply_within = 10 * MINUTE},
    {"name.remove", .reply_within = 10 * MINUTE},
};

static struct manner manner_of(const char *op)
{
    struct manner manner = {op};
    for (size_t i = 0; i < COUNT_OF(manners); i++) {
        if (strcmp(manners[i].op, op) == 0)
            manner = manners[i];
    }
    if (manner.reply_within == 0)
        manner.reply_within = RETURN_WITHIN;
    return manner;
}

static status ensure_connection(struct sheaf *session, bool may_dial)
{
    char principal[PRINCIPAL_SIZE];

    /* The manager never speaks first, so input means that it has hung up. */
    if (session->channel &&
        poll(&(struct pollfd){channel_fd(session->channel), POLLIN, 0}, 1, 0) > 0)
        channel_free(&session->channel);
    if (session->channel)
        return OK;
    session->dials += may_dial;
    return may_dial ? session_dial(session, principal) : fail(UNAVAILABLE, "not connected");
}

/* `*sent` tells whether the manager may have acted on the request. */
static status attempt(struct sheaf *session, const struct manner *manner, json_t *request,
                      json_t **reply, bool *sent)
{
    LOCKED(&session->lock);
    TRY(ensure_connection(session, !manner->once));

    struct patience patience = {clock_steady() + manner->reply_within,
                                manner->seen_out ? -1 : session->interrupt_fd};
    *sent = true;
    uint64_t lifeline = trace_begin(manner->op, "manager", 0);
    status result = exchange_call(session->channel, manner->op, request, patience, reply);
    trace_stage(lifeline, result != OK                              ? STAGE_FAILED
                          : strcmp(manner->op, "write.commit") == 0 ? STAGE_COMMITTED
                                                                    : STAGE_RECEIVED);
    if (result == OK && json_object_get(*reply, "again")) {
        result =
            fail(UNAVAILABLE, "%s", reply_status(*reply) == OK ? "it is leaving" : error_text());
        json_decref(TAKE(*reply));
    }
    if (result != OK) {
        channel_free(&session->channel);
        session->manager = (session->manager + 1) % session->config.manager_count;
    }
    return result == UNAVAILABLE ? fail(result, "lost the manager: %s", error_text()) : result;
}

status session_call(struct sheaf *session, const char *op, json_t *request, json_t **reply)
{
    struct manner manner = manner_of(op);
    int64_t deadline = clock_steady() + RETURN_WITHIN;
    size_t tries = 0;
    json_auto_t *answer = NULL;
    bool sent = false;

    if (!session->connected)
        return fail(INVALID, "the session is not connected");
    struct id name = random_id();
    TRY(MESSAGE_PUT(request, {"attempt", VAL_RAW(name)}));
    for (;;) {
        if (!manner.once)
            TRY(session_check(session));
        status result = attempt(session, &manner, request, &answer, &sent);
        if (result == OK)
            break;
        /* One manager that hangs must not use up the time of the others. */
        bool all_tried = ++tries >= session->config.manager_count;
        if (result != UNAVAILABLE || manner.once || (all_tried && clock_steady() >= deadline))
            return sent && result != INTERRUPTED
                       ? fail(result, "%s; the request may or may not have taken effect",
                              error_text())
                       : result;
        clock_sleep(RETRY_PAUSE);
    }
    TRY(reply_status(answer));
    if (json_object_get(answer, "journalled"))
        session->unjournalled = json_is_false(json_object_get(answer, "journalled"));
    if (reply)
        *reply = TAKE(answer);
    return OK;
}

bool session_is_unjournalled(const struct sheaf *session)
{
    return session->unjournalled;
}

status session_ask(struct sheaf *session, const char *op, json_t **reply,
                   const struct field_out *fields, size_t count)
{
    json_auto_t *request = json_object();
    TRY(message_put(request, fields, count));
    return session_call(session, op, request, reply);
}

status request_about(const struct object_name *name, json_t **request)
{
    *request = json_object();
    return MESSAGE_PUT(*request, {"tenant", VAL(name->tenant)}, {"set", VAL(name->set)},
                       {"path", VAL_PATH(name->path)});
}
