/* Changing a version's map of extents, and letting go of the blocks that no extent names any more.
 */
#pragma once

#include "daemons/manager/core/manager.h"

struct extent_row {
    uint64_t version, start, length;
    uint64_t run;
    uint64_t origin; /* the offset at which its first byte was written */
    uint64_t born, died;
};

struct extent_key {
    uint64_t version, died, start;
};

MUST_USE status extent_add(struct db *db, const struct extent_row *extent);
MUST_USE status extent_drop(struct call *call, struct extent_key key);

/*
 * Makes a hole of a range, as of the entry's revision, and takes it from the entry's bytes. Readers
 * of earlier revisions go on seeing what was there.
 */
MUST_USE status extents_cut(struct call *call, struct entry *entry, uint64_t from, uint64_t to);
