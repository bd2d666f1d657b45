/* The two clocks, in milliseconds. */
#pragma once

#include "common/base/base.h"

enum { SECOND = 1000, MINUTE = 60 * SECOND };

/* Since 1970. */
int64_t clock_wall(void);

/* Never set back, and counts the time that the machine is suspended. */
int64_t clock_steady(void);

/* For what takes less than a millisecond. Since 1970, so that hosts can compare. */
int64_t clock_nanoseconds(void);
void clock_sleep(int64_t milliseconds);
