/* Symmetric building blocks, on libsodium. */
#include "security/keys/secret.h"

#include <sodium.h>

enum {
    WRAP_NONCE = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES,
    WRAP_TAG = crypto_aead_xchacha20poly1305_ietf_ABYTES,
};

status security_start(void)
{
    return sodium_init() >= 0 ? OK : fail(FAILED, "libsodium cannot start");
}

void random_fill(void *out, size_t length)
{
    randombytes_buf(out, length);
}

struct id random_id(void)
{
    struct id id;
    random_fill(&id, sizeof id);
    return id;
}

uint32_t random_below(uint32_t bound)
{
    return randombytes_uniform(bound);
}

static void hash(uint8_t out[32], const struct secret *key, const char *label, struct span bytes)
{
    crypto_generichash_state state;

    crypto_generichash_init(&state, key ? key->bytes : NULL, key ? sizeof *key : 0, 32);
    crypto_generichash_update(&state, (const uint8_t *)label, strlen(label) + 1);
    if (bytes.length > 0)
        crypto_generichash_update(&state, bytes.data, bytes.length);
    crypto_generichash_final(&state, out, 32);
    WIPE(state);
}

struct digest digest_of(const char *label, struct span bytes)
{
    struct digest digest;
    hash(digest.bytes, NULL, label, bytes);
    return digest;
}

struct id digest_id(const char *label, struct span bytes)
{
    struct digest digest = digest_of(label, bytes);
    struct id id;
    memcpy(&id, &digest, sizeof id);
    return id;
}

void secret_derive(struct secret *out, const struct secret *from, const char *label,
                   struct span context)
{
    hash(out->bytes, from, label, context);
}

bool secret_equal(const void *a, const void *b, size_t length)
{
    return sodium_memcmp(a, b, length) == 0;
}

void secret_wipe(void *secret, size_t length)
{
    sodium_memzero(secret, length);
}

void *guarded_new(size_t size)
{
    /* sodium_malloc aligns only as far as the size is aligned. */
    void *memory = sodium_malloc((size + 15) & ~(size_t)15);
    if (memory)
        memset(memory, 0, size);
    return memory;
}

void guarded_free(void *memory)
{
    sodium_free(memory);
}

void secret_wrap(struct buffer *out, const struct secret *key, struct span context,
                 struct span plain)
{
    uint8_t *nonce = buffer_extend(out, WRAP_NONCE + plain.length + WRAP_TAG);
    if (!nonce)
        return;
    random_fill(nonce, WRAP_NONCE);
    crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + WRAP_NONCE, NULL, plain.data, plain.length,
                                               context.data, context.length, NULL, nonce,
                                               key->bytes);
}

status secret_unwrap(struct buffer *out, const struct secret *key, struct span context,
                     struct span wrapped)
{
    if (wrapped.length < WRAP_NONCE + WRAP_TAG)
        return fail(DENIED, "a wrapped key is cut short");
    uint8_t *plain = buffer_extend(out, wrapped.length - WRAP_NONCE - WRAP_TAG);
    if (!plain)
        return fail_memory();
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(plain, NULL, NULL, wrapped.data + WRAP_NONCE,
                                                   wrapped.length - WRAP_NONCE, context.data,
                                                   context.length, wrapped.data, key->bytes) != 0)
        return fail(DENIED, "a wrapped key does not open");
    return OK;
}
