/*
 * Which tier a version is in, and where it is wanted. Requests only leave wishes here; the
 * archivist carries them out, so they outlast a restart.
 */
#pragma once

#include "daemons/manager/core/dataset.h"

enum { ARCHIVE_RETRY_AFTER = MINUTE };

/* The later ones go first. */
enum wish {
    WISH_NONE,
    WISH_COPY,  /* in the archive, and online too */
    WISH_FREE,  /* all of it is in the archive, so it can leave the disk servers */
    WISH_EVICT, /* the two before, one after the other */
    WISH_STAGE,
};

/* For the version and its twins. An earlier failure is forgotten. */
MUST_USE status shelf_wish(struct call *call, const struct id *set, uint64_t version,
                           enum wish wish);

/* For a reader who needs archived blocks. One that has `waited` is told if staging has failed. */
MUST_USE status shelf_await(struct call *call, const struct id *set, uint64_t version, bool waited);

/* These two do something only in a cache. */
MUST_USE status shelf_note_arrival(struct call *call, const struct dataset *set, uint64_t version);
MUST_USE status shelf_note_use(struct call *call, const struct dataset *set, uint64_t version);

/* Fails unless there is an archive, and every stakeholder's placement lets the data lie there. */
MUST_USE status archive_admits(struct call *call, const struct dataset *set);
/* After a policy has changed: brings back what may no longer lie in the archive. */
MUST_USE status shelf_review(struct call *call, const struct dataset *set);

/* After a failure. A cache, and a recall that a policy demands, try again; else a user must ask. */
int64_t shelf_next_try(struct call *call, const struct dataset *set, enum wish wish);

/* After runs have left the crate: has it removed if none is left. */
MUST_USE status crate_release(struct db *db, const struct id *crate);
