/* Identities: the key pairs of users, disk servers and managers, their files and their words. */
#pragma once

#include "common/base/buffer.h"

/* Ed25519. */
struct sign_public {
    uint8_t bytes[32];
};

/* X25519. */
struct box_public {
    uint8_t bytes[32];
};

struct public_key {
    struct sign_public sign;
    struct box_public box;
};

/* The private half, in guarded memory. Read-only once made, so threads may share it. */
struct identity;

/* A public key as people pass it on: one word, with a checksum. */
struct key_word {
    char text[96];
};

struct key_word public_key_word(const struct public_key *key);
MUST_USE status public_key_parse(const char *word, struct public_key *key);

MUST_USE status identity_generate(struct identity **identity);

/* Never replaces a file. `passphrase` may be NULL. */
MUST_USE status identity_save(const struct identity *identity, const char *path,
                              const char *passphrase);

/* Whether the key file needs a passphrase. False if it cannot be read: loading then says why. */
bool identity_is_locked(const char *path);

/* DENIED for a file that others can read, and for a wrong or missing passphrase. */
MUST_USE status identity_load(const char *path, const char *passphrase, struct identity **identity);

const struct public_key *identity_public(const struct identity *identity);

/* For AUTO. */
void identity_free(struct identity **identity);
