/* Reaching a manager, and proving who we are. */
#include "security/statement/login.h"

#include "common/system/clock.h"
#include "libclient/session/memory.h"
#include "libclient/session/session.h"
#include "security/channel/exchange.h"
#include "security/login/kerberos.h"

enum { DIAL_WITHIN = 10 * SECOND };

struct attempt {
    struct sheaf *session;
    struct channel *channel;
    struct patience patience;
    struct login_statement statement;
    json_t *request;
};

void session_note_manager_key(const struct public_key *manager, uint32_t number)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    buffer_put_u32(&bytes, number);
    /* A client without a home must still work. */
    ignore(memory_save((struct memory_key){manager, MEMORY_MANAGER}, &bytes));
}

/* Once a newer key of the manager's has been seen, a stolen older one is of no use against us. */
static status reach(struct endpoint *endpoint, const char *address, const struct public_key *key,
                    struct patience patience, struct channel **channel)
{
    AUTO(buffer_free) struct buffer number = {0};

    TRY(memory_load((struct memory_key){key, MEMORY_MANAGER}, &number));
    uint32_t seen = reader_u32(&(struct reader){buffer_span(&number)});
    struct pin pin = {key->sign, true, MAX(seen, 1U)};
    status result = exchange_dial(endpoint, address, MANAGER_PROTOCOL, &pin, patience, channel);
    if (result == DENIED || result == UNAVAILABLE)
        return fail(result, "cannot %s the manager at %s: %s", result == DENIED ? "trust" : "reach",
                    address, error_text());
    if (result == OK && channel_peer_number(*channel) == PASSING_KEY_NUMBER)
        return fail(UNAVAILABLE, "the manager at %s is being recovered", address);
    if (result == OK && channel_peer_number(*channel) > pin.least_number)
        session_note_manager_key(key, channel_peer_number(*channel));
    return result;
}

static status call(struct channel *channel, const char *op, json_t *request,
                   struct patience patience, json_t **reply)
{
    TRY(exchange_call(channel, op, request, patience, reply));
    return reply_status(*reply);
}

status client_probe(const char *address, const struct public_key *key, char service[PRINCIPAL_SIZE])
{
    AUTO(identity_free) struct identity *holder = NULL;
    AUTO(endpoint_free) struct endpoint *endpoint = NULL;
    AUTO(channel_free) struct channel *channel = NULL;
    struct patience patience = {clock_steady() + DIAL_WITHIN, -1};
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    TRY(net_check(address));
    TRY(identity_generate(&holder));
    TRY(endpoint_new(holder, (struct span){0}, &endpoint));
    TRY(reach(endpoint, address, key, patience, &channel));
    TRY(call(channel, "hello", request, patience, &reply));
    return MESSAGE_GET(reply, {"service", {SLOT_TEXT, service, PRINCIPAL_SIZE}});
}

static status ask_to_log_in(struct attempt *attempt, json_t **reply)
{
    status result = call(attempt->channel, "login", attempt->request, attempt->patience, reply);

    attempt->session->told_to_wait |= json_object_get(*reply, "again") != NULL;
    return result;
}

static status prove_by_key(struct attempt *attempt)
{
    const struct sheaf *session = attempt->session;
    struct signature signature = login_sign(&attempt->statement, session->user);

    TRY(MESSAGE_PUT(attempt->request, {"signature", VAL_RAW(signature)}));
    if (session->grant.grant)
        return MESSAGE_PUT(attempt->request, {"method", VAL("grant")},
                           {"grant", VAL(buffer_span(&session->grant.chain))});
    return MESSAGE_PUT(attempt->request, {"method", VAL("key")},
                       {"key", VAL_RAW(identity_public(session->user)->sign)});
}

static status prove_by_x509(struct attempt *attempt)
{
    AUTO(buffer_free) struct buffer chain = {0};
    AUTO(buffer_free) struct buffer proof = {0};

    TRY(x509_prove(attempt->session->certificate, &attempt->statement, &chain, &proof));
    return MESSAGE_PUT(attempt->request, {"method", VAL("x509")},
                       {"certificates", VAL(buffer_span(&chain))},
                       {"proof", VAL(buffer_span(&proof))});
}

static status prove_by_kerberos(struct attempt *attempt)
{
    AUTO(kerberos_login_free) struct kerberos_login *login = NULL;
    AUTO(kerberos_answer_free) struct kerberos_answer answer = {0};
    AUTO(buffer_free) struct buffer token = {0};
    AUTO(buffer_free) struct buffer proof = {0};
    json_auto_t *reply = NULL;
    const char *service = attempt->session->config.service;

    /* From the config, lest a manager have us fetch it a ticket for some other service. */
    if (!*service)
        return fail(
            DENIED,
            "the config names no Kerberos \"service\": if the manager takes Kerberos logins, "
            "run \"sheaf connect\" again");
    TRY(kerberos_initiate(service, &login, &token));
    TRY(MESSAGE_PUT(attempt->request, {"method", VAL("krb5")},
                    {"token", VAL(buffer_span(&token))}));
    TRY(ask_to_log_in(attempt, &reply));
    TRY(MESSAGE_GET(reply, {"token", INTO(answer.token)}, {"proof", INTO(answer.proof)}));
    TRY(kerberos_prove(login, &answer, &attempt->statement, &proof));
    json_object_del(attempt->request, "token");
    return MESSAGE_PUT(attempt->request, {"proof", VAL(buffer_span(&proof))});
}

static status log_in(struct attempt *attempt, char principal[PRINCIPAL_SIZE])
{
    const struct sheaf *session = attempt->session;
    json_auto_t *reply = NULL;

    attempt->statement = (struct login_statement){*channel_binding(attempt->channel),
                                                  identity_public(session->holder)->box};
    TRY(MESSAGE_PUT(attempt->request, {"box", VAL_RAW(attempt->statement.box)}));
    TRY(session->options[SESSION_KERBEROS] ? prove_by_kerberos(attempt)
        : session->certificate             ? prove_by_x509(attempt)
                                           : prove_by_key(attempt));
    if (session->recovery) {
        struct signature signature = recovery_sign(&attempt->statement, session->recovery);
        TRY(MESSAGE_PUT(attempt->request, {"recovery", VAL_RAW(signature)}));
    }
    TRY(ask_to_log_in(attempt, &reply));
    return MESSAGE_GET(reply, {"principal", {SLOT_TEXT, principal, PRINCIPAL_SIZE}});
}

static status dial_one(struct sheaf *session, const char *address, char principal[PRINCIPAL_SIZE],
                       bool *reached)
{
    AUTO(channel_free) struct channel *channel = NULL;
    json_auto_t *request = json_object();
    struct patience patience = {clock_steady() + DIAL_WITHIN, session->interrupt_fd};

    TRY(reach(session->endpoint, address, &session->config.key, patience, &channel));
    *reached = true;
    TRY(log_in(&(struct attempt){session, channel, patience, .request = request}, principal));
    session->manager_number = channel_peer_number(channel);
    session->channel = TAKE(channel);
    return OK;
}

status session_dial(struct sheaf *session, char principal[PRINCIPAL_SIZE])
{
    const struct client_config *config = &session->config;
    status result = UNAVAILABLE;

    session->told_to_wait = false;
    for (size_t i = 0; i < config->manager_count; i++) {
        /* One that is not trusted may only be late in taking up new keys. */
        bool reached = false;
        result = dial_one(session, config->managers[session->manager], principal, &reached);
        if (result != UNAVAILABLE && (result != DENIED || reached))
            break;
        session->manager = (session->manager + 1) % config->manager_count;
    }
    return result;
}
