/*
 * A shard while it is written. Its cells may come in any order, each once. It gets its name only
 * when it is whole and synced. One thread at a time; calls wait for the disk.
 */
#pragma once

#include "daemons/disk/store/shard.h"

struct draft {
    struct shard_key key;
    struct store *store;
    struct disk *disk;
    int fd; /* -1 until the first write */
    struct shard_path path;
    bool spoiled;  /* by a failed write or sync, which must never be tried again */
    bool replaces; /* it may take the place of a shard of its name */
    bool published;
    uint64_t displaced;                    /* the bytes of that shard */
    uint32_t unstarted_from, unstarted_to; /* written, but not yet on its way to the disk */
    uint32_t cell_lengths[LANE_CELLS_MAX];
    uint32_t cell_crcs[LANE_CELLS_MAX];
};

/* Does not wait. */
void draft_init(struct draft *draft, struct store *store, const struct shard_key *key);

/* CONFLICT if the shard or the cell exists, OVER_LIMIT on a full disk. */
MUST_USE status draft_write(struct draft *draft, uint32_t offset, struct span cell, uint32_t crc);

/* Checks that the cells make a lane of the header's length, adds the rest, and syncs. */
MUST_USE status draft_finish(struct draft *draft, const struct shard_header *header,
                             struct span index);

/* Gives the shard its name, unless any disk has that. Callers exclude each other and removals. */
MUST_USE status draft_publish(struct draft *draft);

/* Makes the name durable. After a failure the shard is a draft again. */
MUST_USE status draft_sync_name(struct draft *draft);

/* Closes the file, and removes it unless it was published. */
void draft_close(struct draft *draft);
