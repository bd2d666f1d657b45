/*
 * A grant is a chain of links. Each names a holder, and is signed over all that comes before it by
 * the holder before. So a link can be added offline, and none can be changed, dropped from the
 * middle or moved to another chain.
 */
#pragma once

#include "common/format/name.h"
#include "security/keys/signing.h"

enum { GRANT_LINKS_MAX = 32, GRANT_READ = 1 << 1 };

struct grant_link {
    struct public_key holder;
    char path[PATH_SIZE];
    uint8_t rights; /* bits of enum right */
    int64_t expires;
    struct id id; /* a digest of the chain so far. The first link's names the whole grant. */
};

struct grant {
    struct public_key manager;
    struct id set, nonce;
    char tenant[NAME_SIZE], set_name[NAME_SIZE];
    char issuer[PRINCIPAL_SIZE]; /* the first holder, whose rights it passes on */
    struct sign_public signer;   /* of the first link */
    bool owner_keyed;
    struct public_key owner; /* if so, the key that the data set's own keys must be signed by */

    size_t link_count;
    struct grant_link links[GRANT_LINKS_MAX];
};

/* Starts a chain from the fields above the links, and draws its nonce. */
void grant_begin(struct buffer *chain, const struct grant *grant);

/* Appends a link. Whether it narrows, and whether `signer` may add it, shows on decoding. */
MUST_USE status grant_extend(struct buffer *chain, const struct grant_link *link,
                             const struct identity *signer);

/* Checks every signature, and that each link only narrows. The caller frees `*grant`. */
MUST_USE status grant_decode(struct span chain, struct grant **grant);

/* DENIED, saying how, if `next` allows anything that `before` does not. */
MUST_USE status grant_link_narrows(const struct grant_link *before, const struct grant_link *next);

/* What the whole chain allows. */
static inline const struct grant_link *grant_last(const struct grant *grant)
{
    return &grant->links[grant->link_count - 1];
}

/* "GRANT" for a first link, and "GRANT.LINK" for a later one. */
struct grant_name {
    char text[2 * (2 * sizeof(struct id) + 1)];
};
struct grant_name grant_name(const struct grant *grant, size_t link);
MUST_USE status grant_name_parse(const char *text, struct id *grant, struct id *link);
