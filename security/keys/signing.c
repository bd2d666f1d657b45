/* Identities in memory: Ed25519 signatures and X25519 sealed boxes from one seed. */
#include "security/keys/signing.h"

#include <sodium.h>

struct identity {
    struct secret seed, sign_seed;
    uint8_t sign_secret[crypto_sign_SECRETKEYBYTES];
    uint8_t box_secret[crypto_box_SECRETKEYBYTES];
    struct public_key public_key;
};

status identity_from_seed(const struct secret *seed, struct identity **identity)
{
    TRY(security_start());
    struct identity *made = guarded_new(sizeof *made);
    if (!made)
        return fail_memory();

    struct secret box_seed;
    made->seed = *seed;
    secret_derive(&made->sign_seed, seed, "sheaf signing key", (struct span){0});
    secret_derive(&box_seed, seed, "sheaf box key", (struct span){0});
    crypto_sign_seed_keypair(made->public_key.sign.bytes, made->sign_secret, made->sign_seed.bytes);
    crypto_box_seed_keypair(made->public_key.box.bytes, made->box_secret, box_seed.bytes);
    WIPE(box_seed);
    *identity = made;
    return OK;
}

status identity_generate(struct identity **identity)
{
    struct secret seed;

    TRY(security_start());
    random_fill(&seed, sizeof seed);
    status result = identity_from_seed(&seed, identity);
    WIPE(seed);
    return result;
}

void identity_free(struct identity **identity)
{
    guarded_free(TAKE(*identity));
}

const struct public_key *identity_public(const struct identity *identity)
{
    return &identity->public_key;
}

const struct secret *identity_seed(const struct identity *identity)
{
    return &identity->seed;
}

const struct secret *identity_sign_seed(const struct identity *identity)
{
    return &identity->sign_seed;
}

/* What is signed is the labelled digest: 32 bytes, which neither TLS nor X.509 ever signs. */
struct signature sign(const struct identity *signer, const char *label, struct span statement)
{
    struct digest digest = digest_of(label, statement);
    struct signature signature;
    crypto_sign_detached(signature.bytes, NULL, digest.bytes, sizeof digest, signer->sign_secret);
    return signature;
}

bool signature_holds(const struct signature *signature, const struct sign_public *signer,
                     const char *label, struct span statement)
{
    struct digest digest = digest_of(label, statement);
    return crypto_sign_verify_detached(signature->bytes, digest.bytes, sizeof digest,
                                       signer->bytes) == 0;
}

status sign_in_place(struct buffer *statement, const struct identity *signer, const char *label)
{
    struct signature signature = sign(signer, label, buffer_span(statement));
    buffer_put(statement, SPAN_OF(signature));
    return buffer_status(statement);
}

bool signed_by(struct span bytes, const struct sign_public *signer, const char *label)
{
    struct signature signature;
    if (bytes.length < sizeof signature)
        return false;
    bytes.length -= sizeof signature;
    memcpy(&signature, bytes.data + bytes.length, sizeof signature);
    return signature_holds(&signature, signer, label, bytes);
}

/* A sealed box takes no associated data, so the digest of label and context goes inside it. */
status box_seal(struct buffer *out, const struct box_public *recipient, const char *label,
                struct span context, struct span plain)
{
    AUTO(buffer_free) struct buffer inner = {0};
    struct digest purpose = digest_of(label, context);

    buffer_put(&inner, SPAN_OF(purpose));
    buffer_put(&inner, plain);
    TRY(buffer_status(&inner));
    uint8_t *sealed = buffer_extend(out, inner.length + crypto_box_SEALBYTES);
    if (!sealed)
        return fail_memory();
    if (crypto_box_seal(sealed, inner.data, inner.length, recipient->bytes) != 0)
        return fail(INVALID, "nothing can be sealed to that public key");
    return OK;
}

status box_open(struct buffer *out, const struct identity *recipient, const char *label,
                struct span context, struct span sealed)
{
    AUTO(buffer_free) struct buffer inner = {0};
    struct digest purpose = digest_of(label, context);

    if (sealed.length < crypto_box_SEALBYTES + sizeof purpose)
        return fail(DENIED, "a sealed key is cut short");
    if (!buffer_extend(&inner, sealed.length - crypto_box_SEALBYTES))
        return fail_memory();
    if (crypto_box_seal_open(inner.data, sealed.data, sealed.length,
                             recipient->public_key.box.bytes, recipient->box_secret) != 0 ||
        !secret_equal(inner.data, &purpose, sizeof purpose))
        return fail(DENIED, "a sealed key was made for another recipient or purpose");
    buffer_put(out, (struct span){inner.data + sizeof purpose, inner.length - sizeof purpose});
    return buffer_status(out);
}
