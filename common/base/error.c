/* Each thread's latest error sentence. */
#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

static _Thread_local char latest[ERROR_TEXT_SIZE];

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
    errno = saved;
}

void error_keep(struct error *error, status code)
{
    if (code == OK || error->code != OK)
        return;
    error->code = code;
    memcpy(error->text, latest, strlen(latest) + 1);
}

status error_raise(const struct error *error)
{
    return error->code == OK ? OK : fail(error->code, "%s", error->text);
}
