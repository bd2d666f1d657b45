/* A writer's signed word on fixed content: what it stored, as what, and when. */
#pragma once

#include "common/format/tag.h"
#include "security/keys/signing.h"

struct descriptor {
    struct id set;
    struct digest address;
    uint64_t size;
    char path[PATH_SIZE], writer[PRINCIPAL_SIZE];
    int64_t time;
    struct tags tags;
    struct sign_public signer;
};

/* Sets `signer`, and appends to `out`. */
MUST_USE status descriptor_sign(struct buffer *out, struct descriptor *descriptor,
                                const struct identity *signer);

/* DENIED unless the key that it names has signed it. Whose key that is, is the caller's to check.
 */
MUST_USE status descriptor_decode(struct span bytes, struct descriptor *descriptor);
