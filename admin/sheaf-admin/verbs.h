/* The verbs of sheaf-admin(1). */
#pragma once

#include "admin/login/login.h"

#include <jansson.h>

/* local.c */
MUST_USE status verb_local_up(struct command *command);
MUST_USE status verb_local_down(struct command *command);

/* people.c */
MUST_USE status verb_user_add(struct command *command);
MUST_USE status verb_user_remove(struct command *command);
MUST_USE status verb_user_list(struct command *command);
MUST_USE status verb_tenant_add(struct command *command);
MUST_USE status verb_tenant_set(struct command *command);
MUST_USE status verb_tenant_list(struct command *command);

/* cluster.c */
MUST_USE status verb_status(struct command *command);
MUST_USE status verb_disk_add(struct command *command);
MUST_USE status verb_gc(struct command *command);
MUST_USE status verb_audit(struct command *command);
MUST_USE status verb_keys_rotate(struct command *command);
MUST_USE status verb_agreement_check(struct command *command);

/* Sends a request that has no fields. The caller owns `*reply`. */
MUST_USE status ask_plainly(struct sheaf *session, const char *op, json_t **reply);
