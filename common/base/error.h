/* The one error convention: a function returns a status, and leaves a sentence for the user. */
#pragma once

#include "common/base/base.h"

/* The values are the tools' exit codes. Only UNAVAILABLE is worth a retry. */
typedef int status;
enum {
    OK = 0,
    FAILED = 1,
    INVALID = 2,
    NOT_FOUND = 3,
    DENIED = 4,
    OVER_LIMIT = 5,
    UNAVAILABLE = 6,
    DAMAGED = 7,
    CONFLICT = 8,
    INTERRUPTED = 130,
};

enum { ERROR_TEXT_SIZE = 2048 };

/* A failure kept for later, or for another thread. */
struct error {
    status code;
    int cause;
    char text[ERROR_TEXT_SIZE];
};

/* This thread's latest sentence. It may hold a peer's bytes: escape it for a terminal. */
const char *error_text(void);

/* Arguments may include error_text(), to add context. "%m" is errno's text. Both keep errno. */
void error_set(const char *format, ...) PRINTF_LIKE(1, 2);

/* Of the latest sentence, or 0. */
int error_cause(void);
void error_set_cause(int cause);

/* A macro, so that compilers and analysers see which status is returned. */
#define fail(code, ...) (error_set(__VA_ARGS__), (status)(code))
/* The same with a cause: the errno for a file system, where the status alone does not tell it. */
#define fail_as(code, cause, ...) (error_set(__VA_ARGS__), error_set_cause(cause), (status)(code))
#define fail_memory() fail(FAILED, "out of memory")

#define TRY(call)               \
    do {                        \
        status tried_ = (call); \
        if (tried_ != OK)       \
            return tried_;      \
    } while (0)

/* Keeps this thread's sentence in `error`, unless `code` is OK or an earlier failure is there. */
void error_keep(struct error *error, status code);

/* Makes a kept failure this thread's latest, and returns its status. */
MUST_USE status error_raise(const struct error *error);

/* For cleaning up after a failure: the thread's sentence is put back at the end of the scope. */
#define KEEP_ERROR() \
    AUTO(error_restore) __attribute__((unused)) struct error kept_error_ = error_latest()
struct error error_latest(void);
void error_restore(const struct error *error);

/* Marks a result that is dropped on purpose. A comment should say why. */
static inline void ignore(long result)
{
    (void)result;
}
