/* Walks a local tree in the byte order of its full paths, and never through a symbolic link. */
#pragma once

#include "common/base/error.h"

#include <sys/stat.h>

struct walk_entry {
    const char *path; /* from the top */
    int parent;       /* with `name`, for openat(2) and its kin */
    const char *name;
    struct stat facts;
};

struct walker {
    /* Anything but OK ends the walk, and becomes its result. */
    status (*visit)(void *context, const struct walk_entry *entry);
    /* Told what is left out and why; the walk goes on. May be NULL. */
    void (*miss)(void *context, const char *path, const char *reason);
    void *context;
    size_t longest; /* the most bytes that a path may have: less than PATH_SIZE */
};

/*
 * Visits all that is below the open directory `top`. Memory holds the names of one directory for
 * each level, never the whole tree.
 */
MUST_USE status tree_walk(int top, const struct walker *walker);
