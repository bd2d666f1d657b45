/* Reading a disk server's config file. */
#include "daemons/disk/core/settings.h"

#include "common/base/text.h"
#include "security/setting.h"

static status read_manager(const struct config *value, void *out)
{
    struct manager_setting *manager = out;
    return CONFIG_READ(value, {"address", AS_ADDRESS(manager->address), REQUIRED},
                       {"key", AS_KEY(manager->key), REQUIRED});
}

/* The managers of one cluster share its key. */
static status check_managers(const struct config *file, const struct settings *settings)
{
    const struct manager_setting *managers = settings->managers;
    size_t clusters = 0;

    for (size_t i = 0; i < settings->manager_count; i++) {
        size_t earlier = 0;
        for (size_t j = 0; j < i; j++) {
            bool same_key = SAME(managers[i].key.sign, managers[j].key.sign);
            if (same_key && strcmp(managers[i].address, managers[j].address) == 0)
                return config_fail(file, "managers[%zu] repeats managers[%zu]", i, j);
            earlier += same_key;
        }
        clusters += earlier == 0;
        if (clusters > PATRONS_MAX || earlier == ADDRESSES_MAX)
            return config_fail(file,
                               "a server takes at most %d keys of managers, with %d addresses each",
                               PATRONS_MAX, ADDRESSES_MAX);
    }
    return OK;
}

status disk_settings_load(const char *path, struct settings *settings)
{
    AUTO(config_free) struct config file = {0};
    uint8_t version;

    TRY(config_load(path, &file));
    TRY(CONFIG_READ(
        &file, {"version", AS_NUMBER(version, 1, 1), REQUIRED},
        {"listen", AS_ADDRESS(settings->listen), REQUIRED},
        {"advertise", AS_ADDRESS(settings->advertise)}, {"user", AS_TEXT(settings->user)},
        {"metrics", AS_ADDRESS(settings->metrics)}, {"key", AS_PATH(settings->key), REQUIRED},
        {"agreement", AS_PATH(settings->agreement), REQUIRED},
        {"data", AS_LIST(config_path, settings->data, settings->data_count), REQUIRED, NOT_EMPTY},
        {"managers", AS_LIST(read_manager, settings->managers, settings->manager_count),
         REQUIRED}));

    if (settings->data_count > DISKS_MAX)
        return config_fail(&file, "a server takes at most %d data directories", DISKS_MAX);
    TRY(check_managers(&file, settings));
    if (!*settings->advertise)
        TEXT_COPY(settings->advertise, settings->listen);
    if (strncmp(settings->advertise, "0.0.0.0:", 8) == 0 ||
        strncmp(settings->advertise, "[::]:", 5) == 0)
        return config_fail(&file,
                           "clients cannot reach %s: set \"advertise\" to this host's address",
                           settings->advertise);
    return OK;
}

void disk_settings_free(struct settings *settings)
{
    free(TAKE(settings->data));
    free(TAKE(settings->managers));
}
