/* The verbs of sheaf-admin(1). */
#pragma once

#include "admin/login/login.h"
#include "policy/labels.h"

#include <jansson.h>

/* local.c */
MUST_USE status verb_local_up(struct command *command);
MUST_USE status verb_local_down(struct command *command);

/* labels.c */
MUST_USE status verb_disk_confirm(struct command *command);

/* What a disk server says of itself, as a reply to "cluster.status" has it. */
struct claim {
    struct labels labels;
    bool confirmed; /* all of them */
};
MUST_USE status claim_find(const json_t *report, const char *disk, struct claim *claim);
MUST_USE status claim_confirm(struct sheaf *session, const char *disk, const struct labels *labels);

/* people.c */
MUST_USE status verb_user_add(struct command *command);
MUST_USE status verb_user_remove(struct command *command);
MUST_USE status verb_user_list(struct command *command);
MUST_USE status verb_tenant_add(struct command *command);
MUST_USE status verb_tenant_set(struct command *command);
MUST_USE status verb_tenant_list(struct command *command);

/* recovery.c */
MUST_USE status verb_backup(struct command *command);
MUST_USE status verb_recover(struct command *command);

/* status.c */
MUST_USE status verb_status(struct command *command);

/* upkeep.c */
MUST_USE status verb_scrub(struct command *command);
MUST_USE status verb_repair(struct command *command);
MUST_USE status verb_rebalance(struct command *command);
MUST_USE status verb_restripe(struct command *command);
MUST_USE status verb_disk_drain(struct command *command);
MUST_USE status verb_disk_remove(struct command *command);

/* What the manager has left to do. Segments that are stuck do not count among the chores. */
struct backlog {
    uint64_t chores, surveys, deletions, stuck;
    bool rebalancing;
    struct error why; /* of one that is stuck */
};

MUST_USE status backlog_read(const json_t *reply, struct backlog *backlog);

/* cluster.c */
MUST_USE status verb_disk_add(struct command *command);
MUST_USE status verb_gc(struct command *command);
MUST_USE status verb_audit(struct command *command);
MUST_USE status verb_keys_rotate(struct command *command);
MUST_USE status verb_agreement_check(struct command *command);

/* Sends a request that has no fields. The caller owns `*reply`. */
MUST_USE status ask_plainly(struct sheaf *session, const char *op, json_t **reply);
