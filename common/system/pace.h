/* Holding a flow of bytes to a rate. Starts as {0}; one thread at a time. */
#pragma once

#include "common/system/clock.h"

/* The bytes charged so far are paid for at this time, in microseconds on clock_steady(). */
struct pace {
    int64_t paid_at;
};

/* Time that was not used can be made up for this long, which evens out late timers and jitter. */
enum { PACE_SLACK = 50 };

/* The milliseconds until more may pass; 0 if it may now. */
static inline int64_t pace_delay(const struct pace *pace, int64_t now)
{
    return MAX(pace->paid_at / 1000 - now, (int64_t)0);
}

/* A rate of 0 is no limit. */
static inline void pace_charge(struct pace *pace, int64_t now, uint32_t bytes, uint64_t rate)
{
    if (rate > 0)
        pace->paid_at =
            MAX(pace->paid_at, (now - PACE_SLACK) * 1000) + (int64_t)(bytes * 1000000ULL / rate);
}
