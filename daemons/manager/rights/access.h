/* Asking a data set's policies, and any grant in use, about the caller. Every right is decided
 * here. */
#pragma once

#include "daemons/manager/core/dataset.h"
#include "daemons/manager/rights/facts.h"

enum { STAKEHOLDERS_MAX = 16 };

/* Someone's standing in one data set. It lasts until the next one is opened. */
struct access {
    struct call *call;
    const struct dataset *set;
    const struct stake *stakes;
    size_t stake_count;
    const struct grant *grant; /* narrows what the policies give its issuer */
    struct known_facts known;
};

/* The caller's. */
MUST_USE status access_open(struct access *access, struct call *call, const struct dataset *set);
/* Any principal's, with its address unknown. */
MUST_USE status access_open_as(struct access *access, struct call *call, const struct dataset *set,
                               const char *principal);

/* The policies' word alone. It borrows from the arguments. */
struct decision access_decide(const struct access *access, unsigned rights, const char *path);

/* DENIED, naming who decided, unless the caller has all `rights`. Tightens the call's limits. */
MUST_USE status access_require(const struct access *access, unsigned rights, const char *path);

/* The same for a path that the caller did not name: a refusal shows it only if it may be listed. */
MUST_USE status access_require_found(const struct access *access, unsigned rights,
                                     const struct node *node, const char *named);

/* The same for an object that was opened as `named`, and may have been moved to `path` since. */
MUST_USE status access_require_moved(const struct access *access, unsigned rights, const char *path,
                                     const char *named);

/* The same for all below a directory, where a forbid may apply. */
MUST_USE status access_require_below(const struct access *access, unsigned rights,
                                     const char *directory);

/* On the whole data set, for what shows no content and widens nothing: the owner may always. */
MUST_USE status access_require_of_all_but_owner(struct call *call, const struct dataset *set,
                                                enum right right);

bool access_is_owner(const struct access *access);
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
