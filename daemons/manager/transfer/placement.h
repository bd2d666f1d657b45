/* Choosing the disk servers of a new segment. */
#pragma once

#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/dataset.h"

/*
 * `segment->bytes` in `runs` runs are to be stored; fills in its shape, disks and lane limits.
 * `avoid` lists {"name"} of servers that the client could not use. While servers are down a group
 * may lack its last parity lanes, but never its quorum.
 */
MUST_USE status place_segment(struct call *call, const struct dataset *set, uint32_t runs,
                              const json_t *avoid, struct segment *segment);
