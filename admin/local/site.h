/* The directory of a local cluster: which daemons it has, their ports and their config files. */
#pragma once

#include "admin/local/daemon.h"
#include "common/system/net.h"

#include <jansson.h>

enum {
    SITE_DISKS_MAX = 99,
    SITE_MANAGERS_MAX = 8,
    SITE_DAEMONS_MAX = SITE_DISKS_MAX + SITE_MANAGERS_MAX
};

struct site {
    char path[PATH_MAX]; /* absolute */
    int lock;
    unsigned port, disk_count, manager_count;
    struct daemon
        daemons[SITE_DAEMONS_MAX]; /* the first manager, diskI at I, and further managers */
};
#define SITE_NONE ((struct site){.lock = -1})

/* Locks the directory against other commands, and finds the daemons that run. */
MUST_USE status site_open(struct site *site, const char *path);
/* For AUTO. Leaves the daemons running. */
void site_close(struct site *site);

MUST_USE status site_path(const struct site *site, const char *file, char out[PATH_MAX]);
bool site_has(const struct site *site, const char *file);

/* The index of a manager, counted from 0. */
static inline unsigned site_manager(unsigned number)
{
    return number == 0 ? 0 : SITE_DISKS_MAX + number;
}

/* Where daemon `index` listens. */
struct address_text site_address(const struct site *site, unsigned index);

/* Sets `port` to `wanted`, or if that is 0 to one with free ports after it for `disks` servers. */
MUST_USE status site_choose_port(struct site *site, unsigned wanted, unsigned disks);

/* Sets `port` from the manager's config. */
MUST_USE status site_read_port(struct site *site);

/* These write configs, with relative paths so that the directory can move. */
MUST_USE status site_add_manager(struct site *site);
MUST_USE status site_add_disk(struct site *site, const struct public_key *manager);

/* Sets one key of each manager's config, unless `value` is NULL. Sets `*changed` only to true. */
MUST_USE status site_configure_managers(struct site *site, const char *key, json_t *value,
                                        bool *changed);
/* The "catalog" of the first manager's config, or "". */
MUST_USE status site_read_catalog(const struct site *site, char catalog[PATH_MAX]);

/* Adds any further managers that a disk server's config lacks, and tells the server. */
MUST_USE status site_introduce_managers(struct site *site, unsigned disk,
                                        const struct public_key *key);
/* Gives a further manager the first one's keyring. */
MUST_USE status site_share_keyring(const struct site *site, const struct daemon *manager);
