/* sheaf-diskd: stores shards, and serves them to the holders of tokens. */
#include "daemons/daemon.h"
#include "daemons/disk/run.h"
#include "daemons/disk/serve/server.h"
#include "daemons/disk/usage.h"

static status initialise(const char *config_path)
{
    AUTO(disk_settings_free) struct settings settings = {0};
    AUTO(identity_free) struct identity *identity = NULL;

    TRY(disk_settings_load(config_path, &settings));
    status loaded = identity_load(settings.key, NULL, &identity);
    if (loaded == NOT_FOUND) {
        TRY(identity_generate(&identity));
        loaded = identity_save(identity, settings.key, NULL);
    }
    TRY(loaded);
    for (size_t i = 0; i < settings.data_count; i++)
        TRY(disk_initialise(settings.data[i], identity_public(identity)));
    return daemon_print(public_key_word(identity_public(identity)).text);
}

static status check(const char *config_path)
{
    AUTO(disk_settings_free) struct settings settings = {0};
    AUTO(identity_free) struct identity *identity = NULL;
    AUTO(agreement_free) struct agreement *agreement = NULL;

    TRY(disk_settings_load(config_path, &settings));
    TRY(agreement_load(settings.agreement, &agreement));
    TRY(identity_load(settings.key, NULL, &identity));
    for (size_t i = 0; i < settings.data_count; i++)
        TRY(disk_verify(settings.data[i], identity_public(identity)));
    return OK;
}

int main(int argc, char **argv)
{
    const char *init = NULL;
    const char *usage = NULL;
    const char *json = NULL;
    const struct daemon_option options[] = {
        {"init", NULL, "make the key, mark the data directories, print the key and exit", &init},
        {"usage", NULL, "print what each manager and tenant stores here, and exit", &usage},
        {"json", NULL, "with --usage: as one JSON object a line", &json},
    };
    struct daemon daemon = {"sheaf-diskd", "Stores shards and serves them under tokens.", options,
                            COUNT_OF(options)};

    status result = daemon_parse(&daemon, argc, argv);
    if (result == OK && !daemon.answered)
        result = daemon.check_only ? check(daemon.config_path)
                 : usage           ? usage_print(daemon.config_path, json != NULL)
                 : init            ? initialise(daemon.config_path)
                                   : server_run(daemon.config_path);
    return daemon_exit(&daemon, result);
}
