/* Reading the manager's config file. */
#include "daemons/manager/settings.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "daemons/manager/catalog/db.h"
#include "security/setting.h"

static status read_lifetime(const struct config *value, void *out)
{
    int64_t *lifetime = out;
    TRY(config_duration(value, lifetime));
    if (*lifetime < SECOND || *lifetime > (int64_t)24 * 60 * MINUTE)
        return config_fail(value, "a token lives for at least 1s and at most 24h");
    return OK;
}

static status read_kerberos(const struct config *value, void *out)
{
    struct kerberos_settings *kerberos = out;
    return CONFIG_READ(value, {"keytab", AS_PATH(kerberos->keytab), REQUIRED},
                       {"service", AS_TEXT(kerberos->service), REQUIRED, NOT_EMPTY});
}

static status read_x509(const struct config *value, void *out)
{
    struct x509_settings *x509 = out;
    return CONFIG_READ(value, {"ca", AS_PATH(x509->authorities), REQUIRED},
                       {"crl", AS_PATH(x509->crls)});
}

status settings_load(const char *path, struct settings *settings)
{
    AUTO(config_free) struct config file = {0};
    uint8_t version;

    *settings = (struct settings){.token_lifetime = (int64_t)5 * MINUTE,
                                  .repair_after = (int64_t)10 * MINUTE,
                                  .scrub_every = (int64_t)30 * 24 * 60 * MINUTE};
    TRY(config_load(path, &file));
    TRY(CONFIG_READ(
        &file, {"version", AS_NUMBER(version, 1, 1), REQUIRED},
        {"listen", AS_ADDRESS(settings->listen), REQUIRED},
        {"metrics", AS_ADDRESS(settings->metrics)}, {"state", AS_PATH(settings->state), REQUIRED},
        {"catalog", AS_TEXT(settings->catalog), NOT_EMPTY}, {"user", AS_TEXT(settings->user)},
        {"kerberos", AS(read_kerberos, settings->kerberos)},
        {"x509", AS(read_x509, settings->x509)},
        {"repair_after", AS_DURATION(settings->repair_after)},
        {"scrub_every", AS_DURATION(settings->scrub_every)},
        {"token_lifetime", AS(read_lifetime, settings->token_lifetime)}));
    if (settings->scrub_every < SECOND)
        return config_fail(&file, "scrub_every is at least 1s");
    if (*settings->catalog && !db_is_url(settings->catalog))
        return config_fail(&file, "\"catalog\" is a postgresql:// URL; leave it out for SQLite");
    TRY(text_format(settings->catalog_file, PATH_MAX, "%s/catalog.sqlite", settings->state));
    if (!*settings->catalog)
        TEXT_COPY(settings->catalog, settings->catalog_file);
    return text_format(settings->keyring, PATH_MAX, "%s/keyring", settings->state);
}

status logins_load(const struct settings *settings, struct logins *logins)
{
    if (*settings->kerberos.keytab)
        TRY(kerberos_service_load(settings->kerberos.keytab, settings->kerberos.service,
                                  &logins->kerberos));
    if (*settings->x509.authorities)
        TRY(x509_trust_load(settings->x509.authorities, settings->x509.crls, &logins->authorities));
    return OK;
}

void logins_free(struct logins *logins)
{
    kerberos_service_free(&logins->kerberos);
    x509_trust_free(&logins->authorities);
}
