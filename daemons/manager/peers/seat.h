/*
 * A manager's seat at the catalog, among any others. One of them leads: it alone returns space,
 * mends and gives the disk servers orders. A manager that loses its database, or is taken for dead,
 * joins anew as if it had been restarted.
 */
#pragma once

#include "daemons/manager/core/manager.h"

/*
 * At the start of every transaction: sees that the catalog is still the one that this manager may
 * serve, brings the keys into step, and sets the call's `term` and `behind`.
 */
MUST_USE status seat_check(struct call *call, bool writes);

MUST_USE handler seat_join;
MUST_USE handler seat_leave;
/* The janitor's round: shows that this manager lives, and takes over from those that do not. */
MUST_USE handler seat_round;

/* CONFLICT while any manager serves the catalog. */
MUST_USE handler seats_require_empty;
/* Sets "managers" for the cluster's status. */
MUST_USE handler seats_put_status;
