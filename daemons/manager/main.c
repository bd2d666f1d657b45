/* sheaf-managerd: turns policies and agreements into plans and tokens. */
#include "common/system/file.h"
#include "daemons/daemon.h"
#include "daemons/manager/manager.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"

#include <sys/stat.h>
#include <unistd.h>

struct founding {
    const char *wanted, *admin, *admin_key, *recovery_key;
};

static status found_catalog(struct manager *manager, const char *path, const char *admin,
                            const struct public_key *key)
{
    AUTO(db_close) struct db *db = NULL;
    TRY(db_open(path, true, &db));

    struct call call = {manager, db};
    TRY(db_begin(db, DURABLE));
    TRY(account_bind(db, admin, key, true));
    TRY(audit_begin_log(&call, NULL));
    return db_end(db, audit_sign(&call));
}

static status found_cluster(const char *config_path, const struct founding *founding)
{
    AUTO(close_descriptor) int lock = -1;
    AUTO(identity_free) struct identity *root = NULL;
    AUTO(keyring_free) struct keyring *keyring = NULL;
    struct settings settings;
    struct public_key admin_key;

    if (!founding->admin || !founding->admin_key || !founding->recovery_key)
        return fail(INVALID, "--init needs --admin, --admin-key and --recovery-key");
    TRY(name_check("user", founding->admin));
    TRY(public_key_parse(founding->admin_key, &admin_key));
    TRY(settings_load(config_path, &settings));

    umask(077);
    TRY(directory_make(settings.state, 0700));
    TRY(directory_lock(settings.state, &lock));
    if (access(settings.keyring, F_OK) == 0 || access(settings.catalog, F_OK) == 0)
        return fail(CONFLICT, "%s holds a cluster already", settings.state);

    TRY(identity_generate(&root));
    TRY(keyring_create(root, &keyring));
    TRY(identity_save(root, founding->recovery_key, NULL));
    TRY(found_catalog(&(struct manager){.keyring = keyring}, settings.catalog, founding->admin,
                      &admin_key));
    TRY(keyring_save(keyring, settings.keyring));
    return daemon_print(public_key_word(&keyring->root).text);
}

static status check(const char *config_path)
{
    AUTO(keyring_free) struct keyring *keyring = NULL;
    AUTO(logins_free) struct logins logins = {0};
    struct settings settings;

    TRY(settings_load(config_path, &settings));
    TRY(logins_load(&settings, &logins));
    TRY(keyring_load(settings.keyring, &keyring));
    if (access(settings.catalog, R_OK | W_OK) != 0)
        return fail(FAILED, "cannot use the catalog %s: %m", settings.catalog);
    return OK;
}

int main(int argc, char **argv)
{
    struct founding founding = {0};
    const struct daemon_option options[] = {
        {"init", NULL, "make a new cluster, print its key and exit", &founding.wanted},
        {"admin", "NAME", "with --init: the first administrator", &founding.admin},
        {"admin-key", "KEY", "with --init: that user's public key", &founding.admin_key},
        {"recovery-key", "FILE", "with --init: where to write the recovery key",
         &founding.recovery_key},
    };
    struct daemon daemon = {"sheaf-managerd",
                            "Keeps the catalog, decides access and issues tokens.", options,
                            COUNT_OF(options)};

    status result = daemon_parse(&daemon, argc, argv);
    if (result == OK && !daemon.answered)
        result = daemon.check_only ? check(daemon.config_path)
                 : founding.wanted ? found_cluster(daemon.config_path, &founding)
                                   : manager_run(daemon.config_path);
    return daemon_exit(&daemon, result);
}
