/*
 * Laying runs out anew in another segment, for a restripe, a compaction or a staging. The blocks
 * stay sealed as they are. They pass through a scratch file, since a segment is too large to hold.
 */
#pragma once

#include "daemons/manager/mend/mender.h"

struct relay {
    /* Where they lie in the scratch file, and their numbers in the catalog. */
    struct run runs[SEGMENT_RUNS_MAX];
    uint64_t numbers[SEGMENT_RUNS_MAX];
    size_t count;
    int scratch;
    bool urgent; /* a reader waits: it is not slowed, and a quorum of lanes is enough */
};

MUST_USE status relay_new(struct relay **relay);
void relay_free(struct relay **relay);

/* A file without a name, in the manager's state. */
MUST_USE status scratch_make(const struct work *work, int *fd);

/* Reads the data lanes of the work's segment, checked, into a new scratch file. */
MUST_USE status relay_gather(struct work *work, struct relay *relay);

/* Stores the runs, and switches those that still lie in the work's segment, or if urgent in none.
 */
MUST_USE status relay_store(struct work *work, const struct relay *relay);
