/*
 * A crate is a file in the archive: the sealed blocks of some runs of one segment, and a manifest.
 * The catalog has each run's place in it and a digest, so nothing that the archive says is
 * believed.
 */
#pragma once

#include "daemons/manager/mend/relay.h"
#include "daemons/manager/work/shelf.h"

/* Each deals with the runs that are wanted so, and not only with those of one version. */

/* Copies the runs of the work's segment to a new crate, and reads that back. */
MUST_USE status crate_pack(struct work *work);
/*
 * Evicts a crate's runs. Unless it was packed after `trusted_since` it is read back first, and runs
 * that are not sound must be packed again.
 */
MUST_USE status crate_evict(struct work *work, const struct id *crate, int64_t trusted_since);
/*
 * Brings its sound runs back to the disk servers. If it `gives_up`, versions that need a damaged
 * one are marked as failed.
 */
MUST_USE status crate_stage(struct work *work, const struct id *crate, bool gives_up, bool *whole);

/* In SQL on `run`: whether no version needs it online. */
#define RUN_MAY_GO                                                                    \
    " NOT EXISTS (SELECT 1 FROM extent user_of LEFT JOIN shelf its ON its.version = " \
    "user_of.version"                                                                 \
    " WHERE user_of.run = run.id AND (user_of.died > 0 OR its.version IS NULL OR"     \
    " NOT (its.wish = 2 OR (its.wish = 0 AND its.away = 1))))"
_Static_assert(WISH_COPY == 1 && WISH_FREE == 2 && WISH_EVICT == 3 && WISH_STAGE == 4,
               "the SQL has these numbers");
