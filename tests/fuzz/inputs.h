/* What the targets for files and statements share. */
#pragma once

#include "security/keys/signing.h"
#include "tests/fuzz/fuzz.h"

/* The same keys in every run. They last as long as the process. */
const struct identity *fuzz_person(uint8_t number);

static inline const struct public_key *key_of(uint8_t number)
{
    return identity_public(fuzz_person(number));
}

/* Where related decoders share a target, the first byte of an input chooses among them. */
typedef void decoder(struct span input);
void run_one_of(decoder *const *decoders, size_t count, struct span input);
void seed_for(uint8_t choice, struct span input);
void seed_from_file(uint8_t choice, const char *path);
void seed_from_source(uint8_t choice, const char *path);
/* With ' for ", and KEY for a public key. */
void seed_from_json(uint8_t choice, const char *text);

/* All but the last `length` bytes, such as a signature. */
static inline struct span without_last(struct span bytes, size_t length)
{
    return (struct span){bytes.data, bytes.length - MIN(length, bytes.length)};
}

/* The input up to its first NUL. The caller frees it. */
char *text_of(struct span input);
