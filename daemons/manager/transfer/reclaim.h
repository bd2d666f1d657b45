/* Returning space. A shard is deleted only because its segment was found dead in the catalog. */
#pragma once

#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/core/manager.h"

/* Forgets a segment, and has its shards deleted. */
MUST_USE status reclaim_segment(struct call *call, const struct id *id);

/* The same, if no write and no run needs it. One that is mostly dead is left to the mender. */
MUST_USE status reclaim_if_dead(struct call *call, const struct id *segment);

/* Drops what an ended write stored and did not commit. */
MUST_USE status reclaim_write(struct call *call, const struct id *write);

/* A bounded share of the work: lapsed leases, and retired versions that nobody reads. */
MUST_USE handler reclaim_some;

/* How much is left that needs no live client and no absent disk server to act. */
MUST_USE status reclaim_pending(struct call *call, uint64_t *pending);

/* After runs have left the segment: counts what is live anew, and goes on as reclaim_if_dead(). */
MUST_USE status reclaim_recount(struct call *call, const struct id *segment);
/* Drops a write's secret, unless something still needs it. */
MUST_USE status reclaim_secret(struct call *call, const struct id *write);
MUST_USE status reclaim_card(struct call *call, uint64_t version);
