/*
 * Typed values on their way out to, and slots for them on their way in from, a message or a
 * database row. The compiler picks the kind, and a slot refuses what does not fit it.
 */
#pragma once

#include "common/base/buffer.h"

#include <jansson.h>

enum value_kind { VALUE_NUMBER, VALUE_FLAG, VALUE_TEXT, VALUE_BYTES, VALUE_JSON };

/* Borrows what it points to. */
struct value {
    enum value_kind kind;
    int64_t number;
    struct span bytes;
    json_t *json;
};

struct value value_of_signed(int64_t number);
struct value value_of_unsigned(uint64_t number); /* saturates at INT64_MAX */
struct value value_of_flag(bool flag);
struct value value_of_text(const char *text);
struct value value_of_bytes(struct span bytes);
struct value value_of_json(json_t *json);

/* clang-format off */
#define VAL(x) _Generic((x),                                                     \
    bool: value_of_flag, int: value_of_signed, int64_t: value_of_signed,         \
    uint8_t: value_of_unsigned, uint16_t: value_of_unsigned,                     \
    uint32_t: value_of_unsigned, uint64_t: value_of_unsigned,                    \
    char *: value_of_text, const char *: value_of_text,                          \
    struct span: value_of_bytes, json_t *: value_of_json)(x)
/* clang-format on */
/* An id, a key or another fixed run of bytes. */
#define VAL_RAW(lvalue) value_of_bytes(SPAN_OF(lvalue))
/* A string that need not be UTF-8. */
#define VAL_PATH(text) value_of_bytes(span_of_text(text))

enum slot_kind {
    SLOT_SIGNED,
    SLOT_UNSIGNED,
    SLOT_FLAG,
    SLOT_TEXT,
    SLOT_PATH,
    SLOT_RAW,
    SLOT_BUFFER,
    SLOT_JSON, /* a borrowed array or object */
};

struct slot {
    enum slot_kind kind;
    void *at;
    size_t size;
    bool *present; /* of SLOT_RAW: if set, it may be empty, and this says whether it was not */
};

/* clang-format off */
#define INTO(lvalue) ((struct slot){_Generic((lvalue),                           \
    bool: SLOT_FLAG, int64_t: SLOT_SIGNED,                                       \
    uint8_t: SLOT_UNSIGNED, uint16_t: SLOT_UNSIGNED,                             \
    uint32_t: SLOT_UNSIGNED, uint64_t: SLOT_UNSIGNED,                            \
    struct buffer: SLOT_BUFFER, json_t *: SLOT_JSON), &(lvalue), sizeof(__typeof__(lvalue))})
/* clang-format on */
#define INTO_RAW(lvalue) ((struct slot){SLOT_RAW, &(lvalue), sizeof(lvalue)})
#define INTO_RAW_IF(lvalue, flag) ((struct slot){SLOT_RAW, &(lvalue), sizeof(lvalue), &(flag)})
#define INTO_TEXT(array) ((struct slot){SLOT_TEXT, array, sizeof(array)})
#define INTO_PATH(array) ((struct slot){SLOT_PATH, array, sizeof(array)})

/* INVALID if the value is of another kind, too large or too long. */
MUST_USE status slot_fill(struct slot slot, struct value value);

/* Expands to an array of `type` and its length, as two arguments. */
#define LIST_OF(type, ...) \
    (const type[]){__VA_ARGS__}, sizeof((const type[]){__VA_ARGS__}) / sizeof(type)
