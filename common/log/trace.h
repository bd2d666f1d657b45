/* The log that SHEAF_TRACE names, of one process. See sheaf-lab(1). Thread-safe. */
#pragma once

#include "common/base/error.h"

/* The moments in a request's life, in their order. Those from ARRIVED to SEND_ENDED are a server's.
 */
enum stage {
    STAGE_ENCRYPTING,
    STAGE_ASKED,
    STAGE_SENT,
    STAGE_ARRIVED,
    STAGE_ADMITTED,
    STAGE_DISK_BEGAN,
    STAGE_DISK_ENDED,
    STAGE_SYNC_BEGAN,
    STAGE_SYNC_ENDED,
    STAGE_SEND_BEGAN,
    STAGE_SEND_ENDED,
    STAGE_RECEIVED,
    STAGE_DECRYPTED,
    STAGE_HANDED,
    STAGE_TAKEN,
    STAGE_COMMITTED,
    STAGES_SHOWN,
    STAGE_ANSWERED = STAGES_SHOWN, /* the reply's first byte, by which clocks are compared */
    STAGE_FLUSHED,
    STAGE_FAILED,
    STAGE_COUNT
};
extern const char *const stage_names[STAGE_COUNT];

enum { TRACE_LINE_MAX = 512, TRACE_SAMPLE_EVERY = 100 };

/* Does nothing after its first success. */
MUST_USE status trace_start(void);
bool trace_is_on(void);
void trace_flush(void);

/* `host` is NULL for this one. The process's name goes before the data, which ends in ';'. */
void trace_line(const char *keyword, const char *host, int64_t nanoseconds, const char *format, ...)
    PRINTF_LIKE(4, 5);

/* Logs STAGE_ASKED, and returns the new lifeline's number; 0 if tracing is off. */
uint64_t trace_begin(const char *kind, const char *server, uint64_t bytes);
/* These two do nothing for lifeline 0, nor the second for time 0. */
void trace_stage(uint64_t lifeline, enum stage stage);
void trace_stage_at(uint64_t lifeline, enum stage stage, const char *host, int64_t nanoseconds);

/* Logs the use of the processor, if that is due. */
void trace_sample(void);
