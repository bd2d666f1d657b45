/* From a write's secret down to a sealed block. */
#include "security/cipher/seal.h"

#include "security/cipher/gcm.h"

#include <endian.h>

#define SECRET_LABEL "sheaf write secret"

static status encode_origin(struct buffer *out, const struct write_origin *origin)
{
    buffer_put(out, SPAN_OF(origin->set));
    buffer_put(out, SPAN_OF(origin->write));
    buffer_put_u32(out, origin->epoch);
    return buffer_status(out);
}

status write_secret_seal(struct buffer *out, const struct write_secret *secret,
                         const struct write_origin *origin, const struct box_public *set_key)
{
    AUTO(buffer_free) struct buffer context = {0};
    TRY(encode_origin(&context, origin));
    return box_seal(out, set_key, SECRET_LABEL, buffer_span(&context), SPAN_OF(*secret));
}

status write_secret_open(struct write_secret *secret, struct span sealed,
                         const struct write_origin *origin, const struct identity *set_key)
{
    AUTO(buffer_free) struct buffer context = {0};
    AUTO(buffer_free) struct buffer plain = {0};

    TRY(encode_origin(&context, origin));
    TRY(box_open(&plain, set_key, SECRET_LABEL, buffer_span(&context), sealed));
    struct reader in = {buffer_span(&plain)};
    reader_copy(&in, secret, sizeof *secret);
    return reader_finish(&in, "write secret");
}

void object_key_derive(struct object_key *key, const struct write_secret *secret,
                       const struct id *object)
{
    secret_derive(&key->secret, &secret->secret, "sheaf object key", SPAN_OF(*object));
}

struct id chunk_key_id(const struct id *object, uint64_t written_at)
{
    struct {
        struct id object;
        uint64_t offset;
    } chunk = {*object, htobe64(written_at)};

    return digest_id("sheaf chunk", SPAN_OF(chunk));
}

struct digest object_key_commitment(const struct object_key *key)
{
    return digest_of("sheaf key commitment", SPAN_OF(*key));
}

struct block_context {
    struct secret key;
    struct {
        struct id write;
        uint64_t offset;
    } associated;
};

static struct gcm_job block_job(struct block_name name, struct block_context *context,
                                uint8_t *block, uint32_t length)
{
    uint64_t number = htobe64(name.number);

    secret_derive(&context->key, &name.key->secret, "sheaf block key", SPAN_OF(number));
    context->associated.write = *name.write;
    context->associated.offset = htobe64(name.offset);
    return (struct gcm_job){&context->key, 0,     name.number, SPAN_OF(context->associated),
                            block,         length};
}

status block_seal(struct block_name name, uint8_t *block, uint32_t plain_length)
{
    struct block_context context;
    struct gcm_job job = block_job(name, &context, block, plain_length);
    status result = gcm_seal(&job, block + plain_length);
    WIPE(context);
    return result;
}

status block_open(struct block_name name, uint8_t *block, uint32_t sealed_length)
{
    if (sealed_length <= GCM_TAG_SIZE)
        return fail(DAMAGED, "a block is cut short");

    struct block_context context;
    struct gcm_job job = block_job(name, &context, block, sealed_length - GCM_TAG_SIZE);
    status result = gcm_open(&job, block + job.length);
    WIPE(context);
    if (result != OK || !name.leaf)
        return result;

    struct digest leaf;
    TRY(leaf_of(name.content_key, (struct span){block, job.length}, &leaf));
    if (SAME(leaf, *name.leaf))
        return OK;
    secret_wipe(block, job.length);
    return fail(DAMAGED, "a chunk is not what its address says");
}

status cell_tag(const struct check_key *key, unsigned lane, uint32_t cell, struct span bytes,
                struct check_tag *tag)
{
    return gcm_seal(&(struct gcm_job){&key->secret, lane, cell, bytes}, tag->bytes);
}
