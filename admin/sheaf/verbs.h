/* The verbs of sheaf(1), and how they read an object's name. */
#pragma once

#include "admin/cli/command.h"
#include "common/format/name.h"

/* account.c */
MUST_USE status verb_keygen(struct command *command);
MUST_USE status verb_pubkey(struct command *command);
MUST_USE status verb_connect(struct command *command);
MUST_USE status verb_whoami(struct command *command);

/* put.c, get.c */
MUST_USE status verb_put(struct command *command);
MUST_USE status verb_get(struct command *command);

/* objects.c */
MUST_USE status verb_ls(struct command *command);
MUST_USE status verb_stat(struct command *command);
MUST_USE status verb_rm(struct command *command);
MUST_USE status verb_mv(struct command *command);

/* sets.c */
MUST_USE status verb_create(struct command *command);
MUST_USE status verb_usage(struct command *command);
MUST_USE status verb_policy_check(struct command *command);
MUST_USE status verb_policy_set(struct command *command);
MUST_USE status verb_policy_show(struct command *command);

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
