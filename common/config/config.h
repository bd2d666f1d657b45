/*
 * The one reader of files that people write: configs, policies and agreements. They are JSON in
 * UTF-8 or UTF-16, with comments and trailing commas allowed. A table says what an object holds:
 *
 *     AUTO(config_free) struct config file = {0};
 *     TRY(config_load(path, &file));
 *     TRY(CONFIG_READ(&file,
 *                     {"listen", AS_TEXT(disk->listen), REQUIRED},
 *                     {"workers", AS_NUMBER(disk->workers, 1, 64)},
 *                     {"data", AS_LIST(config_path, disk->paths, disk->path_count), NOT_EMPTY},
 *                     {"log", AS(read_log, disk->log)}));
 *
 * Any other key is refused. Each mistake is INVALID, and names the file and the line or key path.
 */
#pragma once

#include "common/base/value.h"

#include <limits.h>

enum { CONFIG_SIZE_MAX = 1 << 20, CONFIG_DEPTH_MAX = 32 };

/* A value and where it stands. Only a file's top value owns its JSON; the others borrow. */
struct config {
    json_t *json;
    const char *origin; /* borrowed: the file's path, or what else to call it in errors */
    char where[160];    /* "conditions[2].who" */
};

/* NOT_FOUND if there is no such file. */
MUST_USE status config_load(const char *path, struct config *file);
MUST_USE status config_parse(const char *origin, struct span bytes, struct config *file);
/* For AUTO. */
void config_free(struct config *file);

/* Reads a value of the caller's own kind, such as a nested object, into `out`. */
typedef status config_reader(const struct config *value, void *out);

enum config_kind { CONFIG_TEXT, CONFIG_NUMBER, CONFIG_CUSTOM, CONFIG_LIST };

/* Where a value goes. Made by the AS macros. */
struct config_slot {
    enum config_kind kind;
    struct slot into;
    int64_t least, most;
    config_reader *read;
    size_t *count;
};

/* clang-format off */
#define AS(reader, lvalue) \
    ((struct config_slot){CONFIG_CUSTOM, {.at = &(lvalue)}, .read = (reader)})
/* The same, where the compiler checks that `lvalue` has the type that `reader` writes. */
#define AS_TYPED(type, reader, lvalue) \
    AS(reader, *_Generic(&(lvalue), __typeof__(type) *: &(lvalue)))

#define AS_TEXT(array) ((struct config_slot){CONFIG_TEXT, INTO_TEXT(array)})
#define AS_NUMBER(lvalue, least, most) \
    ((struct config_slot){CONFIG_NUMBER, INTO(lvalue), least, most})
#define AS_SIZE(lvalue) AS_TYPED(uint64_t, config_size, lvalue)
#define AS_RATE(lvalue) AS_TYPED(uint64_t, config_rate, lvalue)
#define AS_DURATION(lvalue) AS_TYPED(int64_t, config_duration, lvalue)
#define AS_TIME(lvalue) AS_TYPED(int64_t, config_time, lvalue)
#define AS_VALUE(lvalue) AS_TYPED(struct config, config_value, lvalue)
#define AS_PATH(array) AS(config_path, *_Generic(&(array), char (*)[PATH_MAX]: &(array)))

/*
 * Sets `pointer` to a new array of `length` elements, each zeroed and then filled by `reader`.
 * The caller frees it, after a failure too.
 */
#define AS_LIST(reader, pointer, length)                                      \
    ((struct config_slot){CONFIG_LIST, {.at = &(pointer), .size = sizeof *(pointer)}, \
                          .read = (reader), .count = &(length)})
/* clang-format on */

MUST_USE config_reader config_size;     /* uint64_t */
MUST_USE config_reader config_rate;     /* uint64_t, above zero */
MUST_USE config_reader config_duration; /* int64_t */
MUST_USE config_reader config_time;     /* int64_t */
MUST_USE config_reader config_string;   /* char *, which the caller frees */
MUST_USE config_reader config_path;     /* char[PATH_MAX]; a relative one starts beside the file */
MUST_USE config_reader config_value;    /* struct config, to be read later */

struct setting {
    const char *key;
    struct config_slot slot; /* keeps what it holds if the key is absent */
    bool required, not_empty;
};
#define REQUIRED .required = true
#define NOT_EMPTY .not_empty = true /* of a list, an object or a text */

/* Reads an object, in the order of the table. */
#define CONFIG_READ(object, ...) config_read(object, LIST_OF(struct setting, __VA_ARGS__))
MUST_USE status config_read(const struct config *object, const struct setting *settings,
                            size_t count);

/* For readers */

MUST_USE status config_get(const struct config *value, struct config_slot slot);

/* `*text` is borrowed from the file. */
MUST_USE status config_text(const struct config *value, const char **text);

/* A text that is one of `words`. `kind` is for the error. */
MUST_USE status config_choice(const struct config *value, const char *kind,
                              const char *const *words, size_t count, size_t *index);

/* Calls `read` on each element of a list, always with the same `out`. */
MUST_USE status config_each(const struct config *list, config_reader *read, void *out);

/* The same for an object whose keys are the writer's own. */
typedef status config_member_reader(const char *key, const struct config *value, void *out);
MUST_USE status config_each_member(const struct config *object, config_member_reader *read,
                                   void *out);

/* Puts the file and key path before this thread's latest sentence. */
void config_locate(const struct config *value);
#define config_fail(value, ...) (error_set(__VA_ARGS__), config_locate(value), (status)INVALID)

/* Passes on the result of checking `value`, and locates a failure. */
static inline MUST_USE status config_check(const struct config *value, status result)
{
    if (result != OK)
        config_locate(value);
    return result;
}
