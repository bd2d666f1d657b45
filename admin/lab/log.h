/* Reading the lines of a trace. Those that are not sound are counted and passed over. */
#pragma once

#include "common/log/trace.h"

enum { LOG_DATA_MAX = 8 };

/* Its texts last until the next line. */
struct log_line {
    const char *keyword, *host, *process;
    int64_t time; /* nanoseconds since 1970 */
    const char *data[LOG_DATA_MAX];
    size_t data_count;
};

/* Returns INVALID for a line that is to count as skipped. */
typedef status log_taker(void *context, const struct log_line *line);
MUST_USE status log_read(const char *path, log_taker *take, void *context, uint64_t *skipped);

/* INVALID unless the line has that datum, and it is a number. */
MUST_USE status log_number(const struct log_line *line, size_t index, uint64_t *number);
void log_warn_skipped(uint64_t skipped);
