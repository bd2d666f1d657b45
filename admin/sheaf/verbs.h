/* The verbs of sheaf(1), and how they read an object's name. */
#pragma once

#include "admin/login/login.h"
#include "common/format/name.h"

/* account.c */
MUST_USE status verb_keygen(struct command *command);
MUST_USE status verb_pubkey(struct command *command);
MUST_USE status verb_connect(struct command *command);
MUST_USE status verb_whoami(struct command *command);
MUST_USE status verb_rekey(struct command *command);

/* put.c, get.c */
MUST_USE status verb_put(struct command *command);
MUST_USE status verb_get(struct command *command);

/* catalogue.c */
MUST_USE status verb_tag(struct command *command);
MUST_USE status verb_untag(struct command *command);
MUST_USE status verb_archive(struct command *command);
MUST_USE status verb_stage(struct command *command);
MUST_USE status verb_cache(struct command *command);
MUST_USE status verb_retain(struct command *command);
MUST_USE status verb_hold(struct command *command);
MUST_USE status verb_release(struct command *command);
/* A size, or "none" for 0. */
MUST_USE status cache_size_parse(const char *text, uint64_t *bytes);

/* edits.c */
MUST_USE status verb_truncate(struct command *command);
MUST_USE status verb_compact(struct command *command);
MUST_USE status verb_volume_create(struct command *command);
/* Writes the rest of `fd` over the object's bytes from `offset` on. */
MUST_USE status put_at(struct command *command, int fd, const char *name, uint64_t offset);

/* gateways.c */
MUST_USE status verb_mount(struct command *command);
MUST_USE status verb_web(struct command *command);

/* tiles.c, frames.c */
MUST_USE status verb_tiles_put(struct command *command);
MUST_USE status verb_tiles_get(struct command *command);
MUST_USE status verb_tiles_info(struct command *command);
MUST_USE status verb_frames_put(struct command *command);
MUST_USE status verb_frames_get(struct command *command);
MUST_USE status verb_frames_info(struct command *command);

/* objects.c */
MUST_USE status verb_ls(struct command *command);
MUST_USE status verb_find(struct command *command);
MUST_USE status verb_stat(struct command *command);
MUST_USE status verb_rm(struct command *command);
MUST_USE status verb_mv(struct command *command);

/* sets.c */
MUST_USE status verb_create(struct command *command);
MUST_USE status verb_usage(struct command *command);
MUST_USE status verb_audit(struct command *command);

/* policy.c */
MUST_USE status verb_policy_check(struct command *command);
MUST_USE status verb_policy_set(struct command *command);
MUST_USE status verb_policy_show(struct command *command);
MUST_USE status verb_policy_explain(struct command *command);
MUST_USE status verb_stakeholder_add(struct command *command);
MUST_USE status verb_stakeholder_remove(struct command *command);
MUST_USE status verb_owner(struct command *command);

/* Appends a policy file, or standard input for "-", once it has been checked and warned of. */
MUST_USE status policy_text_load(const char *path, struct buffer *text);

/* facts.c */
MUST_USE status verb_group_add(struct command *command);
MUST_USE status verb_group_remove(struct command *command);
MUST_USE status verb_group_list(struct command *command);
MUST_USE status verb_attribute_issue(struct command *command);
MUST_USE status verb_attribute_add(struct command *command);
MUST_USE status verb_attribute_revoke(struct command *command);
MUST_USE status verb_attribute_list(struct command *command);

/* grants.c */
MUST_USE status verb_grant_issue(struct command *command);
MUST_USE status verb_grant_narrow(struct command *command);
MUST_USE status verb_grant_show(struct command *command);
MUST_USE status verb_grant_revoke(struct command *command);
MUST_USE status verb_grant_list(struct command *command);

/* keys.c */
MUST_USE status verb_keys_add(struct command *command);
MUST_USE status verb_keys_remove(struct command *command);
MUST_USE status verb_keys_list(struct command *command);
MUST_USE status verb_keys_pin(struct command *command);
MUST_USE status verb_keys_rotate(struct command *command);
MUST_USE status verb_forget(struct command *command);

/* operand.c */

/* A name as the user typed it, which may end in a slash. */
struct operand {
    struct object_name parts;
    char name[OBJECT_NAME_SIZE]; /* without that slash */
    bool means_directory;        /* it had one, or no path at all */
};

enum operand_kind {
    OPERAND_ANY,
    OPERAND_TENANT,
    OPERAND_SET,
    OPERAND_OBJECT, /* a data set, or anything in one */
};

MUST_USE status operand_parse(const char *text, enum operand_kind kind, struct operand *operand);

/* If the operand means a directory, moves it to the last part of `source` in there, as cp does. */
MUST_USE status operand_place(struct operand *operand, const char *source);

/* A local file or pipe to read, or standard input for "-". */
MUST_USE status source_open(const char *path, int *fd);
