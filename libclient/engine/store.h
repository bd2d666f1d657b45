/*
 * A store is the unit of writing: it reads the bytes of one segment from their source, seals and
 * codes them, and sends the cells, until every lane has a receipt or has failed.
 */
#pragma once

#include "common/format/erasure.h"
#include "common/system/pace.h"
#include "libclient/engine/link.h"
#include "security/cipher/seal.h"

/* Bytes of one object that become one run. Pieces lie end to end in the source. */
struct piece {
    struct id object;
    struct object_key key;
    uint64_t start;     /* in the object */
    struct run run;     /* its strands are the store's to fill in */
    struct digest leaf; /* if it is a chunk of fixed content */
    uint8_t lane;       /* the data lane that its writer wants, counted from 1; or 0 for any */
    const struct run
        *sealed_in; /* if its blocks are sealed already: where they lie in the source */
};

/* For sealed blocks, the file holds the lanes of their old segment this far apart. */
enum { SOURCE_LANE_STRIDE = LANE_BYTES_MAX };

/* Holds the stores of one write to a policy's rate together. */
struct shared_pace {
    pthread_mutex_t lock;
    struct pace pace;
};

struct source {
    const uint8_t *memory; /* or else: */
    int fd;
    uint64_t offset;
};

struct store_lane {
    uint32_t length;
    bool failed, durable;
    struct signature receipt;
    /* Sealed bytes that do not yet fill a row of cells. */
    struct chunk *chunk;
    uint8_t *staged;
    uint32_t staged_length;
};

struct store_group {
    uint32_t rows;
    struct buffer tags; /* row by row, lane by lane */
    struct digest index;
    uint32_t index_length;
};

struct store {
    struct transfer transfer;

    /* Given, and borrowed until it is done. The plan has this one segment. */
    struct plan *plan;
    struct check_key check_key;
    struct source source;
    struct piece *pieces;
    size_t piece_count;
    struct shared_pace *pace;
    size_t window; /* the bytes that may wait for servers' answers */

    /* Results. A lane's failure ends the store only if its group falls below the quorum. */
    _Atomic uint64_t bytes_done;
    struct store_lane lanes[LANES_MAX];
    struct store_group groups[DATA_LANES_MAX];
    struct error lane_error;
    bool below_quorum;

    size_t piece;        /* the next to be sealed, */
    uint32_t block;      /* and its block */
    int64_t block_began; /* on clock_nanoseconds() */
    bool flushed, sealing;
    size_t unanswered, unanswered_bytes;
    struct event resume;
    struct coder coder;
};

/* The given fields are set, and the rest are zero. */
MUST_USE status store_start(struct engine *engine, struct store *store);

/* Sets the "groups" of a request from the results of a store that has succeeded. */
MUST_USE status store_put_receipts(const struct store *store, json_t *request);

/* For store.c and cells.c. */
static inline const struct plan_segment *store_segment(const struct store *store)
{
    return store->plan->segments;
}
MUST_USE status store_send(struct store *store, struct disk_request message, struct chunk *chunk,
                           uint8_t *body);
/* Seals the next block, and sends the rows that this completes. */
MUST_USE status cells_add_block(struct store *store);
/* Sends the last, partial rows. */
MUST_USE status cells_flush(struct store *store);

/* Cancels it if it is running, and lets go of its plan and key. */
void store_clear(struct store *store);
