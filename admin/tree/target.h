/* Decides what the last operand of "sheaf get" means, and takes a download there. */
#pragma once

#include "admin/tree/unpack.h"

struct target {
    const char *object; /* the name that was asked for */
    const char *path;   /* a file, a directory, a device, a pipe or "-" */
    bool tree;          /* whether a directory may arrive */

    int stream; /* written straight into, or -1 */
    struct unpacker *unpacker;
    enum { TARGET_WAITING, TARGET_SINGLE, TARGET_TREE } state;
    bool passing_over; /* the top directory, which needs no end */
};

/*
 * Borrows both strings. Blocks on a FIFO until it has a reader, but creates nothing before the
 * first object arrives. Call target_free() whatever the result.
 */
MUST_USE status target_open(struct target *target, const char *object, const char *path, bool tree);

/* The three steps of a sheaf_sink. Nothing in `info` is trusted. */
MUST_USE status target_begin(struct target *target, const struct sheaf_info *info);
MUST_USE status target_bytes(struct target *target, struct span bytes);
MUST_USE status target_end(struct target *target);

/* In place of target_begin(), for a file that is made here and is no stored object. */
MUST_USE status target_begin_new(struct target *target);

MUST_USE status target_finish(struct target *target);

/* Drops an object that has not ended. */
void target_free(struct target *target);
