/* The canonical forms of tokens and receipts. */
#include "security/statement/token.h"

#include <endian.h>

#define TOKEN_LABEL "sheaf token"
#define RECEIPT_LABEL "sheaf receipt"
#define AGREEMENT_LABEL "sheaf agreement"
#define KEY_LABEL "sheaf token key"

enum { TOKEN_VERSION = 1, RECEIPT_VERSION = 1 };

status token_sign(struct buffer *out, const struct token *token, const struct identity *token_key)
{
    buffer_reset(out);
    buffer_put_u8(out, TOKEN_VERSION);
    buffer_put(out, SPAN_OF(token->id));
    buffer_put(out, SPAN_OF(token->manager));
    buffer_put_u32(out, token->key_number);
    buffer_put(out, SPAN_OF(token->server));
    buffer_put(out, SPAN_OF(token->holder));
    buffer_put_sized(out, span_of_text(token->tenant));
    buffer_put(out, SPAN_OF(token->subject));
    buffer_put(out, SPAN_OF(token->set));
    buffer_put(out, SPAN_OF(token->lease));
    buffer_put(out, SPAN_OF(token->reservation));
    buffer_put_u64(out, token->serial);
    buffer_put_u8(out, token->rights);
    buffer_put_u8(out, token->inside_tls);
    buffer_put_u64(out, token->budget);
    buffer_put_u64(out, token->rate);
    buffer_put_u64(out, token->reserved);
    buffer_put_u64(out, (uint64_t)token->expires);
    buffer_put_u8(out, token->range_count);
    for (unsigned i = 0; i < token->range_count; i++) {
        buffer_put(out, SPAN_OF(token->ranges[i].shard.segment));
        buffer_put_u8(out, token->ranges[i].shard.lane);
        buffer_put_u32(out, token->ranges[i].from);
        buffer_put_u32(out, token->ranges[i].to);
    }
    return sign_in_place(out, token_key, TOKEN_LABEL);
}

status token_decode(struct span bytes, struct token *token)
{
    struct reader in = {bytes};

    TRY(reader_version(&in, TOKEN_VERSION, INVALID, "the token"));
    reader_copy(&in, &token->id, sizeof token->id);
    reader_copy(&in, &token->manager, sizeof token->manager);
    token->key_number = reader_u32(&in);
    reader_copy(&in, &token->server, sizeof token->server);
    reader_copy(&in, &token->holder, sizeof token->holder);
    reader_text(&in, token->tenant, sizeof token->tenant);
    /* A disk server names a directory after the tenant. */
    reader_require(&in, name_check("tenant", token->tenant) == OK);
    reader_copy(&in, &token->subject, sizeof token->subject);
    reader_copy(&in, &token->set, sizeof token->set);
    reader_copy(&in, &token->lease, sizeof token->lease);
    reader_copy(&in, &token->reservation, sizeof token->reservation);
    token->serial = reader_u64(&in);
    token->rights = reader_u8(&in);
    token->inside_tls = reader_flag(&in);
    token->budget = reader_u64(&in);
    token->rate = reader_u64(&in);
    token->reserved = reader_u64(&in);
    token->expires = (int64_t)reader_u64(&in);
    token->range_count = reader_u8(&in);
    reader_require(&in, token->range_count <= TOKEN_RANGES_MAX && token->expires >= 0);
    for (unsigned i = 0; !in.failed && i < token->range_count; i++) {
        struct token_range *range = &token->ranges[i];
        reader_copy(&in, &range->shard.segment, sizeof range->shard.segment);
        range->shard.lane = reader_u8(&in);
        range->from = reader_u32(&in);
        range->to = reader_u32(&in);
    }
    reader_take(&in, sizeof(struct signature));
    return reader_finish(&in, "token");
}

bool token_signed_by(struct span bytes, const struct sign_public *token_key)
{
    return signed_by(bytes, token_key, TOKEN_LABEL);
}

struct digest index_digest(struct span index)
{
    return digest_of("sheaf shard index", index);
}

/* Only the signature travels: the manager knows every field, and so cannot forget to check one. */
struct __attribute__((packed)) receipt_statement {
    uint8_t version;
    struct sign_public manager, server;
    struct shard_name shard;
    uint32_t length;
    struct digest index;
};

static struct receipt_statement state(const struct receipt *receipt)
{
    return (struct receipt_statement){RECEIPT_VERSION, receipt->manager,         receipt->server,
                                      receipt->shard,  htobe32(receipt->length), receipt->index};
}

struct signature receipt_sign(const struct receipt *receipt, const struct identity *server)
{
    struct receipt_statement statement = state(receipt);
    return sign(server, RECEIPT_LABEL, SPAN_OF(statement));
}

bool receipt_holds(const struct receipt *receipt, const struct signature *signature)
{
    struct receipt_statement statement = state(receipt);
    return signature_holds(signature, &receipt->server, RECEIPT_LABEL, SPAN_OF(statement));
}

struct __attribute__((packed)) key_statement {
    uint32_t number;
    struct sign_public key;
};

void token_key_certify(struct token_key *key, const struct identity *root)
{
    struct key_statement statement = {htobe32(key->number), key->key};
    key->certificate = sign(root, KEY_LABEL, SPAN_OF(statement));
}

bool token_key_holds(const struct token_key *key, const struct sign_public *root)
{
    struct key_statement statement = {htobe32(key->number), key->key};
    return signature_holds(&key->certificate, root, KEY_LABEL, SPAN_OF(statement));
}

struct signature agreement_sign(struct span text, const struct identity *server)
{
    return sign(server, AGREEMENT_LABEL, text);
}

bool agreement_holds(struct span text, const struct sign_public *server,
                     const struct signature *signature)
{
    return signature_holds(signature, server, AGREEMENT_LABEL, text);
}
