/* The four steps of a Kerberos login, on MIT's GSSAPI. */
#include "security/login/kerberos.h"

#include "common/base/text.h"

#include <gssapi/gssapi_ext.h>
#include <gssapi/gssapi_krb5.h>

#define CLIENT_LABEL "sheaf kerberos client"
#define MANAGER_LABEL "sheaf kerberos manager"

enum { NEEDED_FLAGS = GSS_C_MUTUAL_FLAG | GSS_C_INTEG_FLAG };

struct kerberos_service {
    gss_cred_id_t credential;
};

struct kerberos_login {
    gss_ctx_id_t context;
    gss_name_t peer;
    OM_uint32 seconds;
};

struct outcome {
    OM_uint32 major, minor;
};

static void release_buffer(gss_buffer_desc *buffer)
{
    OM_uint32 minor;
    gss_release_buffer(&minor, buffer);
}

static void release_name(gss_name_t *name)
{
    OM_uint32 minor;
    gss_release_name(&minor, name);
}

static gss_buffer_desc borrow(struct span bytes)
{
    return (gss_buffer_desc){bytes.length, (void *)bytes.data};
}

static status keep(struct buffer *out, const gss_buffer_desc *bytes)
{
    buffer_put(out, (struct span){bytes->value, bytes->length});
    return buffer_status(out);
}

static status explain(status code, const char *what, struct outcome outcome)
{
    AUTO(release_buffer) gss_buffer_desc text = GSS_C_EMPTY_BUFFER;
    OM_uint32 more = 0;
    OM_uint32 minor;

    gss_display_status(&minor, outcome.minor ? outcome.minor : outcome.major,
                       outcome.minor ? GSS_C_MECH_CODE : GSS_C_GSS_CODE, GSS_C_NO_OID, &more,
                       &text);
    return fail(code, "%s: %.*s", what, (int)text.length,
                text.value ? (const char *)text.value : "");
}

/* As a whole principal, so that DNS has no say in who it is. */
static status import_name(const char *principal, gss_name_t *name)
{
    gss_buffer_desc text = borrow(span_of_text(principal));
    struct outcome outcome;

    outcome.major = gss_import_name(&outcome.minor, &text, GSS_KRB5_NT_PRINCIPAL_NAME, name);
    return outcome.major == GSS_S_COMPLETE
               ? OK
               : explain(INVALID, "cannot read the service's name", outcome);
}

status kerberos_service_load(const char *keytab, const char *principal,
                             struct kerberos_service **service)
{
    /* No replay cache: a replayed ticket cannot give the proof for a new channel. */
    gss_key_value_element_desc settings[] = {{"keytab", keytab}, {"rcache", "none:"}};
    gss_key_value_set_desc store = {COUNT_OF(settings), settings};
    gss_OID_set_desc mechanisms = {1, gss_mech_krb5};
    AUTO(release_name) gss_name_t name = GSS_C_NO_NAME;
    AUTO(kerberos_service_free) struct kerberos_service *made = calloc(1, sizeof *made);
    struct outcome outcome;

    if (!made)
        return fail_memory();
    TRY(import_name(principal, &name));
    outcome.major = gss_acquire_cred_from(&outcome.minor, name, GSS_C_INDEFINITE, &mechanisms,
                                          GSS_C_ACCEPT, &store, &made->credential, NULL, NULL);
    if (outcome.major != GSS_S_COMPLETE)
        return explain(INVALID, "cannot use the keytab", outcome);
    *service = TAKE(made);
    return OK;
}

void kerberos_service_free(struct kerberos_service **service)
{
    OM_uint32 minor;
    if (*service)
        gss_release_cred(&minor, &(*service)->credential);
    free(TAKE(*service));
}

void kerberos_login_free(struct kerberos_login **login)
{
    OM_uint32 minor;
    if (!*login)
        return;
    if ((*login)->context != GSS_C_NO_CONTEXT)
        gss_delete_sec_context(&minor, &(*login)->context, GSS_C_NO_BUFFER);
    release_name(&(*login)->peer);
    free(TAKE(*login));
}

void kerberos_answer_free(struct kerberos_answer *answer)
{
    buffer_free(&answer->token);
    buffer_free(&answer->proof);
}

static status make_proof(const struct kerberos_login *login, const char *label,
                         const struct login_statement *statement, struct buffer *proof)
{
    AUTO(release_buffer) gss_buffer_desc mic = GSS_C_EMPTY_BUFFER;
    struct digest digest = digest_of(label, SPAN_OF(*statement));
    gss_buffer_desc message = borrow(SPAN_OF(digest));
    struct outcome outcome;

    outcome.major = gss_get_mic(&outcome.minor, login->context, GSS_C_QOP_DEFAULT, &message, &mic);
    return outcome.major == GSS_S_COMPLETE ? keep(proof, &mic)
                                           : explain(DENIED, "Kerberos failed", outcome);
}

