/* The gate: the one place that decides whether a request may reach storage. Thread-safe. */
#pragma once

#include "common/system/thread.h"
#include "security/statement/token.h"

#include <sys/queue.h>

enum { TOKEN_KEYS_MAX = 4, REVOCATIONS_MAX = 1 << 16 };

/* Voids the tokens that name `scope` and have a lower serial. All have expired by `until`. */
struct revocation {
    struct id scope;
    uint64_t serial;
    int64_t until;
};

/* What a heartbeat taught. */
struct news {
    int64_t clock_offset; /* the manager's clock is at most clock_steady() plus this */
    struct token_key keys[TOKEN_KEYS_MAX];
    size_t key_count;
    const struct revocation *revocations;
    size_t revocation_count;
    bool complete; /* no more revocations are waiting */
};

/* What a token has moved, over all connections. */
struct meter;

/* There is one for each manager. */
struct gate {
    pthread_mutex_t lock;
    struct sign_public server;
    bool agreed;   /* the disk owner serves this manager */
    bool informed; /* a heartbeat has brought the time, the keys and every revocation */
    int64_t clock_offset;
    struct token_key keys[TOKEN_KEYS_MAX];
    size_t key_count;
    struct revocation *revocations; /* sorted by scope */
    size_t revocation_count;
    uint64_t floor;      /* every token with a lower serial is void */
    uint64_t generation; /* of the keys and revocations */
    void *meter_tree;
    TAILQ_HEAD(, meter) idle_meters;
    size_t idle_meter_count;
    TAILQ_HEAD(, meter) unreported;
};

/* A token whose signature, server and holder have been verified. */
struct pass {
    struct token token;
    struct gate *gate;
    struct meter *meter;
    uint64_t generation; /* at which it was last found unrevoked */
    unsigned references; /* counted by the event loop */
};

/* A refusal is `stale` if a renewed token may succeed. */
struct verdict {
    status code;
    bool stale;
    const char *why; /* static */
};

void gate_init(struct gate *gate, const struct sign_public *server);
void gate_free(struct gate *gate);
void gate_set_agreed(struct gate *gate, bool agreed);
void gate_learn(struct gate *gate, const struct news *news);

/* Verifies a token, `decoded` from `bytes`, that came on a connection which proved `holder`. */
MUST_USE struct verdict gate_admit(struct gate *gate, struct span bytes,
                                   const struct token *decoded, const struct sign_public *holder,
                                   struct pass **pass);
void pass_release(struct pass **pass);

/* Rights, scope, expiry, revocation and budget. Spends the budget if all hold. */
MUST_USE struct verdict gate_check(struct pass *pass, const struct disk_request *request);

/* Takes back what gate_check() spent on bytes that will not be sent. */
void gate_refund(struct pass *pass, uint32_t bytes);
/* Expiry and revocation once more, for a request that has waited since gate_check(). */
MUST_USE struct verdict gate_recheck(struct pass *pass, const struct disk_request *request);

/* The bytes that a token has been let through with, in all. */
struct token_use {
    struct id token;
    uint64_t bytes;
};

/* Of tokens that are no longer in use, those of which the manager has yet to hear. */
size_t gate_list_uses(struct gate *gate, struct token_use *uses, size_t most);
void gate_confirm_uses(struct gate *gate, const struct token_use *uses, size_t count);
