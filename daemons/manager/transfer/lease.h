/*
 * A lease stands for one transfer: it holds a reader's versions, or a writer's quota and segments.
 * It lasts while its holder is connected, and a little longer so that the holder can come back.
 */
#pragma once

#include "daemons/manager/rights/access.h"

/* What a handle holds, where a reader holds the revision that it opened. */
#define REVISION_LATEST INT64_MAX

struct lease {
    struct id id; /* a write's id is its lease's */
    struct dataset set;
    char path[PATH_SIZE];
    bool writes;
    uint32_t epoch, block_size;
    uint64_t reserved;  /* of the quota, and not yet committed */
    uint64_t allocated; /* to segments, and not yet committed; never above `reserved` */
    uint64_t commits;
};

/* `set`, `path` and `writes` are given; the rest is filled in. */
MUST_USE status lease_begin(struct call *call, struct lease *lease);

/* The caller's lease that the request names in "lease". No right is checked. */
MUST_USE status lease_requested(struct call *call, struct lease *lease);
MUST_USE status lease_load(struct call *call, const struct id *id, struct lease *lease);

/* The same, if the caller still has the rights that it was given for. */
MUST_USE status lease_authorised(struct call *call, struct lease *lease, struct access *access);

/* Raises the reservation to `bytes` if it is lower, or refuses with OVER_LIMIT. */
MUST_USE status lease_reserve(struct call *call, struct lease *lease, uint64_t bytes);
MUST_USE status lease_save(struct call *call, const struct lease *lease);

/* Returns all that the lease held and did not commit. */
MUST_USE status lease_end(struct call *call, const struct id *id);

/*
 * For a write that can be resumed: it keeps its stored segments for a while, and gives up the rest.
 * Any other lease is ended.
 */
MUST_USE status lease_park(struct call *call, const struct id *id);
MUST_USE status lease_end_if_parked(struct call *call, const struct id *id);

/* Objects' bytes with open reservations, and the quota or -1. */
MUST_USE status tenant_usage(struct db *db, const char *tenant, uint64_t *used, int64_t *quota);

MUST_USE handler leases_attach;        /* at a login */
MUST_USE handler leases_detach;        /* at a session's end */
MUST_USE handler leases_await_holders; /* when a manager has come or gone */
