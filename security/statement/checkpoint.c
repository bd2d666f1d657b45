/* Extending audit chains, and signing their ends. */
#include "security/statement/checkpoint.h"

#define LABEL "sheaf audit checkpoint"

enum { CHECKPOINT_VERSION = 1 };

static void put_end(struct buffer *out, const struct chain_end *end)
{
    buffer_put(out, SPAN_OF(end->log));
    buffer_put_u64(out, end->count);
    buffer_put(out, SPAN_OF(end->digest));
}

status chain_append(struct chain_end *end, struct span record)
{
    AUTO(buffer_free) struct buffer link = {0};

    put_end(&link, end);
    buffer_put(&link, record);
    TRY(buffer_status(&link));
    end->digest = digest_of("sheaf audit record", buffer_span(&link));
    end->count++;
    return OK;
}

status checkpoint_sign(struct buffer *out, const struct chain_end *end, const struct token_key *key,
                       const struct identity *signer)
{
    buffer_reset(out);
    buffer_put_u8(out, CHECKPOINT_VERSION);
    put_end(out, end);
    buffer_put_u32(out, key->number);
    buffer_put(out, SPAN_OF(key->key));
    buffer_put(out, SPAN_OF(key->certificate));
    return sign_in_place(out, signer, LABEL);
}

uint32_t checkpoint_key_number(struct span bytes)
{
    struct reader in = {bytes};

    reader_take(&in, 1 + sizeof(struct id) + 8 + sizeof(struct digest));
    return reader_u32(&in);
}

status checkpoint_verify(struct span bytes, const struct sign_public *root, struct chain_end *end)
{
    struct reader in = {bytes};
    struct token_key key;

    TRY(reader_version(&in, CHECKPOINT_VERSION, DAMAGED, "the audit log's checkpoint"));
    reader_copy(&in, &end->log, sizeof end->log);
    end->count = reader_u64(&in);
    reader_copy(&in, &end->digest, sizeof end->digest);
    key.number = reader_u32(&in);
    reader_copy(&in, &key.key, sizeof key.key);
    reader_copy(&in, &key.certificate, sizeof key.certificate);
    reader_take(&in, sizeof(struct signature));
    if (reader_finish(&in, "checkpoint") != OK || !token_key_holds(&key, root) ||
        !signed_by(bytes, &key.key, LABEL))
        return fail(DAMAGED, "the audit log's checkpoint is not signed by the manager");
    return OK;
}
