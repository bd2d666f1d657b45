/* What an existing client config records, for the verbs that write one. */
#pragma once

#include "security/identity.h"

#include <limits.h>

struct recorded {
    struct public_key manager;
    char identity[PATH_MAX]; /* as written, or "" */
};

/* NOT_FOUND if there is no such file. */
MUST_USE status recorded_load(const char *path, struct recorded *recorded);
