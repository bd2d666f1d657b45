/*
 * Shards as files, at DATA/MANAGER/TENANT/SEGMENT.LANE. Nothing here asks who is calling: that is
 * the gate's job. Calls wait for the disk unless they say otherwise.
 */
#pragma once

#include "common/base/text.h"
#include "daemons/disk/store/disk.h"
#include "daemons/disk/store/shard_format.h"

/* A sealed shard, open for reading. It never changes, which makes sendfile() safe. */
struct shard {
    struct shard_header header;
    struct disk *disk;
    int fd;
    unsigned references; /* counted by the event loop */
};

/* NOT_FOUND if no disk has it, DAMAGED if the file is not what its name says. */
MUST_USE status shard_open(struct store *store, const struct shard_key *key, struct shard **shard);
void shard_release(struct shard **shard);

/* Whether another disk has a file of its name too. */
bool shard_has_twin(const struct store *store, const struct shard *shard);

/* Whether these bytes of the lane can be sent without waiting for the disk. Does not wait. */
bool shard_is_cached(const struct shard *shard, uint32_t offset, uint32_t length);
/* Brings them into the page cache. */
MUST_USE status shard_prefetch(struct store *store, const struct shard *shard, uint32_t offset,
                               uint32_t length);

/* Durable once shard_sync_removals() has followed. `*freed` is 0 if there was no such shard. */
MUST_USE status shard_remove(struct store *store, const struct shard_key *key,
                             const struct disk *except, uint64_t *freed);
MUST_USE status shard_sync_removals(struct store *store, const struct shard_key *key);

/* Reads all of it from the disk itself. DAMAGED if a CRC or the index's digest does not hold. */
MUST_USE status shard_verify(const struct shard *shard, const atomic_bool *stopping);

/* Visits each of a manager's shards. `at_start` also removes the drafts that a crash left. */
typedef status shard_visitor(void *context, const struct shard_key *key, uint64_t size);
MUST_USE status shard_scan(struct store *store, const struct sign_public *manager, bool at_start,
                           shard_visitor *visit, void *context);

/* For a failed open: DAMAGED, unless the trouble is the process's and will pass. */
MUST_USE status shard_blame(int error);

/* For draft.c. Both are relative to a data directory. */
struct shard_path {
    char text[2 * sizeof(struct id_text) + NAME_SIZE + 64];
};
struct shard_path shard_directory(const struct shard_key *key);
struct shard_path shard_path(const struct shard_key *key);
MUST_USE status shard_sync_directory(const struct disk *disk, const char *path);
#define DRAFT_SUFFIX ".draft"
