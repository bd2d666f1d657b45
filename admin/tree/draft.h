/* A file or link that takes its name only when it is complete, and otherwise leaves no trace. */
#pragma once

#include "common/base/error.h"
#include "libclient/sheaf.h"

#include <limits.h>
#include <sys/stat.h>

/* Failures here leave only the reason: the caller knows the path to put before it. */
struct draft {
    int fd;     /* to write the content to */
    int parent; /* borrowed */
    char name[NAME_MAX + 1];
    char temporary[32]; /* "" while the file has no name */
};
#define DRAFT_NONE ((struct draft){.fd = -1})

/*
 * `name` is one part. A file or link of that name will be replaced, never followed; anything else
 * there is a CONFLICT.
 */
MUST_USE status draft_begin(struct draft *draft, int parent, const char *name);
MUST_USE status draft_commit(struct draft *draft, const struct sheaf_attributes *attributes);

/* Does nothing after a commit that succeeded. */
void draft_discard(struct draft *draft);

/* The same in one step, for a symbolic link to `target`. */
MUST_USE status draft_link(int parent, const char *name, const char *target,
                           const struct sheaf_attributes *attributes);

/* Not set-user-ID and set-group-ID, which would lend the writer the reader's powers. */
enum { RESTORED_MODE_BITS = ACCESSPERMS | S_ISVTX };

/* Gives an open file or directory its time and mode. */
MUST_USE status attributes_apply(int fd, const struct sheaf_attributes *attributes);

/* `facts` must be those of a file, directory or link. */
struct sheaf_attributes attributes_of(const struct stat *facts);
/* What a shell would give a file that it redirected a pipe to. */
struct sheaf_attributes attributes_of_pipe(void);
