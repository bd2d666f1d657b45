/* What an identity can do: sign, and open what was sealed to it. Every use has a label. */
#pragma once

#include "security/identity.h"
#include "security/keys/secret.h"

struct signature {
    uint8_t bytes[64];
};

/* The same seed always gives the same identity. */
MUST_USE status identity_from_seed(const struct secret *seed, struct identity **identity);
const struct secret *identity_seed(const struct identity *identity);
/* The Ed25519 private key, for TLS. */
const struct secret *identity_sign_seed(const struct identity *identity);

struct signature sign(const struct identity *signer, const char *label, struct span statement);
MUST_USE bool signature_holds(const struct signature *signature, const struct sign_public *signer,
                              const char *label, struct span statement);

/* Appends the signature of all that `statement` holds. */
MUST_USE status sign_in_place(struct buffer *statement, const struct identity *signer,
                              const char *label);
/* Whether `bytes` ends with the signature of the rest. */
MUST_USE bool signed_by(struct span bytes, const struct sign_public *signer, const char *label);

/*
 * A sealed box, which says nothing of its sender. It opens only with the same label and context.
 * Both append to `out`.
 */
MUST_USE status box_seal(struct buffer *out, const struct box_public *recipient, const char *label,
                         struct span context, struct span plain);
MUST_USE status box_open(struct buffer *out, const struct identity *recipient, const char *label,
                         struct span context, struct span sealed);
