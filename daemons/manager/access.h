/* Asking a data set's policies about the caller. Every right to data is decided here. */
#pragma once

#include "daemons/manager/dataset.h"

/* The caller's standing in one data set. It lasts until the next access_open(). */
struct access {
    struct call *call;
    const struct dataset *set;
    const struct stake *stakes;
    size_t stake_count;
    struct facts facts;
};

MUST_USE status access_open(struct access *access, struct call *call, const struct dataset *set);

/* DENIED, naming who decided, unless the caller has all `rights`. Tightens the call's limits. */
MUST_USE status access_require(const struct access *access, unsigned rights, const char *path);

/* The same for a path that the caller did not name: a refusal shows it only if it may be listed. */
MUST_USE status access_require_found(const struct access *access, unsigned rights,
                                     const struct node *node, const char *named);

bool access_allows(const struct access *access, unsigned rights, const char *path);

/* Whether the caller has any of `rights` anywhere in the data set. */
bool access_reaches(const struct access *access, unsigned rights);

/* Whether a listing may show the node: it may be listed, or is on the way to what may be. */
bool access_shows(const struct access *access, const struct node *node);

/* Finds what the caller wants to list. A refusal does not tell whether it exists. */
MUST_USE status access_find_listed(const struct access *access, const char *path,
                                   struct node *node);

/* Frees the cache of parsed policies. */
void access_forget(struct manager *manager);
