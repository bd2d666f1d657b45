/* Reading the manager's config file. */
#include "daemons/manager/core/settings.h"

#include "common/base/text.h"
#include "common/format/entry.h"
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

static status read_word(const struct config *value, void *out)
{
    struct archive_command *command = out;

    if (command->count == COMMAND_WORDS_MAX)
        return config_fail(value, "a command has at most %d words", COMMAND_WORDS_MAX);
    char(*word)[COMMAND_WORD_SIZE] = &command->words[command->count++];
    return config_get(value, AS_TEXT(*word));
}

static status read_command(const struct config *value, void *out)
{
    const struct archive_command *command = out;

    TRY(config_each(value, read_word, out));
    for (size_t i = 1; i < command->count; i++) {
        if (strstr(command->words[i], "{}"))
            return OK;
    }
    return config_fail(
        value, "a command is a list of words, and one of its arguments has {} for the file's name");
}

static status read_archive(const struct config *value, void *out)
{
    struct archive_settings *archive = out;
    struct archive_command *commands = archive->commands;

    archive->configured = true;
    archive->timeout = (int64_t)60 * MINUTE;
    TRY(CONFIG_READ(value, {"directory", AS_PATH(archive->directory)},
                    {"put", AS(read_command, commands[ARCHIVE_PUT])},
                    {"get", AS(read_command, commands[ARCHIVE_GET])},
                    {"remove", AS(read_command, commands[ARCHIVE_REMOVE])},
                    {"timeout", AS_DURATION(archive->timeout)},
                    {"labels", AS(labels_read, archive->labels)}));
    int given = (commands[ARCHIVE_PUT].count > 0) + (commands[ARCHIVE_GET].count > 0) +
                (commands[ARCHIVE_REMOVE].count > 0);
    if (given != (*archive->directory ? 0 : 3))
        return config_fail(value,
                           "give either \"directory\", or all of \"put\", \"get\" and \"remove\"");
    return archive->timeout >= SECOND && archive->timeout < RETAIN_MAX
               ? OK
               : config_fail(value, "the timeout is at least 1s, and not ages");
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
        {"x509", AS(read_x509, settings->x509)}, {"archive", AS(read_archive, settings->archive)},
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
