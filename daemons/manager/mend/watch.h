/* Watching the disk servers: surveys of their shards, their absences, and the scrub's schedule. */
#pragma once

#include "daemons/manager/core/manager.h"

/* Of one server, or of all if `disk` is "". A deep one that is under way stays deep. */
MUST_USE status survey_order(struct call *call, const char *disk, bool deep);

/* Takes a page of findings from a heartbeat. */
MUST_USE status survey_take(struct call *call, const char *disk, const json_t *report);

/* Every CRC at the disk servers, and every check tag here. */
MUST_USE handler scrub_begin;

/* Gives up waiting for the servers that have been down since before `before`. */
MUST_USE status watch_absences(struct call *call, int64_t before);

/* The janitor's round: absences, finished removals, and a scrub when it is due. */
MUST_USE handler watch_round;
