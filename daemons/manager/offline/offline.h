/* What is done to a manager's state while no manager serves it. */
#pragma once

#include "daemons/manager/core/manager.h"

/* A manager that serves nobody, with its state locked, and the one transaction that it makes. */
struct offline {
    int lock;
    struct manager manager;
    struct call call;
};
#define OFFLINE_NONE ((struct offline){.lock = -1})

/* For AUTO. What was not committed is rolled back. */
void offline_close(struct offline *offline);

/* Reads the config and locks the state. `create` makes its folder. */
MUST_USE status offline_open(struct offline *offline, const char *config_path, bool create);
/* Begins the transaction. With `create` the catalog must be empty; otherwise it is the keyring's.
 */
MUST_USE status offline_begin(struct offline *offline, bool create);
/* Commits a new catalog, and saves its keyring. */
MUST_USE status offline_found(struct offline *offline, uint64_t after_chapter);

/* For a catalog that lacks its latest changes: sees to it that this deletes nothing. */
MUST_USE handler catalog_distrust_the_past;

struct founding {
    const char *admin, *admin_key, *recovery_key;
};
MUST_USE status cluster_found(const char *config_path, const struct founding *founding);

struct recovery {
    const char *key, *backup;
    bool force, json;
};
MUST_USE status cluster_recover(const char *config_path, const struct recovery *recovery);

/* Goes on with a catalog that is behind the journal, and gives up what that has. */
MUST_USE status catalog_accept(const char *config_path);
/* To a PostgreSQL URL, or to "sqlite". */
MUST_USE status catalog_move(const char *config_path, const char *to);
