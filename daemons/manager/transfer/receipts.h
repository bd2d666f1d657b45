/* Taking the disk servers' word that a segment is durable. */
#pragma once

#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/core/manager.h"

/* Checks the message's "groups", and records the segment as stored with the lengths that they give.
 */
MUST_USE status receipts_take(struct call *call, struct segment *segment, const json_t *message);
