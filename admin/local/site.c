/* Laying out and reading a local cluster's directory. */
#include "admin/local/site.h"

#include "admin/local/ports.h"
#include "common/base/text.h"
#include "common/config/config.h"
#include "common/format/message.h"
#include "common/system/file.h"

#include <errno.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PORT_TRIES = 100,
    SPARE_PORTS = 16, /* for disk servers that are added later */
};

status site_path(const struct site *site, const char *file, char out[PATH_MAX])
{
    return text_format(out, PATH_MAX, "%s/%s", site->path, file);
}

bool site_has(const struct site *site, const char *file)
{
    char path[PATH_MAX];
    return site_path(site, file, path) == OK && access(path, F_OK) == 0;
}

static struct daemon daemon_at(const struct site *site, unsigned index)
{
    struct daemon daemon = {"sheaf-managerd", "state", site->path, "manager", .process = -1};
    if (index > SITE_DISKS_MAX) {
        snprintf(daemon.name, sizeof daemon.name, "manager%u", index - SITE_DISKS_MAX + 1);
    } else if (index > 0) {
        daemon.program = "sheaf-diskd";
        daemon.store = "data";
        snprintf(daemon.name, sizeof daemon.name, "disk%u", index);
    }
    return daemon;
}

static bool has_config(const struct daemon *daemon)
{
    char path[PATH_MAX];
    return daemon_path(daemon, "config.json", path) == OK && access(path, F_OK) == 0;
}

status site_open(struct site *site, const char *path)
{
    if (!realpath(path, site->path))
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot open %s: %m", path);
    TRY(directory_lock(site->path, &site->lock));

    for (unsigned i = 0; i < SITE_DAEMONS_MAX; i++) {
        site->daemons[i] = daemon_at(site, i);
        if (i <= SITE_DISKS_MAX && has_config(&site->daemons[i]))
            site->disk_count = i;
    }
    while (site->manager_count < SITE_MANAGERS_MAX &&
           has_config(&site->daemons[site_manager(site->manager_count)]))
        site->manager_count++;
    for (unsigned i = 0; i < SITE_DAEMONS_MAX; i++)
        TRY(daemon_find(&site->daemons[i]));
    return OK;
}

void site_close(struct site *site)
{
    for (unsigned i = 0; site->lock >= 0 && i < SITE_DAEMONS_MAX; i++)
        close_descriptor(&site->daemons[i].process);
    close_descriptor(&site->lock);
}

/* Ports */

struct address_text site_address(const struct site *site, unsigned index)
{
    struct address_text address;
    snprintf(address.text, sizeof address.text, "127.0.0.1:%u", site->port + index);
    return address;
}

static status check_port(const struct site *site, unsigned index)
{
    AUTO(close_descriptor) int fd = -1;
    if (site->port + index > UINT16_MAX)
        return fail(INVALID, "%s would need port %u, and there is none", site->daemons[index].name,
                    site->port + index);
    return net_listen(site_address(site, index).text, &fd);
}

static status check_ports(const struct site *site, unsigned disks)
{
    for (unsigned i = 0; i <= disks; i++)
        TRY(check_port(site, i));
    return OK;
}

static status check_room_to_grow(const struct site *site, unsigned disks)
{
    TRY(check_ports(site, MIN(disks + SPARE_PORTS, (unsigned)SITE_DISKS_MAX)));
    for (unsigned number = 1; number < SITE_MANAGERS_MAX; number++)
        TRY(check_port(site, site_manager(number)));
    return OK;
}

status site_choose_port(struct site *site, unsigned wanted, unsigned disks)
{
    site->port = wanted;
    if (wanted > 0)
        return check_ports(site, disks);

    char turns[PATH_MAX];
    TRY(text_format(turns, sizeof turns, "/tmp/sheaf-ports.%ju", (uintmax_t)geteuid()));
    for (unsigned tries = 0; tries < PORT_TRIES; tries++) {
        TRY(ports_next(turns, SITE_DAEMONS_MAX, &site->port));
        if (check_room_to_grow(site, disks) == OK)
            return OK;
    }
    return fail(FAILED, "found no free ports: %s", error_text());
}

/* `path` must outlive `file`. */
static status load_config(const struct daemon *daemon, char path[PATH_MAX], struct config *file)
{
    TRY(daemon_path(daemon, "config.json", path));
    return config_load(path, file);
}

status site_read_catalog(const struct site *site, char catalog[PATH_MAX])
{
    AUTO(config_free) struct config file = {0};
    char path[PATH_MAX];

    *catalog = '\0';
    TRY(load_config(&site->daemons[0], path, &file));
    return MESSAGE_GET(file.json, {"catalog", {SLOT_TEXT, catalog, PATH_MAX}, OPTIONAL});
}

status site_read_port(struct site *site)
{
    AUTO(config_free) struct config file = {0};
    char path[PATH_MAX];

    TRY(load_config(&site->daemons[0], path, &file));
    const char *listen = json_string_value(json_object_get(file.json, "listen"));
    if (!listen || net_check(listen) != OK)
        return fail(INVALID, "%s: \"listen\" should be HOST:PORT", path);
    site->port = (unsigned)strtoul(strrchr(listen, ':') + 1, NULL, 10);
    return OK;
}

