/* The manager's config file. See sheaf-managerd(8). */
#pragma once

#include "common/system/net.h"

#include <limits.h>

struct settings {
    char listen[ADDRESS_SIZE];
    char state[PATH_MAX];
    int64_t token_lifetime;

    /* Inside `state`. */
    char catalog[PATH_MAX];
    char keyring[PATH_MAX];
};

MUST_USE status settings_load(const char *path, struct settings *settings);
