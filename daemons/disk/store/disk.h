/* Data directories, each with the worker threads that wait for it. */
#pragma once

#include "common/base/text.h"
#include "common/system/loop.h"
#include "common/system/net.h"
#include "security/identity.h"

#include <limits.h>
#include <stdatomic.h>

enum { DISKS_MAX = 64 };

enum { DISK_WORKERS = 6 };

struct disk {
    char path[PATH_MAX];
    int fd;
    dev_t device;
    ino_t inode;
    atomic_bool vanished;          /* its path no longer leads to it, or its mark is gone */
    _Atomic int64_t shunned_until; /* after a failed write */
    _Atomic uint64_t free_bytes;   /* as of the latest store_measure() */

    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct task_queue queue;
    bool stopping;
    pthread_t workers[DISK_WORKERS];
    unsigned worker_count;
    SLIST_HEAD(, litter) litter; /* files that could not be removed yet */
};

/* The usable disks of a server. The list does not change while it runs. */
struct store {
    struct disk *disks;
    size_t count;
    bool look_only; /* takes no lock, and so must change nothing */
    struct public_key server;
    size_t wanted;      /* data directories in the config */
    atomic_uint faults; /* counts what may have lost shards, or brought them back */
    atomic_bool
        incomplete; /* a data directory was left out, so a shard that is not found may yet exist */
    _Atomic uint64_t worked_bytes, worked_nanoseconds; /* by the workers, lately */
    int null_fd;                                       /* /dev/null */
};

/* Makes an empty directory one of this server's. Harmless on one that already is. */
MUST_USE status disk_initialise(const char *path, const struct public_key *server);
MUST_USE status disk_verify(const char *path, const struct public_key *server);

/* Leaves out, with a log line, a directory that is missing or unmarked, as long as one is left. */
MUST_USE status store_open(struct store *store, char (*paths)[PATH_MAX], size_t count,
                           const struct public_key *server);
MUST_USE status store_start_workers(struct store *store);
void store_close(struct store *store);

struct store_state {
    uint64_t free_bytes; /* of all file systems together */
    size_t failed;       /* data directories that are missing or cannot be written */
};

/* Also notices the disks that have vanished or come back. Waits for the disks. */
struct store_state store_measure(struct store *store);

/* A disk for a new shard, by chance in proportion to its free space. */
struct disk *store_choose(struct store *store);

/* A worker has waited this long for a disk to move those bytes. */
void store_note_work(struct store *store, uint32_t bytes, int64_t nanoseconds);
/* The bytes a second that one disk has lately given a request; 0 before any. */
uint64_t store_rate(const struct store *store);

/* Removes a file below the disk. If that fails, each store_measure() tries it again. */
void disk_discard(struct disk *disk, const char *path);

/* Runs the task on one of the disk's workers. */
void disk_submit(struct disk *disk, struct task *task);

/* The directory of a manager's shards, on each disk. */
struct id_text store_manager_directory(const struct sign_public *manager);