/* Config files */

static status save_json(const struct daemon *daemon, const char *file, const json_t *json)
{
    AUTO(free_pointer) char *text = json ? json_dumps(json, JSON_INDENT(2)) : NULL;
    char path[PATH_MAX];

    if (!text)
        return fail_memory();
    size_t length = strlen(text);
    text[length] = '\n';
    TRY(daemon_path(daemon, file, path));
    mode_t mode = json_object_get(json, "catalog") ? 0600 : 0644; /* it may hold a password */
    return file_save(path, (struct span){(const uint8_t *)text, length + 1}, mode, FILE_REPLACE);
}

static status make_folder(const struct daemon *daemon, const char *folder, mode_t mode)
{
    char path[PATH_MAX];
    TRY(daemon_path(daemon, folder, path));
    return directory_make(path, mode);
}

/* A further manager is the first one over again, but for its addresses. */
status site_add_manager(struct site *site)
{
    AUTO(config_free) struct config first = {0};
    unsigned index = site_manager(site->manager_count);
    struct address_text address = site_address(site, index);
    json_auto_t *config = json_pack("{s:i, s:s}", "version", 1, "token_lifetime", "5m");
    char path[PATH_MAX];

    if (index > 0) {
        TRY(check_port(site, index));
        TRY(load_config(&site->daemons[0], path, &first));
        if (json_object_update(config, first.json) != 0)
            return fail_memory();
        json_object_del(config, "metrics");
    }
    TRY(MESSAGE_PUT(config, {"listen", VAL(address.text)}, {"state", VAL("state")}));
    TRY(make_folder(&site->daemons[index], "", ACCESSPERMS));
    TRY(save_json(&site->daemons[index], "config.json", config));
    site->manager_count++;
    return OK;
}

status site_share_keyring(const struct site *site, const struct daemon *manager)
{
    AUTO(buffer_free) struct buffer keyring = {0};
    char path[PATH_MAX];

    TRY(daemon_path(&site->daemons[0], "state/keyring", path));
    TRY(file_load(path, MIB, &keyring));
    TRY(make_folder(manager, "state", S_IRWXU));
    TRY(daemon_path(manager, "state/keyring", path));
    return file_save(path, buffer_span(&keyring), 0600, FILE_REPLACE);
}

status site_introduce_managers(struct site *site, unsigned disk, const struct public_key *key)
{
    AUTO(config_free) struct config file = {0};
    struct key_word word = public_key_word(key);
    char path[PATH_MAX];

    if (site->manager_count == 1)
        return OK;
    TRY(load_config(&site->daemons[disk], path, &file));
    json_t *managers = json_object_get(file.json, "managers");
    size_t before = json_array_size(managers);
    for (unsigned i = 1; i < site->manager_count; i++) {
        json_auto_t *entry = json_pack("{s:s, s:s}", "address",
                                       site_address(site, site_manager(i)).text, "key", word.text);
        bool known = false;
        for (size_t j = 0; j < before; j++)
            known |= json_equal(entry, json_array_get(managers, j));
        if (!known && json_array_append(managers, entry) != 0)
            return fail(INVALID, "%s: \"managers\" should be a list", path);
    }
    if (json_array_size(managers) == before)
        return OK;
    TRY(save_json(&site->daemons[disk], "config.json", file.json));
    daemon_signal(&site->daemons[disk], SIGHUP);
    return OK;
}

status site_add_disk(struct site *site, const struct public_key *manager)
{
    unsigned index = site->disk_count + 1;
    const struct daemon *disk = &site->daemons[index];
    struct key_word key = public_key_word(manager);
    json_auto_t *agreement =
        json_pack("{s:i, s:[{s:s}]}", "version", 1, "agreements", "manager", key.text);
    json_auto_t *config = json_pack("{s:i, s:s, s:s, s:[s], s:s, s:[{s:s, s:s}]}", "version", 1,
                                    "listen", site_address(site, index).text, "key", "disk.key",
                                    "data", "data", "agreement", "agreement.json", "managers",
                                    "address", site_address(site, 0).text, "key", key.text);

    TRY(check_port(site, index));
    TRY(make_folder(disk, "", ACCESSPERMS));
    TRY(make_folder(disk, "data", S_IRWXU));
    TRY(save_json(disk, "agreement.json", agreement));
    TRY(save_json(disk, "config.json", config)); /* last, since it makes the server exist */
    site->disk_count = index;
    return OK;
}

status site_configure_managers(struct site *site, const char *key, json_t *value, bool *changed)
{
    for (unsigned i = 0; value && i < site->manager_count; i++) {
        AUTO(config_free) struct config file = {0};
        const struct daemon *manager = &site->daemons[site_manager(i)];
        char path[PATH_MAX];

        TRY(load_config(manager, path, &file));
        if (json_equal(value, json_object_get(file.json, key)))
            continue; /* a rewrite would drop the user's comments */
        if (json_object_set(file.json, key, value) != 0)
            return fail_memory();
        *changed = true;
        TRY(save_json(manager, "config.json", file.json));
    }
    return OK;
}
