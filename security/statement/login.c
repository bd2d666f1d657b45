/* The canonical forms of logins and signed policies. */
#include "security/statement/login.h"

#define LOGIN_LABEL "sheaf login"
#define RECOVERY_LABEL "sheaf recovery"
#define POLICY_LABEL "sheaf policy"

struct signature login_sign(const struct login_statement *statement, const struct identity *user)
{
    return sign(user, LOGIN_LABEL, SPAN_OF(*statement));
}

bool login_holds(const struct login_statement *statement, const struct sign_public *user,
                 const struct signature *signature)
{
    return signature_holds(signature, user, LOGIN_LABEL, SPAN_OF(*statement));
}

static status encode_policy(struct buffer *out, const struct policy_statement *statement)
{
    buffer_put(out, SPAN_OF(statement->set));
    buffer_put_sized(out, span_of_text(statement->stakeholder));
    buffer_put_u64(out, statement->serial);
    buffer_put_sized(out, statement->text);
    return buffer_status(out);
}

status policy_sign(const struct policy_statement *statement, const struct identity *signer,
                   struct signature *signature)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    TRY(encode_policy(&bytes, statement));
    *signature = sign(signer, POLICY_LABEL, buffer_span(&bytes));
    return OK;
}

status policy_verify(const struct policy_statement *statement, const struct sign_public *signer,
                     const struct signature *signature)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    TRY(encode_policy(&bytes, statement));
    if (!signature_holds(signature, signer, POLICY_LABEL, buffer_span(&bytes)))
        return fail(DENIED, "the policy of %s is not signed for this data set and serial",
                    statement->stakeholder);
    return OK;
}

struct id set_id_of(const struct id *seed, const struct sign_public *holder)
{
    struct {
        struct id seed;
        struct sign_public holder;
    } origin = {*seed, *holder};
    return digest_id("sheaf data set", SPAN_OF(origin));
}

struct signature recovery_sign(const struct login_statement *statement, const struct identity *root)
{
    return sign(root, RECOVERY_LABEL, SPAN_OF(*statement));
}

bool recovery_holds(const struct login_statement *statement, const struct sign_public *root,
                    const struct signature *signature)
{
    return signature_holds(signature, root, RECOVERY_LABEL, SPAN_OF(*statement));
}
