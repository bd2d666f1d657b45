/* Turning a session's options into its config and keys. */
#include "libclient/session/session.h"

#include <unistd.h>

static status load_identity(struct sheaf *session, bool needed)
{
    char *const *options = session->options;
    char path[PATH_MAX];

    TRY(client_identity_path(options[SESSION_CONFIG], options[SESSION_IDENTITY], path,
                             sizeof path));
    /* Beside another login it only opens owner-held keys, so it need not be there or unlocked. */
    if (!needed && !options[SESSION_IDENTITY] &&
        (access(path, R_OK) != 0 || identity_is_locked(path)))
        return OK;
    status loaded = identity_load(path, options[SESSION_PASSPHRASE], &session->user);
    if (loaded == NOT_FOUND)
        return fail(DENIED, "there is no key file %s: make one with \"sheaf keygen\"", path);
    return loaded;
}

/* A grant names its manager, so its holder needs no config. */
static status load_grant(struct sheaf *session)
{
    struct grant_file *file = &session->grant;
    struct client_config *config = &session->config;

    TRY(grant_file_load(session->options[SESSION_GRANT], file));
    config->managers = calloc(file->address_count, sizeof *config->managers);
    if (!config->managers)
        return fail_memory();
    memcpy(config->managers, file->addresses, file->address_count * sizeof *config->managers);
    config->manager_count = file->address_count;
    config->key = file->grant->manager;
    TRY(load_identity(session, true));
    return key_table_open(&session->granted_keys, file, session->user);
}

status credentials_load(struct sheaf *session)
{
    char *const *options = session->options;
    bool by_x509 = options[SESSION_CERT] || options[SESSION_KEY];

    if ((options[SESSION_KERBEROS] != NULL) + (options[SESSION_GRANT] != NULL) + by_x509 > 1)
        return fail(INVALID, "log in by one of Kerberos, a certificate and a grant");
    if (by_x509 && !(options[SESSION_CERT] && options[SESSION_KEY]))
        return fail(INVALID, "a login by certificate needs both the certificate and its key");
    if (options[SESSION_GRANT])
        return load_grant(session);

    TRY(client_config_load(options[SESSION_CONFIG], &session->config));
    if (by_x509)
        TRY(x509_credential_load(options[SESSION_CERT], options[SESSION_KEY],
                                 options[SESSION_PASSPHRASE], &session->certificate));
    if (options[SESSION_RECOVERY_KEY])
        TRY(identity_load(options[SESSION_RECOVERY_KEY], options[SESSION_PASSPHRASE],
                          &session->recovery));
    return load_identity(session, !by_x509 && !options[SESSION_KERBEROS]);
}

void credentials_free(struct sheaf *session)
{
    client_config_free(&session->config);
    identity_free(&session->user);
    identity_free(&session->recovery);
    x509_credential_free(&session->certificate);
    grant_file_free(&session->grant);
    key_table_free(&session->granted_keys);
}

const struct identity *session_signer(const struct sheaf *session)
{
    return session->certificate || session->options[SESSION_KERBEROS] ? session->holder
                                                                      : session->user;
}
