/* Segments and their shards in the catalog. */
#pragma once

#include "common/format/layout.h"
#include "common/format/name.h"
#include "daemons/manager/catalog/db.h"

struct segment {
    struct id id, set;
    char tenant[NAME_SIZE];
    struct shape shape;
    uint32_t bytes; /* of objects, as it was asked for */
    bool stored;    /* its receipts are in; until then `lengths` are upper bounds */
    int64_t writable_until;
    char disks[LANES_MAX][NAME_SIZE]; /* "" for a lane that lies nowhere */
    uint32_t lengths[LANES_MAX];
};

MUST_USE status segment_load(struct db *db, const struct id *id, struct segment *segment);
MUST_USE status segment_insert(struct db *db, const struct segment *segment, const struct id *lease,
                               const struct id *attempt, struct span wrapped_check_key);

/* Has the disk server delete that lane's shard. */
MUST_USE status segment_doom_shard(struct db *db, const struct segment *segment, unsigned lane);
