/* The options of "sheaf-admin local up". */
#pragma once

#include "admin/cli/command.h"

/* What the options ask for; 0 or NULL where they are silent. */
struct wishes {
    unsigned disks, managers, port;
    /* As the manager's config is to have them. */
    json_t *catalog, *token_lifetime, *archive, *kerberos, *x509;
};

/* `wishes` starts as {0}, and is freed after a failure too. */
MUST_USE status wishes_read(const struct command *command, struct wishes *wishes);
void wishes_free(struct wishes *wishes);
