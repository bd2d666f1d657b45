/* Each wish passes the manager's own checks, since a config that it refuses must not be written. */
#include "admin/local/wishes.h"

#include "admin/local/site.h"
#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/quantity.h"
#include "common/system/file.h"
#include "security/login/kerberos.h"
#include "security/login/x509.h"

#include <sys/stat.h>
#include <unistd.h>

void wishes_free(struct wishes *wishes)
{
    json_decref(wishes->catalog);
    json_decref(wishes->token_lifetime);
    json_decref(wishes->archive);
    json_decref(wishes->kerberos);
    json_decref(wishes->x509);
}

static status wish_lifetime(const char *text, struct wishes *wishes)
{
    int64_t lifetime;

    if (duration_parse(text, &lifetime) != OK)
        return fail(INVALID, "--token-lifetime: %s", error_text());
    if (lifetime < SECOND || lifetime > DAY)
        return fail(INVALID, "--token-lifetime must be from 1s to 24h");
    wishes->token_lifetime = json_string(duration_text(lifetime).text);
    return wishes->token_lifetime ? OK : fail_memory();
}

/* In the config, a relative path would start beside it. Links stay, as their targets may change. */
static status put_path(json_t *setting, const char *key, const char *path)
{
    AUTO(free_pointer) char *here = getcwd(NULL, 0);
    char absolute[PATH_MAX];

    if (*path == '/')
        return MESSAGE_PUT(setting, {key, VAL(path)});
    if (!here)
        return fail(FAILED, "cannot tell where %s is: %m", path);
    TRY(text_format(absolute, sizeof absolute, "%s/%s", here, path));
    return MESSAGE_PUT(setting, {key, VAL(absolute)});
}

static status wish_kerberos(const char *keytab, const char *service, struct wishes *wishes)
{
    AUTO(kerberos_service_free) struct kerberos_service *trial = NULL;

    TRY(kerberos_service_load(keytab, service, &trial));
    wishes->kerberos = json_object();
    TRY(put_path(wishes->kerberos, "keytab", keytab));
    return MESSAGE_PUT(wishes->kerberos, {"service", VAL(service)});
}

static status wish_x509(const char *authorities, const char *crls, struct wishes *wishes)
{
    AUTO(x509_trust_free) struct x509_trust *trial = NULL;

    TRY(x509_trust_load(authorities, crls ? crls : "", &trial));
    wishes->x509 = json_object();
    TRY(put_path(wishes->x509, "ca", authorities));
    return crls ? put_path(wishes->x509, "crl", crls) : OK;
}

static status wish_archive(const char *directory, struct wishes *wishes)
{
    TRY(directory_make(directory, S_IRWXU));
    wishes->archive = json_object();
    return put_path(wishes->archive, "directory", directory);
}

static status wish_catalog(const char *url, struct wishes *wishes)
{
    if (strncmp(url, "postgresql://", 13) == 0 || strncmp(url, "postgres://", 11) == 0)
        wishes->catalog = json_string(url);
    return wishes->catalog
               ? OK
               : fail(INVALID, "--catalog takes a URL: postgresql://USER@HOST/DATABASE");
}

status wishes_read(const struct command *command, struct wishes *wishes)
{
    const char *const *options = command->options;

    TRY(command_number(command, OPTION_DISKS, 1, SITE_DISKS_MAX, &wishes->disks));
    TRY(command_number(command, OPTION_PORT, 1, UINT16_MAX, &wishes->port));
    TRY(command_number(command, OPTION_MANAGERS, 1, SITE_MANAGERS_MAX, &wishes->managers));
    TRY(command_implies(command, OPTION_KEYTAB, OPTION_SERVICE));
    TRY(command_implies(command, OPTION_SERVICE, OPTION_KEYTAB));
    TRY(command_implies(command, OPTION_CLIENT_CRL, OPTION_CLIENT_CA));
    if (options[OPTION_ARCHIVE_DIR])
        TRY(wish_archive(options[OPTION_ARCHIVE_DIR], wishes));
    if (options[OPTION_CATALOG])
        TRY(wish_catalog(options[OPTION_CATALOG], wishes));
    if (options[OPTION_TOKEN_LIFETIME])
        TRY(wish_lifetime(options[OPTION_TOKEN_LIFETIME], wishes));
    if (options[OPTION_KEYTAB])
        TRY(wish_kerberos(options[OPTION_KEYTAB], options[OPTION_SERVICE], wishes));
    if (options[OPTION_CLIENT_CA])
        TRY(wish_x509(options[OPTION_CLIENT_CA], options[OPTION_CLIENT_CRL], wishes));
    return OK;
}
