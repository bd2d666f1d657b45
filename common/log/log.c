/* Writing log lines. */
#include "common/log/log.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/thread.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

enum { LIMITED_PER_SECOND = 10 };

PRINTF_LIKE(1, 0) static void write_line(const char *format, va_list arguments)
{
    char text[ERROR_TEXT_SIZE];
    char escaped[ERROR_TEXT_SIZE];
    char line[ERROR_TEXT_SIZE + 64];

    if (vsnprintf(text, sizeof text, format, arguments) < 0)
        return;
    int length = snprintf(line, sizeof line, "%s %s\n", time_text(clock_wall()).text,
                          text_escape(escaped, sizeof escaped, text));
    /* One write keeps threads' lines apart, and there is nowhere to report that it failed. */
    if (length > 0)
        ignore(write(STDERR_FILENO, line, MIN((size_t)length, sizeof line - 1)));
}

void log_event(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}

void log_limited(const char *format, ...)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static int64_t second;
    static unsigned count;

    LOCKED(&lock);
    int64_t now = clock_steady() / SECOND;
    if (now != second) {
        if (count > LIMITED_PER_SECOND)
            log_event("%u events were left out of the log", count - LIMITED_PER_SECOND);
        second = now;
        count = 0;
    }
    if (++count > LIMITED_PER_SECOND)
        return;

    va_list arguments;
    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}
