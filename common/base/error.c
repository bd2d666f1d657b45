/* Each thread's latest error sentence. */
#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

static _Thread_local char latest[ERROR_TEXT_SIZE];
static _Thread_local int latest_cause;

int error_cause(void)
{
    return latest_cause;
}

void error_set_cause(int cause)
{
    latest_cause = cause;
}

const char *error_text(void)
{
    return latest;
}

void error_set(const char *format, ...)
{
    int saved = errno;
    char text[ERROR_TEXT_SIZE];
    va_list arguments;

    va_start(arguments, format);
    if (vsnprintf(text, sizeof text, format, arguments) < 0)
        text[0] = '\0';
    va_end(arguments);
    memcpy(latest, text, strlen(text) + 1);
    latest_cause = 0;
    errno = saved;
}

void error_keep(struct error *error, status code)
{
    if (code == OK || error->code != OK)
        return;
    error->code = code;
    error->cause = latest_cause;
    memcpy(error->text, latest, strlen(latest) + 1);
}

status error_raise(const struct error *error)
{
    return error->code == OK ? OK : fail_as(error->code, error->cause, "%s", error->text);
}

struct error error_latest(void)
{
    struct error error = {OK};

    error_keep(&error, FAILED);
    return error;
}

void error_restore(const struct error *error)
{
    ignore(error_raise(error));
}