static status check_proof(const struct kerberos_login *login, const char *label,
                          const struct login_statement *statement, struct span proof)
{
    struct digest digest = digest_of(label, SPAN_OF(*statement));
    gss_buffer_desc message = borrow(SPAN_OF(digest));
    gss_buffer_desc mic = borrow(proof);
    OM_uint32 minor;

    if (gss_verify_mic(&minor, login->context, &message, &mic, NULL) != GSS_S_COMPLETE)
        return fail(DENIED, "the Kerberos login was not made for this connection");
    return OK;
}

static struct outcome step(struct kerberos_login *login, struct span input, gss_buffer_desc *output,
                           OM_uint32 *flags)
{
    gss_buffer_desc token = borrow(input);
    struct outcome outcome;

    outcome.major = gss_init_sec_context(
        &outcome.minor, GSS_C_NO_CREDENTIAL, &login->context, login->peer, gss_mech_krb5,
        NEEDED_FLAGS, 0, GSS_C_NO_CHANNEL_BINDINGS, &token, NULL, output, flags, NULL);
    return outcome;
}

status kerberos_initiate(const char *service, struct kerberos_login **login, struct buffer *token)
{
    AUTO(release_buffer) gss_buffer_desc output = GSS_C_EMPTY_BUFFER;

    *login = calloc(1, sizeof **login);
    if (!*login)
        return fail_memory();
    TRY(import_name(service, &(*login)->peer));
    struct outcome outcome = step(*login, (struct span){0}, &output, NULL);
    if (outcome.major != GSS_S_CONTINUE_NEEDED)
        return explain(DENIED, "cannot get a Kerberos ticket for the manager (run kinit)", outcome);
    return keep(token, &output);
}

status kerberos_accept(const struct kerberos_service *service, struct span token,
                       const struct login_statement *statement, struct kerberos_login **login,
                       struct kerberos_answer *answer)
{
    AUTO(release_buffer) gss_buffer_desc output = GSS_C_EMPTY_BUFFER;
    AUTO(kerberos_login_free) struct kerberos_login *made = calloc(1, sizeof *made);
    gss_buffer_desc input = borrow(token);
    gss_OID mechanism = GSS_C_NO_OID;
    OM_uint32 flags = 0;
    struct outcome outcome;

    if (!made)
        return fail_memory();
    outcome.major = gss_accept_sec_context(&outcome.minor, &made->context, service->credential,
                                           &input, GSS_C_NO_CHANNEL_BINDINGS, &made->peer,
                                           &mechanism, &output, &flags, &made->seconds, NULL);
    if (outcome.major != GSS_S_COMPLETE)
        return explain(DENIED, "the Kerberos ticket was refused", outcome);
    if (!gss_oid_equal(mechanism, gss_mech_krb5) || (flags & NEEDED_FLAGS) != NEEDED_FLAGS ||
        (flags & GSS_C_ANON_FLAG))
        return fail(DENIED, "a Kerberos login must be mutual, and not anonymous");
    TRY(keep(&answer->token, &output));
    TRY(make_proof(made, MANAGER_LABEL, statement, &answer->proof));
    *login = TAKE(made);
    return OK;
}

status kerberos_prove(struct kerberos_login *login, const struct kerberos_answer *answer,
                      const struct login_statement *statement, struct buffer *proof)
{
    AUTO(release_buffer) gss_buffer_desc output = GSS_C_EMPTY_BUFFER;
    OM_uint32 flags = 0;

    struct outcome outcome = step(login, buffer_span(&answer->token), &output, &flags);
    if (outcome.major != GSS_S_COMPLETE || (flags & NEEDED_FLAGS) != NEEDED_FLAGS)
        return explain(DENIED, "the manager did not prove its Kerberos name", outcome);
    TRY(check_proof(login, MANAGER_LABEL, statement, buffer_span(&answer->proof)));
    return make_proof(login, CLIENT_LABEL, statement, proof);
}

status kerberos_conclude(struct kerberos_login *login, struct span proof,
                         const struct login_statement *statement, char principal[PRINCIPAL_SIZE],
                         int64_t *lasts)
{
    AUTO(release_buffer) gss_buffer_desc name = GSS_C_EMPTY_BUFFER;
    OM_uint32 minor;

    TRY(check_proof(login, CLIENT_LABEL, statement, proof));
    if (gss_display_name(&minor, login->peer, &name, NULL) != GSS_S_COMPLETE ||
        text_format(principal, PRINCIPAL_SIZE, "krb5:%.*s", (int)name.length,
                    (const char *)name.value) != OK ||
        strlen(principal) != strlen("krb5:") + name.length || principal_check(principal) != OK ||
        strstr(principal, "krb5:WELLKNOWN/") == principal)
        return fail(DENIED, "that Kerberos name is anonymous, too long or not printable");
    *lasts = (int64_t)login->seconds * 1000;
    return OK;
}
