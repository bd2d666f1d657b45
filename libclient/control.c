/* Requests that need the user's signature: creating a data set, and setting a policy. */
#include "libclient/control.h"

#include "libclient/session/session.h"
#include "security/login.h"

static status request_about_set(const char *text, json_t **request)
{
    struct object_name name;

    TRY(object_name_parse_in_set(text, &name));
    if (*name.path)
        return fail(INVALID, "\"%s\" is not a data set: write TENANT/SET", text);
    return request_about(&name, request);
}

static status put_policy(struct sheaf *session, json_t *request, const struct id *set,
                         uint64_t serial, struct span policy)
{
    struct policy_statement statement = {*set, session->principal, serial, policy};
    struct signature signature;

    TRY(policy_sign(&statement, session->user, &signature));
    return MESSAGE_PUT(request, {"policy", VAL(policy)}, {"serial", VAL(serial)},
                       {"signature", VAL_RAW(signature)});
}

status control_create_set(struct sheaf *session, const char *set, const struct set_options *options,
                          json_t **reply)
{
    json_auto_t *request = NULL;
    struct id seed = random_id();
    struct id id = set_id_of(&seed, &identity_public(session->holder)->sign);
    struct layout layout;

    TRY(request_about_set(set, &request));
    TRY(MESSAGE_PUT(request, {"seed", VAL_RAW(seed)}));
    if (options->layout) {
        TRY(layout_parse(options->layout, &layout));
        TRY(MESSAGE_PUT(request, {"layout", VAL(options->layout)}));
    }
    if (options->block_size > 0)
        TRY(MESSAGE_PUT(request, {"block_size", VAL(options->block_size)}));
    if (options->policy.length > 0)
        TRY(put_policy(session, request, &id, 1, options->policy));
    return session_call(session, "set.create", request, reply);
}

status control_set_policy(struct sheaf *session, const char *set, struct span policy,
                          json_t **reply)
{
    json_auto_t *request = NULL;
    json_auto_t *current = NULL;
    struct id id;
    uint64_t serial;

    TRY(request_about_set(set, &request));
    TRY(session_call(session, "policy.serial", request, &current));
    TRY(MESSAGE_GET(current, {"id", INTO_RAW(id)}, {"serial", INTO(serial)}));
    TRY(put_policy(session, request, &id, serial + 1, policy));
    return session_call(session, "policy.set", request, reply);
}
