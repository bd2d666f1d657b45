/* What the manager shows to its monitor's thread. */
#pragma once

#include "daemons/monitor.h"

#include <jansson.h>

enum { OPERATIONS_MAX = 128 };

struct tally {
    struct outcomes replies;
    struct {
        _Atomic uint64_t count, milliseconds;
    } operations[OPERATIONS_MAX]; /* in the order of operations[] */

    /* The monitor's own: the latest reply to "cluster.status", and its times on clock_steady(). */
    json_t *census;
    int64_t census_taken, census_due;
};

/* Their daemon is the manager. */
extern const struct probes manager_probes;
