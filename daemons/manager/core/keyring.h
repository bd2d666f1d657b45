/*
 * The manager's own keys. The root that certifies them is the recovery key, which is not kept here:
 * a stolen keyring can therefore be replaced.
 */
#pragma once

#include "security/channel/endpoint.h"
#include "security/statement/token.h"

enum { KEYRING_MASTERS_MAX = 2 };

struct signer {
    struct token_key certified;
    struct identity *token, *tls;
    struct buffer tls_certificate;
};

/* Its certificates are left for the root to add. */
MUST_USE status signer_generate(struct signer *signer, uint32_t number);
/* The same, with them. */
MUST_USE status signer_certify_new(struct signer *signer, const struct identity *root,
                                   uint32_t number);
void signer_free(struct signer *signer);

struct master_key {
    uint32_t number;
    struct secret secret;
};

/* In guarded memory. The first master key is in use, and a second is on its way out. */
struct keyring {
    struct public_key root;
    struct signer signer;
    struct master_key masters[KEYRING_MASTERS_MAX];
    uint8_t master_count;
    uint64_t generation;  /* counts its changes */
    struct digest digest; /* of it as it was last saved or loaded */
};

MUST_USE status keyring_create(const struct identity *root, struct keyring **keyring);
/* After a change: saves it as its next generation. */
MUST_USE status keyring_save(struct keyring *keyring, const char *path);
/* Saves it as it is. */
MUST_USE status keyring_copy_to(const struct keyring *keyring, const char *path);
MUST_USE status keyring_encode(const struct keyring *keyring, struct buffer *out);
MUST_USE status keyring_decode(struct span bytes, struct keyring **keyring);
MUST_USE status keyring_load(const char *path, struct keyring **keyring);
void keyring_free(struct keyring **keyring);

/* Under the master key, bound to the id of what the secret belongs to. Both append to `out`. */
MUST_USE status keyring_wrap(const struct keyring *keyring, const struct id *owner,
                             struct span secret, struct buffer *out);
MUST_USE status keyring_unwrap(const struct keyring *keyring, const struct id *owner,
                               struct span wrapped, struct buffer *out);
