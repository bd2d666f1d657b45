/* Leaves, branches and addresses. */
#include "security/cipher/content.h"

#include <openssl/evp.h>

enum { OF_BRANCH = 1, OF_ADDRESS };

status sha256_of(struct span bytes, struct digest *digest)
{
    return EVP_Q_digest(NULL, "SHA256", NULL, bytes.data, bytes.length, digest->bytes, NULL) == 1
               ? OK
               : fail(FAILED, "SHA-256 failed");
}

status leaf_of(const struct content_key *key, struct span chunk, struct digest *leaf)
{
    return EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key, sizeof *key, chunk.data, chunk.length,
                     leaf->bytes, sizeof *leaf, NULL)
               ? OK
               : fail(FAILED, "HMAC failed");
}

void leaf_encode(struct buffer *out, uint32_t length, const struct digest *leaf)
{
    buffer_put_u32(out, length);
    buffer_put(out, SPAN_OF(*leaf));
}

static status hash_node(uint8_t kind, struct span head, struct span children, struct digest *digest)
{
    AUTO(buffer_free) struct buffer node = {0};

    buffer_put_u8(&node, kind);
    buffer_put(&node, head);
    buffer_put(&node, children);
    TRY(buffer_status(&node));
    return sha256_of(buffer_span(&node), digest);
}

status branch_of(struct span leaves, struct digest *branch)
{
    return hash_node(OF_BRANCH, (struct span){0}, leaves, branch);
}

status address_of(const struct id *set, struct span branches, struct digest *address)
{
    return hash_node(OF_ADDRESS, SPAN_OF(*set), branches, address);
}

void outline_free(struct outline *outline)
{
    buffer_free(&outline->branches);
    buffer_free(&outline->leaves);
    *outline = (struct outline){0};
}

static status close_branch(struct outline *outline)
{
    struct digest branch;

    TRY(buffer_status(&outline->leaves));
    TRY(branch_of(buffer_span(&outline->leaves), &branch));
    buffer_put_u64(&outline->branches, outline->bytes);
    buffer_put(&outline->branches, SPAN_OF(branch));
    buffer_reset(&outline->leaves);
    outline->bytes = 0;
    return buffer_status(&outline->branches);
}

status outline_add(struct outline *outline, uint32_t length, const struct digest *leaf)
{
    if (outline->count == CHUNKS_MAX)
        return fail(OVER_LIMIT, "fixed content has at most %d chunks, which is about 1.5 TiB",
                    CHUNKS_MAX);
    leaf_encode(&outline->leaves, length, leaf);
    outline->bytes += length;
    return ++outline->count % BRANCH_LEAVES == 0 ? close_branch(outline) : OK;
}

status outline_finish(struct outline *outline, const struct id *set, struct digest *address)
{
    if (outline->bytes > 0)
        TRY(close_branch(outline));
    return address_of(set, buffer_span(&outline->branches), address);
}
