/* Identities for tests. */
#pragma once

#include "security/keys/signing.h"
#include "tests/unit/core/bytes.h"

/* The identity whose seed is 32 times that byte. It lasts until the test ends. */
static inline const struct identity *person(uint8_t byte)
{
    static struct identity *known[256];
    struct secret seed;

    FILL(seed, byte);
    if (!known[byte])
        ck_ok(identity_from_seed(&seed, &known[byte]));
    return known[byte];
}

static inline const struct sign_public *key_of(uint8_t byte)
{
    return &identity_public(person(byte))->sign;
}
