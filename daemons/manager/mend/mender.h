/*
 * The mender: one thread that verifies, repairs, moves and rewrites segments. It works on
 * ciphertext through the client's engine, under tokens that the manager gives itself, and holds no
 * data key.
 */
#pragma once

#include "daemons/manager/plan/plan.h"
#include "daemons/manager/plan/sites.h"
#include "daemons/manager/work/chores.h"
#include "libclient/engine/errand.h"
#include "security/cipher/seal.h"

struct mender {
    struct manager *manager;
    struct identity *holder;
    struct endpoint *endpoint;
    struct engine engine;
    struct renewer renewer;
    pthread_t thread;
    bool started;
    atomic_bool stopping;
};

MUST_USE status mender_start(struct manager *manager, struct mender **mender);
void mender_stop(struct mender **mender);
/* For a new leader: what an earlier one was writing belongs to nothing. */
MUST_USE handler mender_clear_away;

/* Takes steps for as long as the manager runs, while it leads. A step without work is NOT_FOUND. */
void mender_repeat(struct mender *mender, const char *who, int64_t idle_check,
                   status (*step)(void *), void *argument);

/* One chore, with all that was read from the catalog for it. It is acted on without the lock. */
struct work {
    struct call call;
    handler *transaction;
    uint64_t term; /* in which it was chosen */
    struct mender *mender;
    struct id writer;
    int64_t working_since;  /* its latest rest */
    bool chosen, balancing; /* the latter has no chore in the queue */
    struct chore chore;
    uint64_t upheaval; /* that counter when it was chosen */
    struct dataset set;
    struct segment segment;
    struct check_key check_key;
    bool inside_tls;      /* some policy of the set asks for that */
    struct plan *sources; /* reads every lane that lies anywhere */

    bool rewrite;
    uint32_t moving;                    /* a bit for each lane to be written anew, */
    char targets[LANES_MAX][NAME_SIZE]; /* and where */
    struct plan *destinations;
    struct error unplaced; /* why a lane that needs it has no target */

    /* Found on the way. */
    uint32_t missing, damaged, altered;
    uint32_t sealing; /* the lanes whose targets may have a new shard, */
    uint32_t written; /* and those that surely do */

    void *step; /* for the step that is running */
};

MUST_USE status work_new(struct mender *mender, enum own_writer writer, struct work **work);
void work_free(struct work **work);

static inline struct work *work_of(struct call *call)
{
    return CONTAINER_OF(call, struct work, call);
}

/* Runs `step` in a transaction, under the manager's lock. */
MUST_USE status work_call(struct work *work, enum durability durability, handler *step);

/* Within such a step: tokens for the lanes of `segment` that have a disk. */
MUST_USE status work_plan(struct work *work, const struct segment *segment, bool writes,
                          struct plan **plan);

/* Between two batches: gives way while users are moving data. INTERRUPTED if it is time to stop. */
MUST_USE status mender_yield(struct work *work);

/* judge.c: decides what the segment needs, and where lanes are to go. */
MUST_USE handler judge_segment;
/* Takes the targets that are set, so that nothing mistakes the new shards for strays. */
MUST_USE handler judge_commit_targets;
/* balance.c: finds one shard that would be better on an emptier server. NOT_FOUND if none would. */
MUST_USE handler balance_choose;
/* Loads the chore's segment, its set and its check key. NOT_FOUND if it has died meanwhile. */
MUST_USE handler judge_load;
/* Notes whether a policy of the work's set wants its blocks to travel inside TLS. */
MUST_USE handler judge_wire;

/* repair.c and rewrite.c */
MUST_USE status verify_segment(struct work *work);
MUST_USE status repair_segment(struct work *work);
MUST_USE status rewrite_segment(struct work *work);
/* Records what was found and written, whether or not the step succeeded. */
MUST_USE handler repair_record;
/* Has the shards of moves that were not recorded deleted. */
MUST_USE handler moves_abandon;

/* judge.c: whether a lane's shard may be written at `site`, beside the group's other lanes. */
MUST_USE status judge_target(struct call *call, const struct sites *sites,
                             const struct segment *segment, unsigned lane,
                             struct site *const *group, const struct site *site, bool *fit);
