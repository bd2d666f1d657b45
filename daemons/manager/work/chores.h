/*
 * The mender's queue. A chore only says that a segment should be looked at; what it needs is
 * decided then. The queue is in the catalog, so work goes on across restarts.
 */
#pragma once

#include "daemons/manager/core/manager.h"

enum chore_flag { CHORE_LOOK = 0, CHORE_VERIFY = 1, CHORE_COMPACT = 2 };

/* After this many failures in a row a chore counts as stuck, though it is still tried. */
enum { CHORE_TRIES_STUCK = 3 };

/* The counter "rebalancing" is 0 when that is done. Each move that fails takes one off. */
enum { REBALANCE_FAILED = 1, REBALANCE_BEGUN = REBALANCE_FAILED + 10 };

struct chore {
    struct id segment;
    uint32_t flags, tries;
    uint64_t stamp; /* changes whenever it is asked for again */
};

MUST_USE status chore_add(struct call *call, const struct id *segment, enum chore_flag flag);
MUST_USE status chores_add_of_disk(struct call *call, const char *disk);
MUST_USE status chores_add_of_set(struct call *call, const struct id *set);
MUST_USE status chores_add_all(struct call *call, enum chore_flag flag);
MUST_USE status chores_add_partly_dead(struct call *call);

/* Something has changed that may let failed chores succeed. */
MUST_USE status chores_retry(struct call *call);

/* Segments that are placed now and stored later miss that change, and are looked at then. */
MUST_USE status chores_note_upheaval(struct call *call);

/* The most endangered of those that are due. NOT_FOUND if there is none. */
MUST_USE status chore_next(struct call *call, struct chore *chore);
/* After a step. `done` are the flags that it has dealt with; without `more`, that was all. */
MUST_USE status chore_advance(struct call *call, const struct chore *chore, uint32_t done,
                              bool more);
MUST_USE status chore_fail(struct call *call, const struct chore *chore, const struct error *error);
