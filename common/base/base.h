/* The few macros and types that every file uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MUST_USE __attribute__((warn_unused_result))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

/* Calls release(&variable) when the variable leaves its scope. */
#define AUTO(release) __attribute__((cleanup(release)))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#undef MIN
#undef MAX
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

/* Moves a pointer out of an AUTO variable. */
#define TAKE(pointer)                         \
    ({                                        \
        __typeof__(pointer) taken_ = pointer; \
        (pointer) = NULL;                     \
        taken_;                               \
    })

/* Compares two values of one padding-free type, such as ids and public keys. Not for secrets. */
#define SAME(a, b) ((void)sizeof(&(a) == &(b)), memcmp(&(a), &(b), sizeof(a)) == 0)

/* Borrowed bytes. */
struct span {
    const uint8_t *data;
    size_t length;
};

#define SPAN_OF(lvalue) ((struct span){(const uint8_t *)&(lvalue), sizeof(lvalue)})

static inline struct span span_of_text(const char *text)
{
    return (struct span){(const uint8_t *)text, strlen(text)};
}

/* 128 random bits that name a data set, object, write, lease, segment or token. */
struct id {
    uint8_t bytes[16];
};

/* For AUTO on any pointer from malloc. */
static inline void free_pointer(void *address)
{
    free(*(void **)address);
}
