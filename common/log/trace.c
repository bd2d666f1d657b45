/* Lines are gathered and appended whole, so that processes can share a log. */
#include "common/log/trace.h"

#include "common/format/name.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/thread.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define BILLION 1000000000

const char *const stage_names[STAGE_COUNT] = {
    "encrypting", "asked",      "sent",       "arrived",    "admitted", "disk.began", "disk.ended",
    "sync.began", "sync.ended", "send.began", "send.ended", "received", "decrypted",  "handed",
    "taken",      "committed",  "answered",   "flushed",    "failed",
};

static struct {
    pthread_mutex_t lock;
    atomic_bool on;
    int fd;
    char host[NAME_SIZE], process[32];
    _Atomic uint64_t lifelines;
    _Atomic int64_t sample_at;
    size_t length;
    char lines[64 << 10];
} trace = {PTHREAD_MUTEX_INITIALIZER};

status trace_start(void)
{
    const char *path = secure_getenv("SHEAF_TRACE");

    LOCKED(&trace.lock);
    if (trace.on || !path || !*path)
        return OK;
    trace.fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (trace.fd < 0)
        return fail(FAILED, "cannot write to %s, which SHEAF_TRACE names: %m", path);
    ignore(gethostname(trace.host, sizeof trace.host - 1)); /* it is only a label */
    trace.host[strcspn(trace.host, "; \n")] = '\0';
    ignore(snprintf(trace.process, sizeof trace.process, "%d-%x", getpid(),
                    (unsigned)clock_nanoseconds()));
    trace.on = true;
    return OK;
}

bool trace_is_on(void)
{
    return trace.on;
}

/* A full disk must not fail the transfer that is being watched. */
static void write_out(void)
{
    for (size_t done = 0; done < trace.length;) {
        ssize_t written = write(trace.fd, trace.lines + done, trace.length - done);
        done = written > 0 ? done + (size_t)written : trace.length;
    }
    trace.length = 0;
}

void trace_flush(void)
{
    LOCKED(&trace.lock);
    write_out();
}

static void put_field(const char *text)
{
    size_t length = strnlen(text, NAME_SIZE);

    memcpy(trace.lines + trace.length, text, length);
    trace.length += length;
    trace.lines[trace.length++] = ';';
    trace.lines[trace.length++] = ' ';
}

/* printf() would be most of what tracing costs. */
static void put_number(uint64_t number)
{
    char digits[21] = "";
    char *first = digits + sizeof digits - 1;

    do
        *--first = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    put_field(first);
}

static void begin_line(const char *keyword, const char *host, int64_t nanoseconds)
{
    if (trace.length + TRACE_LINE_MAX > sizeof trace.lines)
        write_out();
    put_field(keyword);
    put_field(host ? host : trace.host);
    put_number((uint64_t)nanoseconds / BILLION);
    put_number((uint64_t)nanoseconds % BILLION);
    put_field(trace.process);
}

void trace_line(const char *keyword, const char *host, int64_t nanoseconds, const char *format, ...)
{
    enum { DATA_MAX = TRACE_LINE_MAX / 2 };
    va_list arguments;

    if (!trace.on)
        return;
    LOCKED(&trace.lock);
    begin_line(keyword, host, nanoseconds);
    va_start(arguments, format);
    int length = vsnprintf(trace.lines + trace.length, DATA_MAX, format, arguments);
    va_end(arguments);
    trace.length += (size_t)MIN(MAX(length, 0), DATA_MAX - 1);
    trace.lines[trace.length++] = '\n';
}

uint64_t trace_begin(const char *kind, const char *server, uint64_t bytes)
{
    if (!trace.on)
        return 0;

    uint64_t lifeline = ++trace.lifelines;
    trace_line(stage_names[STAGE_ASKED], NULL, clock_nanoseconds(), "%ju; %s; %s; %ju;",
               (uintmax_t)lifeline, kind, server, (uintmax_t)bytes);
    return lifeline;
}

void trace_stage_at(uint64_t lifeline, enum stage stage, const char *host, int64_t nanoseconds)
{
    if (lifeline == 0 || nanoseconds <= 0)
        return;
    LOCKED(&trace.lock);
    begin_line(stage_names[stage], host, nanoseconds);
    put_number(lifeline);
    trace.lines[trace.length - 1] = '\n';
}

void trace_stage(uint64_t lifeline, enum stage stage)
{
    if (lifeline != 0)
        trace_stage_at(lifeline, stage, NULL, clock_nanoseconds());
}

void trace_sample(void)
{
    int64_t due = trace.sample_at;
    struct timespec used;

    if (!trace.on || clock_steady() < due ||
        !atomic_compare_exchange_strong(&trace.sample_at, &due,
                                        clock_steady() + TRACE_SAMPLE_EVERY) ||
        clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used) != 0)
        return;
    trace_line("cpu", NULL, clock_nanoseconds(), "%jd;",
               (intmax_t)used.tv_sec * BILLION + used.tv_nsec);
    trace_flush();
}
