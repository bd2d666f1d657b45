/* sheaf-managerd: turns policies and agreements into plans and tokens. */
#include "daemons/daemon.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/offline/offline.h"
#include "daemons/manager/run.h"

#include <unistd.h>

/* A second connection to a SQLite file could disturb the manager that is serving it. */
static status check_catalog(const char *place)
{
    AUTO(db_close) struct db *db = NULL;
    uint32_t version = 0;

    if (!db_is_url(place))
        return access(place, R_OK | W_OK) == 0
                   ? OK
                   : fail(FAILED, "cannot use the catalog %s: %m", place);
    TRY(db_open(place, false, &db));
    TRY(schema_version(db, &version));
    if (version == 0 || version > current_schema.version)
        return fail(INVALID, "the catalog's database %s",
                    version == 0 ? "holds no cluster" : "needs a newer sheaf-managerd");
    return OK;
}

static status check(const char *config_path)
{
    AUTO(keyring_free) struct keyring *keyring = NULL;
    AUTO(logins_free) struct logins logins = {0};
    struct settings settings;

    TRY(settings_load(config_path, &settings));
    TRY(logins_load(&settings, &logins));
    TRY(keyring_load(settings.keyring, &keyring));
    return check_catalog(settings.catalog);
}

struct wishes {
    const char *init, *recover, *accept, *move_to;
    const char *admin, *admin_key, *recovery_key, *backup, *force, *json;
};

static status act(const struct daemon *daemon, const struct wishes *wishes)
{
    const char *config = daemon->config_path;

    if (daemon->check_only + !!wishes->init + !!wishes->recover + !!wishes->accept +
            !!wishes->move_to >
        1)
        return fail(INVALID,
                    "give one of -n, --init, --recover, --accept-catalog and --move-catalog");
    if (!wishes->recover && (wishes->backup || wishes->force || wishes->json))
        return fail(INVALID, "--backup, --force and --json go with --recover");
    if (wishes->init)
        return cluster_found(
            config, &(struct founding){wishes->admin, wishes->admin_key, wishes->recovery_key});
    if (wishes->recover)
        return cluster_recover(config,
                               &(struct recovery){wishes->recovery_key, wishes->backup,
                                                  wishes->force != NULL, wishes->json != NULL});
    if (wishes->accept)
        return catalog_accept(config);
    if (wishes->move_to)
        return catalog_move(config, wishes->move_to);
    return daemon->check_only ? check(config) : manager_run(config);
}

int main(int argc, char **argv)
{
    struct wishes wishes = {0};
    const struct daemon_option options[] = {
        {"init", NULL, "make a new cluster, print its key and exit", &wishes.init},
        {"admin", "NAME", "with --init: the first administrator", &wishes.admin},
        {"admin-key", "KEY", "with --init: that user's public key", &wishes.admin_key},
        {"recovery-key", "FILE", "where --init writes it, and --recover finds it",
         &wishes.recovery_key},
        {"recover", NULL, "bring the state back from the disk servers, and exit", &wishes.recover},
        {"backup", "FILE", "with --recover: from this file instead", &wishes.backup},
        {"force", NULL, "with --recover: even if most disk servers do not call", &wishes.force},
        {"json", NULL, "with --recover: report as one JSON object", &wishes.json},
        {"accept-catalog", NULL, "go on with an old copy of the catalog, and exit", &wishes.accept},
        {"move-catalog", "TO", "copy the catalog to a URL or to sqlite, and exit", &wishes.move_to},
    };
    struct daemon daemon = {"sheaf-managerd",
                            "Keeps the catalog, decides access and issues tokens.", options,
                            COUNT_OF(options)};

    status result = daemon_parse(&daemon, argc, argv);
    if (result == OK && !daemon.answered)
        result = act(&daemon, &wishes);
    return daemon_exit(&daemon, result);
}
