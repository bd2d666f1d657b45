/* A data set's tree of names. It keeps the tenant's usage in step, and asks no one's rights. */
#pragma once

#include "common/format/entry.h"
#include "daemons/manager/catalog/db.h"
#include "security/statement/custody.h"

struct tree {
    struct db *db;
    struct id set;
    const char *tenant;
};

struct node {
    char path[PATH_SIZE];
    struct entry entry;
    uint32_t epoch;   /* of the data set's key that it was written under; 0 for a directory */
    uint64_t cuts;    /* the ranges that were changed in place since it was last merged */
    int64_t retained; /* until then, or 0 */
    bool attested;
    struct attestation_bytes attestation;
};

MUST_USE status tree_find(const struct tree *tree, const char *path, struct node *node);
MUST_USE status tree_find_version(const struct tree *tree, uint64_t version, struct node *node);

/* What lies below a directory, in byte order, starting after the path `after` if that is not "". */
struct walk {
    struct rows rows; /* a page of them, larger each time */
    uint32_t page_size, seen;
    struct id set;
    int64_t depth; /* 0 for all */
    char from[PATH_SIZE + 1], to[PATH_SIZE + 1];
};
/* Only sets the two bounds, between which those paths lie. */
void walk_bound(struct walk *walk, const char *directory);
void walk_start(struct walk *walk, const struct tree *tree, const char *directory, bool recursive,
                const char *after);
/* After the last, look at `walk->rows.result`. */
bool walk_next(struct walk *walk, struct node *node);
void walk_close(struct walk *walk);

/* Makes the directories above `path`. CONFLICT if one of them is a file. */
MUST_USE status tree_make_parents(const struct tree *tree, const char *path, int64_t now);

/* The path must be free, and its parents there. Without a version, it is given one. */
MUST_USE status tree_add(const struct tree *tree, struct node *node);

/* Takes away a node and all below it. Their versions are retired, and so outlive their readers. */
MUST_USE status tree_remove(const struct tree *tree, const struct node *node);

/* Retires each `version` of the FROM clause that follows, which never had a name. */
#define RETIRE_NAMELESS \
    "INSERT INTO retired SELECT version, x'', x'', 0, 0, 0, 0, 0, 0, x'', 0, 0, 0, 0"

/* What has lost its name keeps its last entry, for those who have it open. */
MUST_USE status tree_find_retired(const struct tree *tree, uint64_t version, struct node *node);
MUST_USE status tree_update_retired(const struct tree *tree, const struct node *node);

/* Stores all that a change in place can change. */
MUST_USE status tree_update(const struct tree *tree, const struct node *old,
                            const struct node *node);

/* CONFLICT unless the node is a directory just if one is wanted. */
MUST_USE status node_check_type(const struct node *node, bool directory, const char *name);

/* Moves a node and all below it. `to` must be free, and every new path short enough. */
MUST_USE status tree_move(const struct tree *tree, const char *from, const char *to);

struct entry directory_entry(int64_t now);
