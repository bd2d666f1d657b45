/* Requests that need a signature: creating a data set, setting a policy, certifying keys. */
#include "libclient/control.h"

#include "libclient/keys/set_keys.h"
#include "libclient/session/memory.h"
#include "libclient/session/session.h"
#include "security/statement/login.h"

static status put_policy(struct sheaf *session, json_t *request, const struct id *set,
                         uint64_t serial, struct span policy)
{
    struct policy_statement statement = {*set, session->principal, serial, policy};
    struct signature signature;

    TRY(policy_sign(&statement, session_signer(session), &signature));
    return MESSAGE_PUT(request, {"policy", VAL(policy)}, {"serial", VAL(serial)},
                       {"signature", VAL_RAW(signature)});
}

static status put_custody(struct sheaf *session, json_t *request, const struct id *id,
                          const struct object_name *name, bool fixed, struct custody **custody)
{
    AUTO(buffer_free) struct buffer statement = {0};
    const struct identity *owner;

    TRY(custody_identity(session, &owner));
    TRY(custody_new(id, name, identity_public(owner), custody));
    if (fixed)
        custody_fix(*custody);
    TRY(custody_sign(&statement, *custody, owner));
    return MESSAGE_PUT(request, {"statement", VAL(buffer_span(&statement))});
}

status control_create_set(struct sheaf *session, const char *set, const struct set_options *options,
                          json_t **reply)
{
    json_auto_t *request = NULL;
    struct id seed = random_id();
    struct id id = set_id_of(&seed, &identity_public(session->holder)->sign);
    struct layout layout;
    struct object_name name;
    AUTO(custody_free) struct custody *custody = NULL;

    TRY(set_name_parse(set, &name));
    TRY(request_about(&name, &request));
    TRY(MESSAGE_PUT(request, {"seed", VAL_RAW(seed)}, {"fixed", VAL(options->fixed)},
                    {"retain", VAL(options->retain)}));
    if (options->cache > 0)
        TRY(MESSAGE_PUT(request, {"cache", VAL(options->cache)}));
    if (options->layout) {
        TRY(layout_parse(options->layout, &layout));
        TRY(MESSAGE_PUT(request, {"layout", VAL(options->layout)}));
    }
    if (options->block_size > 0)
        TRY(MESSAGE_PUT(request, {"block_size", VAL(options->block_size)}));
    if (options->policy.length > 0)
        TRY(put_policy(session, request, &id, 1, options->policy));
    if (options->owner_keys)
        TRY(put_custody(session, request, &id, &name, options->fixed, &custody));
    TRY(session_call(session, "set.create", request, reply));
    TRY(memory_forget(&session->config.key, &name));
    return custody ? custody_remember(session, &name, custody) : OK;
}

status control_set_policy(struct sheaf *session, const char *set, struct span policy,
                          json_t **reply)
{
    json_auto_t *request = NULL;
    json_auto_t *current = NULL;
    struct id id;
    uint64_t serial;
    struct object_name name;

    TRY(set_name_parse(set, &name));
    TRY(request_about(&name, &request));
    TRY(session_call(session, "policy.serial", request, &current));
    TRY(MESSAGE_GET(current, {"id", INTO_RAW(id)}, {"serial", INTO(serial)}));
    TRY(put_policy(session, request, &id, serial + 1, policy));
    return session_call(session, "policy.set", request, reply);
}

status control_rotate_signer(struct sheaf *session, json_t **reply)
{
    AUTO(buffer_free) struct buffer certificate = {0};
    json_auto_t *prepared = NULL;
    struct token_key token;
    struct sign_public tls;

    if (!session->recovery)
        return fail(INVALID, "only the recovery key can certify a manager's new keys");
    TRY(SESSION_ASK(session, "signer.prepare", &prepared));
    TRY(MESSAGE_GET(prepared, {"number", INTO(token.number)}, {"token", INTO_RAW(token.key)},
                    {"tls", INTO_RAW(tls)}));
    /* A thief of the old key must not get a number that no later rotation can overtake. */
    if (token.number != session->manager_number + 1)
        return fail(DENIED, "the manager asks for a key number that is not the next");
    token_key_certify(&token, session->recovery);
    TRY(certificate_make(&certificate, session->recovery, &tls, token.number));
    TRY(SESSION_ASK(session, "signer.install", reply, {"token", VAL_RAW(token.certificate)},
                    {"tls", VAL(buffer_span(&certificate))}));
    session->manager_number = token.number;
    session_note_manager_key(&session->config.key, token.number);
    return OK;
}

status control_rotate_master(struct sheaf *session)
{
    TRY(SESSION_ASK(session, "master.begin", NULL));
    for (bool done = false; !done;) {
        json_auto_t *reply = NULL;
        TRY(SESSION_ASK(session, "master.rewrap", &reply));
        TRY(MESSAGE_GET(reply, {"done", INTO(done)}));
    }
    return OK;
}
