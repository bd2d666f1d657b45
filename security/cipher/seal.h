/* The keys of stored data, and sealing blocks and tagging cells with them. */
#pragma once

#include "security/cipher/content.h"
#include "security/keys/signing.h"

/* The labels of the boxes in which a manager releases keys, bound to a lease or a segment. */
#define PLAN_KEYS_LABEL "sheaf plan keys"
#define CONTENT_KEY_LABEL "sheaf content key"
#define CHECK_KEY_LABEL "sheaf check key"

/* Fresh for each write; stored only sealed to the data set's public key. */
struct write_secret {
    struct secret secret;
};

/* Opens one object's blocks of one write, and nothing beside them. */
struct object_key {
    struct secret secret;
};

/* One segment's; known to its writer and the manager. */
struct check_key {
    struct secret secret;
};

struct check_tag {
    uint8_t bytes[16];
};

/* What a sealed write secret is bound to. */
struct write_origin {
    struct id set, write;
    uint32_t epoch; /* of the data set's key */
};

MUST_USE status write_secret_seal(struct buffer *out, const struct write_secret *secret,
                                  const struct write_origin *origin,
                                  const struct box_public *set_key);
MUST_USE status write_secret_open(struct write_secret *secret, struct span sealed,
                                  const struct write_origin *origin,
                                  const struct identity *set_key);

void object_key_derive(struct object_key *key, const struct write_secret *secret,
                       const struct id *object);

/* A chunk of fixed content has a key of its own: this stands for its object's id. */
struct id chunk_key_id(const struct id *object, uint64_t written_at);

/* GCM alone lets one ciphertext hold under two keys, so readers first check the key against this.
 */
struct digest object_key_commitment(const struct object_key *key);

struct block_name {
    const struct object_key *key;
    const struct id *write;
    uint64_t number;
    uint64_t offset; /* in the object, as it was written; not its place on a disk */

    /* For opening a chunk of fixed content, which must then have that leaf. */
    const struct content_key *content_key;
    const struct digest *leaf;
};

/* In place; `block` has room for the tag. A name must never seal two different contents. */
MUST_USE status block_seal(struct block_name name, uint8_t *block, uint32_t plain_length);
/* In place. DAMAGED, with the block wiped, if it is not what was sealed under this name. */
MUST_USE status block_open(struct block_name name, uint8_t *block, uint32_t sealed_length);

MUST_USE status cell_tag(const struct check_key *key, unsigned lane, uint32_t cell,
                         struct span bytes, struct check_tag *tag);
