/* Laying out and reading a local cluster's directory. */
#include "admin/local/site.h"

#include "common/base/text.h"
#include "common/config/config.h"
#include "common/system/file.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PORT_LEAST = 10000,
    EPHEMERAL_USUALLY = 32768,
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
    if (index > 0) {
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

    for (unsigned i = 0; i <= SITE_DISKS_MAX; i++) {
        site->daemons[i] = daemon_at(site, i);
        if (has_config(&site->daemons[i]))
            site->disk_count = i;
    }
    site->exists = has_config(&site->daemons[0]);
    for (unsigned i = 0; i <= site->disk_count; i++)
        TRY(daemon_find(&site->daemons[i]));
    return OK;
}

void site_close(struct site *site)
{
    for (unsigned i = 0; site->lock >= 0 && i <= site->disk_count; i++)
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
        return fail(INVALID, "disk%u would need port %u, and there is none", index,
                    site->port + index);
    return net_listen(site_address(site, index).text, &fd);
}

static status check_ports(const struct site *site, unsigned disks)
{
    for (unsigned i = 0; i <= disks; i++)
        TRY(check_port(site, i));
    return OK;
}

/* From here up, any outgoing connection may take a port while its daemon is down. */
static unsigned first_ephemeral_port(void)
{
    AUTO(buffer_free) struct buffer range = {0};

    if (file_load("/proc/sys/net/ipv4/ip_local_port_range", 64, &range) != OK)
        return EPHEMERAL_USUALLY;
    buffer_put_u8(&range, 0);
    unsigned long first = range.failed ? 0 : strtoul((const char *)range.data, NULL, 10);
    return first > PORT_LEAST + 1000 && first <= UINT16_MAX ? (unsigned)first : EPHEMERAL_USUALLY;
}

status site_choose_port(struct site *site, unsigned wanted, unsigned disks)
{
    site->port = wanted;
    if (wanted > 0)
        return check_ports(site, disks);

    /* At random: the first free ones would be those of any cluster that is down. */
    unsigned choices = first_ephemeral_port() - PORT_LEAST - SITE_DISKS_MAX - SPARE_PORTS;
    for (unsigned tries = 0; tries < PORT_TRIES; tries++) {
        unsigned random;
        if (getentropy(&random, sizeof random) != 0)
            return fail(FAILED, "cannot choose a port: %m");
        site->port = PORT_LEAST + random % choices;
        if (check_ports(site, disks + SPARE_PORTS) == OK)
            return OK;
    }
    return fail(FAILED, "found no free ports: %s", error_text());
}

status site_read_port(struct site *site)
{
    AUTO(config_free) struct config file = {0};
    char path[PATH_MAX];

    TRY(daemon_path(&site->daemons[0], "config.json", path));
    TRY(config_load(path, &file));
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
    return file_save(path, (struct span){(const uint8_t *)text, length + 1}, 0644, FILE_REPLACE);
}

static status make_folder(const struct daemon *daemon, const char *folder, mode_t mode)
{
    char path[PATH_MAX];
    TRY(daemon_path(daemon, folder, path));
    return directory_make(path, mode);
}

status site_add_manager(struct site *site)
{
    json_auto_t *config =
        json_pack("{s:i, s:s, s:s, s:s}", "version", 1, "listen", site_address(site, 0).text,
                  "state", "state", "token_lifetime", "5m");

    TRY(make_folder(&site->daemons[0], "", ACCESSPERMS));
    TRY(save_json(&site->daemons[0], "config.json", config));
    site->exists = true;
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

status site_configure_manager(struct site *site, const char *key, json_t *value, bool *changed)
{
    AUTO(config_free) struct config file = {0};
    char path[PATH_MAX];

    TRY(daemon_path(&site->daemons[0], "config.json", path));
    TRY(config_load(path, &file));
    if (!value || json_equal(value, json_object_get(file.json, key)))
        return OK; /* a rewrite would drop the user's comments */
    if (json_object_set(file.json, key, value) != 0)
        return fail_memory();
    *changed = true;
    return save_json(&site->daemons[0], "config.json", file.json);
}
