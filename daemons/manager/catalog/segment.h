/* Segments and their shards in the catalog. */
#pragma once

#include "common/format/layout.h"
#include "common/format/name.h"
#include "daemons/manager/catalog/db.h"
#include "security/statement/token.h"

enum shard_state { SHARD_SOUND, SHARD_MISSING, SHARD_DAMAGED };

struct segment {
    struct id id, set;
    char tenant[NAME_SIZE];
    struct shape shape;
    uint32_t bytes; /* of objects, as it was asked for */
    bool stored;    /* its receipts are in; until then `lengths` are upper bounds */
    uint32_t live;  /* the part of `bytes` that is still in runs */
    bool in_a_write;
    uint64_t upheaval; /* that counter when it was placed */
    int64_t writable_until;
    char disks[LANES_MAX][NAME_SIZE]; /* "" for a lane that lies nowhere */
    uint32_t lengths[LANES_MAX], index_lengths[LANES_MAX];
    struct digest indexes[LANES_MAX];
    uint8_t states[LANES_MAX];
};

/* While the manager itself writes a segment, its lease is an id of this byte and zeros. */
enum own_writer { WRITER_MENDER, WRITER_ARCHIVIST };

MUST_USE status segment_load(struct db *db, const struct id *id, struct segment *segment);
MUST_USE status segment_insert(struct db *db, const struct segment *segment, const struct id *lease,
                               const struct id *attempt, struct span wrapped_check_key);

/* Has the disk server delete that lane's shard. */
MUST_USE status segment_doom_shard(struct db *db, const struct segment *segment, unsigned lane);

struct shard_record {
    char tenant[NAME_SIZE], disk[NAME_SIZE];
    bool stored;
    uint32_t length;
    struct digest index;
    uint8_t state;
    uint64_t seen; /* the latest survey that found it, or that came before it */
};

MUST_USE status shard_load(struct db *db, const struct shard_name *name,
                           struct shard_record *record);

/* The lane now lies, sound, on `disk`. Any copy where it lay before is deleted. */
MUST_USE status shard_relocate(struct db *db, const struct shard_name *name, const char *tenant,
                               const char *disk);
