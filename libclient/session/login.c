/* Reaching a manager, and proving who we are. */
#include "security/login.h"

#include "common/system/clock.h"
#include "libclient/session/session.h"
#include "security/channel/exchange.h"

enum { DIAL_WITHIN = 10 * SECOND };

static status reach(struct endpoint *endpoint, const char *address, const struct public_key *key,
                    struct patience patience, struct channel **channel)
{
    struct pin pin = {key->sign, true};
    status result = exchange_dial(endpoint, address, MANAGER_PROTOCOL, &pin, patience, channel);
    if (result == OK || result == INTERRUPTED)
        return result;
    return fail(result, "cannot %s the manager at %s: %s", result == DENIED ? "trust" : "reach",
                address, error_text());
}

status client_probe(const char *address, const struct public_key *key)
{
    AUTO(identity_free) struct identity *holder = NULL;
    AUTO(endpoint_free) struct endpoint *endpoint = NULL;
    AUTO(channel_free) struct channel *channel = NULL;

    TRY(net_check(address));
    TRY(identity_generate(&holder));
    TRY(endpoint_new(holder, (struct span){0}, &endpoint));
    return reach(endpoint, address, key, (struct patience){clock_steady() + DIAL_WITHIN, -1},
                 &channel);
}

static status log_in(struct sheaf *session, struct channel *channel, struct patience patience,
                     char principal[PRINCIPAL_SIZE])
{
    struct login_statement statement = {*channel_binding(channel),
                                        identity_public(session->holder)->box};
    struct signature signature = login_sign(&statement, session->user);
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    TRY(MESSAGE_PUT(request, {"method", VAL("key")}, {"box", VAL_RAW(statement.box)},
                    {"key", VAL_RAW(identity_public(session->user)->sign)},
                    {"signature", VAL_RAW(signature)}));
    TRY(exchange_call(channel, "login", request, patience, &reply));
    TRY(reply_status(reply));
    return MESSAGE_GET(reply, {"principal", {SLOT_TEXT, principal, PRINCIPAL_SIZE}});
}

static status dial_one(struct sheaf *session, const char *address, char principal[PRINCIPAL_SIZE])
{
    AUTO(channel_free) struct channel *channel = NULL;
    struct patience patience = {clock_steady() + DIAL_WITHIN, session->interrupt_fd};

    TRY(reach(session->endpoint, address, &session->config.key, patience, &channel));
    TRY(log_in(session, channel, patience, principal));
    session->channel = TAKE(channel);
    return OK;
}

status session_dial(struct sheaf *session, char principal[PRINCIPAL_SIZE])
{
    const struct client_config *config = &session->config;
    status result = UNAVAILABLE;

    for (size_t i = 0; result == UNAVAILABLE && i < config->manager_count; i++) {
        result = dial_one(session, config->managers[session->manager], principal);
        if (result == UNAVAILABLE)
            session->manager = (session->manager + 1) % config->manager_count;
    }
    return result;
}
