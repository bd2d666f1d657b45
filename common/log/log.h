/* A daemon's log: one line for each event on standard error, escaped, with the time in UTC. */
#pragma once

#include "common/base/base.h"

void log_event(const char *format, ...) PRINTF_LIKE(1, 2);

/* For events that a stranger can cause: at most ten a second, and the rest are counted. */
void log_limited(const char *format, ...) PRINTF_LIKE(1, 2);
