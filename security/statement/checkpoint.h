/* An audit log's chain of digests, and the manager's signed word on where it ends. */
#pragma once

#include "security/statement/token.h"

/* Starts as {log}. */
struct chain_end {
    struct id log; /* a data set's id, or zeros for the cluster's own log */
    uint64_t count;
    struct digest digest;
};

MUST_USE status chain_append(struct chain_end *end, struct span record);

/* It carries its key's certificate, and so still verifies after that key was rotated. */
MUST_USE status checkpoint_sign(struct buffer *out, const struct chain_end *end,
                                const struct token_key *key, const struct identity *signer);

/* Of the key that it names. */
uint32_t checkpoint_key_number(struct span bytes);
/* DAMAGED unless a key that `root` certified has signed it. */
MUST_USE status checkpoint_verify(struct span bytes, const struct sign_public *root,
                                  struct chain_end *end);
