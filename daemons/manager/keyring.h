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
};

MUST_USE status keyring_create(const struct identity *root, struct keyring **keyring);
MUST_USE status keyring_save(const struct keyring *keyring, const char *path);
MUST_USE status keyring_load(const char *path, struct keyring **keyring);
void keyring_free(struct keyring **keyring);

/* Under the master key, bound to the id of what the secret belongs to. Both append to `out`. */
MUST_USE status keyring_wrap(const struct keyring *keyring, const struct id *owner,
                             struct span secret, struct buffer *out);
MUST_USE status keyring_unwrap(const struct keyring *keyring, const struct id *owner,
                               struct span wrapped, struct buffer *out);
