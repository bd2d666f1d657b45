/*
 * A chapter of the catalog's journal: records, sealed to the recovery key and signed by the
 * manager. Each names the one before it. See docs/formats.md.
 */
#pragma once

#include "daemons/manager/core/keyring.h"

struct chapter {
    uint64_t number;
    struct digest previous;
    uint64_t base;    /* the chapters from this one on give the whole catalog */
    uint32_t version; /* of the schema */
    int64_t time;
    bool whole; /* it ends where a transaction does */

    /* Set by sealing and by verifying. */
    struct digest digest;
    uint32_t key_number;
    struct span sealed; /* borrowed from its bytes */
};

MUST_USE status chapter_seal(struct buffer *out, struct chapter *chapter, struct span records,
                             const struct keyring *keyring);

/* From its first bytes alone: sets `number`, `digest` and `key_number`. DAMAGED if they are false.
 */
MUST_USE status chapter_verify_head(struct span head, const struct sign_public *root,
                                    struct chapter *chapter);
MUST_USE status chapter_verify(struct span bytes, const struct sign_public *root,
                               struct chapter *chapter);

/* Appends the records of a verified chapter. */
MUST_USE status chapter_open(const struct chapter *chapter, const struct identity *root,
                             struct buffer *records);
