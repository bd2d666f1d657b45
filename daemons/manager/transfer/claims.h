/*
 * Claims on ranges of an object: many readers or one writer. A claim of kind 0 is a lease, which
 * keeps caches coherent and which a commit needs. The other kinds are advisory locks.
 *
 * Whoever meets a claim calls it back. Its holder hears of that at its next poll. A claim is broken
 * when its holder has been silent for CALL_BACK_WITHIN since; a lease to read, in any case by then.
 */
#pragma once

#include "daemons/manager/transfer/handle.h"

/* The `owner` of a lease. That of a lock is its client's to choose. */
enum lease_owner {
    LEASE_CACHED,  /* its holder gives it up when it is called back */
    LEASE_PINNED,  /* a program has asked for it, and decides when it ends */
    LEASE_AWAITED, /* not granted yet, but ahead of those who ask later */
};

struct claim {
    uint64_t from, to;
    bool exclusive;
    uint8_t kind;
    int64_t owner;
};

/*
 * Leases all of the ranges or none. A cached one is widened over what is free, by up to `reach`
 * bytes at its end; with OFFSET_END at its start too.
 */
MUST_USE status claims_lease(const struct handle *handle, const struct claim *ranges, size_t count,
                             uint64_t reach, bool *granted);

/* Ends the handle's leases of one owner, or only those that were called back. */
MUST_USE status claims_give(struct call *call, const struct id *lease, enum lease_owner owner,
                            bool all);

/* CONFLICT unless the handle has all of the range to itself, and has lost no lock. */
MUST_USE status claims_require(const struct handle *handle, uint64_t from, uint64_t to);

/* For a writer without a handle who lengthens an object: calls back readers of its end. */
MUST_USE status claims_make_way(struct call *call, uint64_t version, uint64_t size);

/* Sets "held" to the handle's leases, and "called" if it should give some up. */
MUST_USE status claims_put(struct call *call, const struct id *lease);

/* Calls back what stands in the way of a lock. NOT_FOUND if nothing does. */
MUST_USE status claims_find_obstacle(const struct handle *handle, struct claim wanted,
                                     struct claim *obstacle);
/* Takes the range out of that owner's locks. */
MUST_USE status claims_unlock(const struct handle *handle, struct claim range);
MUST_USE status claims_add(const struct handle *handle, struct claim claim);
