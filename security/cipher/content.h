/*
 * Addresses of fixed content: a SHA-256 tree of two levels over an object's chunks. Only the leaves
 * are keyed, so the manager can compute an address, and nobody without the key can test a guess.
 */
#pragma once

#include "security/keys/secret.h"

enum {
    CHUNK_SIZE_MAX = 1 << 20,
    CHUNKS_MAX = 4 << 20, /* in one object */
    BRANCH_LEAVES = 1024,
};

/* A data set's, for as long as it exists. */
struct content_key {
    struct secret secret;
};

MUST_USE status sha256_of(struct span bytes, struct digest *digest);
MUST_USE status leaf_of(const struct content_key *key, struct span chunk, struct digest *leaf);

void leaf_encode(struct buffer *out, uint32_t length, const struct digest *leaf);
MUST_USE status branch_of(struct span leaves, struct digest *branch);

/* The tree as it grows. Starts as {0}. */
struct outline {
    struct buffer branches; /* each its length in bytes and its digest */
    struct buffer leaves;   /* of the branch that is not full yet */
    uint64_t bytes;         /* of those */
    uint64_t count;
};

void outline_free(struct outline *outline);
MUST_USE status outline_add(struct outline *outline, uint32_t length, const struct digest *leaf);
MUST_USE status outline_finish(struct outline *outline, const struct id *set,
                               struct digest *address);
MUST_USE status address_of(const struct id *set, struct span branches, struct digest *address);
