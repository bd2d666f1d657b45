/* Making and comparing bytes in tests. */
#pragma once

#include "common/base/text.h"
#include "tests/unit/unit.h"

/* A string literal, which may hold NULs, without its last one. */
#define BYTES(literal) ((struct span){(const uint8_t *)(literal), sizeof(literal) - 1})

#define FILL(lvalue, byte) memset(&(lvalue), byte, sizeof(lvalue))

/* The same seed gives the same bytes, so a failure can be repeated. */
static inline void fill_noise(uint8_t *out, size_t length, uint32_t seed)
{
    for (size_t i = 0; i < length; i++) {
        seed = seed * 1664525 + 1013904223;
        out[i] = (uint8_t)(seed >> 24);
    }
}

static inline void flip_bit(void *bytes, size_t bit)
{
    ((uint8_t *)bytes)[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static inline bool all_zero(const uint8_t *bytes, size_t length)
{
    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}

static inline bool same_bytes(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

/* Lasts until the next call. */
static inline const char *hex_of(struct span bytes)
{
    static char text[1024];
    ck_assert_uint_lt(2 * bytes.length, sizeof text);
    return hex_encode(text, bytes);
}

#define ck_hex(bytes, expected) ck_assert_str_eq(hex_of(bytes), expected)
