/* Tokens, which a manager signs and a disk server checks, and receipts, which go the other way. */
#pragma once

#include "common/format/disk_message.h"
#include "common/format/name.h"
#include "security/keys/signing.h"

enum { TOKEN_RANGES_MAX = 64 };

enum token_right {
    TOKEN_READ = 1,
    TOKEN_WRITE = 2,
    TOKEN_REPLACE =
        4, /* a write may take a damaged shard's place. The manager gives it only to itself. */
};

/* The bytes from `from` up to `to` of a lane. */
struct token_range {
    struct shard_name shard;
    uint32_t from, to;
};

struct token {
    struct id id;
    struct sign_public manager;
    uint32_t key_number; /* which of the manager's token keys signed it */
    struct sign_public server;
    struct sign_public holder;
    char tenant[NAME_SIZE];
    /* Opaque to a disk server: a revocation names one of them, or a segment. */
    struct id subject, set, lease, reservation;
    uint64_t serial; /* of the latest revocation before it; only later ones apply to it */
    uint8_t rights;
    bool inside_tls;   /* bodies must travel inside TLS */
    uint64_t budget;   /* bytes */
    uint64_t rate;     /* bytes a second; 0 for no limit */
    uint64_t reserved; /* bytes a second that go before all else, for the whole reservation */
    int64_t expires;   /* by the manager's clock */
    uint8_t range_count;
    struct token_range ranges[TOKEN_RANGES_MAX];
};

MUST_USE status token_sign(struct buffer *out, const struct token *token,
                           const struct identity *token_key);

/* Believe nothing in the token before token_signed_by() holds for the key that it names. */
MUST_USE status token_decode(struct span bytes, struct token *token);
MUST_USE bool token_signed_by(struct span bytes, const struct sign_public *token_key);

/* A disk server's word that a shard is durable. */
struct receipt {
    struct sign_public manager, server;
    struct shard_name shard;
    uint32_t length;
    struct digest index;
};

struct digest index_digest(struct span index);
struct signature receipt_sign(const struct receipt *receipt, const struct identity *server);
MUST_USE bool receipt_holds(const struct receipt *receipt, const struct signature *signature);

/* A manager's root key vouches for each of its numbered token keys. */
struct token_key {
    uint32_t number;
    struct sign_public key;
    struct signature certificate;
};

void token_key_certify(struct token_key *key, const struct identity *root);
MUST_USE bool token_key_holds(const struct token_key *key, const struct sign_public *root);

/* A disk server's signed word on its labels, and on its terms for one manager. */
struct signature agreement_sign(struct span text, const struct identity *server);
MUST_USE bool agreement_holds(struct span text, const struct sign_public *server,
                              const struct signature *signature);
