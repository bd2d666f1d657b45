/*
 * Where to look for a new local cluster's ports. A cluster that is down holds none, so being free
 * proves little: one user's clusters take their ranges in turn, from a random start.
 */
#pragma once

#include "common/base/error.h"

/*
 * The first of `width` ports, below those of outgoing connections. The file `turns` says whose turn
 * it is. If it cannot be used, or is not this user's own, the range is drawn at random.
 */
MUST_USE status ports_next(const char *turns, unsigned width, unsigned *first);
