/* The client's config file. See sheaf-config(5). */
#pragma once

#include "common/format/message.h"
#include "common/format/name.h"
#include "common/system/net.h"
#include "security/identity.h"

#include <limits.h>

struct client_config {
    char (*managers)[ADDRESS_SIZE];
    size_t manager_count;
    struct public_key key;
    char service[PRINCIPAL_SIZE]; /* the manager's Kerberos name, or "" */
    char identity[PATH_MAX];
};

/* `given` may be NULL. `config` starts as {0}, and is freed after a failure too. */
MUST_USE status client_config_load(const char *given, struct client_config *config);
void client_config_free(struct client_config *config);

/* The config file in force: `given` if not NULL, else SHEAF_CONFIG, else the XDG folder's. */
MUST_USE status client_config_path(const char *given, char *path, size_t size);

/* The identity file in force: `given` if not NULL, else SHEAF_IDENTITY, else the config's. */
MUST_USE status client_identity_path(const char *config, const char *given, char *path,
                                     size_t size);

/* Checks, without logging in, that the manager at `address` holds `key`. Gives its Kerberos name,
 * or "". */
MUST_USE status client_probe(const char *address, const struct public_key *key,
                             char service[PRINCIPAL_SIZE]);

/* Writes a config file, and its folder. `identity` may be NULL, or relative to that folder. */
MUST_USE status client_config_save(const char *path, json_t *addresses,
                                   const struct public_key *key, const char *service,
                                   const char *identity);
