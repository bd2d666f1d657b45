/* The client's config file. See sheaf-config(5). */
#pragma once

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
