/* A transfer plan as the engine needs it: segments, disk servers, and tokens that get renewed. */
#pragma once

#include "common/format/entry.h"
#include "common/system/net.h"
#include "common/system/thread.h"
#include "security/statement/token.h"

#include <stdatomic.h>

struct plan_server {
    char name[NAME_SIZE];
    struct sign_public key;
    struct net_address address; /* of length 0 if its host was not found */
    bool up;                    /* as far as the manager knew */
    _Atomic uint64_t reserved;  /* bytes a second, or 0 */

    /* Under the plan's lock. */
    struct buffer token;
    struct id token_id;
    bool inside_tls;
};

struct plan_segment {
    struct id id;
    struct shape shape;
    struct plan_server *servers[LANES_MAX]; /* NULL for a lane that lies nowhere */
    uint32_t lengths[LANES_MAX];
    atomic_bool found_false; /* a block failed its tag */
    atomic_uint doubtful;    /* a bit for each lane that was found missing or damaged */
};

struct plan;

/* Whoever can get new tokens. `ask` must not wait; the answer comes by plan_renewed(). */
struct renewer {
    struct sign_public manager;
    void (*ask)(struct renewer *renewer, struct plan *plan);
};

/* Thread-safe, and counted. */
struct plan {
    atomic_uint references;
    struct id lease;
    struct plan_server *servers;
    size_t server_count;
    struct plan_segment *segments;
    size_t segment_count;
    _Atomic uint64_t rate;     /* the policy's ceiling over all servers together, or 0 */
    _Atomic uint64_t reserved; /* on all of them together */
    struct renewer *renewer;
    struct plan *next; /* for the renewer's queue */

    pthread_mutex_t lock;
    uint64_t generation; /* of the tokens */
    int64_t renew_at;    /* on clock_steady() */
    bool renewing;
    struct error failure; /* of a renewal, which ends the plan once its tokens run out */
};

MUST_USE status plan_decode(const json_t *reply, struct renewer *renewer, struct plan **plan);
struct plan *plan_hold(struct plan *plan);
void plan_release(struct plan **plan);

/* Asks for new tokens, unless those of that generation are replaced or being replaced already. */
void plan_renew(struct plan *plan, uint64_t generation);

/* For the renewer: the fields of "lease.renew", and then its outcome. */
MUST_USE status plan_put_tokens(struct plan *plan, json_t *request);
void plan_renewed(struct plan *plan, status result, const json_t *reply);
