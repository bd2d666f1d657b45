/* Randomness, digests, derived keys and guarded memory. */
#pragma once

#include "common/base/buffer.h"

/* 256 bits. Each kind of key wraps one in a struct of its own, so that they cannot be mixed up. */
struct secret {
    uint8_t bytes[32];
};

struct digest {
    uint8_t bytes[32];
};

/* Must have succeeded before anything else in security/ is called. Safe to repeat. */
MUST_USE status security_start(void);

void random_fill(void *out, size_t length);
struct id random_id(void);
/* Uniform below `bound`. */
uint32_t random_below(uint32_t bound);

/* BLAKE2b-256. A label keeps each use apart from every other. */
struct digest digest_of(const char *label, struct span bytes);
/* The same, cut to an id. */
struct id digest_id(const char *label, struct span bytes);
/* The same, keyed. */
void secret_derive(struct secret *out, const struct secret *from, const char *label,
                   struct span context);

/* In constant time. */
bool secret_equal(const void *a, const void *b, size_t length);
void secret_wipe(void *secret, size_t length);
#define WIPE(lvalue) secret_wipe(&(lvalue), sizeof(lvalue))

/* Zeroed, between guard pages, out of core dumps and, where allowed, of swap. Costs four pages. */
void *guarded_new(size_t size);
void guarded_free(void *memory);

/* Encrypts under a long-lived key, bound to `context`. Both append to `out`. */
void secret_wrap(struct buffer *out, const struct secret *key, struct span context,
                 struct span plain);
MUST_USE status secret_unwrap(struct buffer *out, const struct secret *key, struct span context,
                              struct span wrapped);
