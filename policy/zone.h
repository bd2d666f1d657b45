/* Time zones from the system's tz database, without the C library's one zone for each process. */
#pragma once

#include "common/base/error.h"

/* A sandbox must leave this readable. */
#define ZONE_DIRECTORY "/usr/share/zoneinfo"

/* Read-only once loaded. Wherever one is asked for, NULL is UTC. */
struct zone;

/* Finds a zone such as "Europe/Berlin" in the list `*loaded`, which starts as NULL, or adds it. */
MUST_USE status zone_get(struct zone **loaded, const char *name, const struct zone **zone);
/* A TZif file, as a list of one zone that has no name. */
MUST_USE status zone_parse(struct span bytes, struct zone **zone);
void zones_free(struct zone **loaded);

const char *zone_name(const struct zone *zone);

/* How far the zone's clocks are ahead of UTC at `time`, and when that may next change. */
int64_t zone_offset(const struct zone *zone, int64_t time, int64_t *until);

/* When the zone's clocks first show `local`. For a time that they skip, when they would have. */
int64_t zone_instant(const struct zone *zone, int64_t local);
