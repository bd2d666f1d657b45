/* Marking, opening and measuring data directories, and their workers. */
#include "daemons/disk/store/disk.h"

#include "common/base/text.h"
#include "common/format/armor.h"
#include "common/format/layout.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "security/keys/secret.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* The mark tells a data directory from the empty mount point that a missing disk leaves. */
#define MARK_NAME "sheaf-disk"

struct mark {
    char path[PATH_MAX];
    char text[128];
};

static status mark_of(const char *directory, const struct public_key *server, struct mark *mark)
{
    TRY(text_format(mark->path, sizeof mark->path, "%s/" MARK_NAME, directory));
    return text_format(mark->text, sizeof mark->text, "sheaf-disk-1 %s\n",
                       public_key_word(server).text);
}

status disk_verify(const char *path, const struct public_key *server)
{
    AUTO(buffer_free) struct buffer found = {0};
    struct mark mark;

    TRY(mark_of(path, server, &mark));
    status result = file_load(mark.path, sizeof mark.text, &found);
    if (result == NOT_FOUND)
        return fail(NOT_FOUND,
                    "%s is not marked as a data directory: mount its disk or, if it is new, run "
                    "sheaf-diskd with --init",
                    path);
    TRY(result);
    if (found.length != strlen(mark.text) || memcmp(found.data, mark.text, found.length) != 0)
        return fail(INVALID, "%s belongs to another disk server, or to a newer version", path);
    return OK;
}

status disk_initialise(const char *path, const struct public_key *server)
{
    struct mark mark;

    status result = disk_verify(path, server);
    if (result != NOT_FOUND)
        return result;
    TRY(mark_of(path, server, &mark));
    TRY(directory_make(path, 0700));
    return file_save(mark.path, span_of_text(mark.text), 0600, FILE_CREATE);
}

static status disk_open(struct store *store, struct disk *disk, const char *path)
{
    struct stat info;

    *disk = (struct disk){.lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};
    STAILQ_INIT(&disk->queue);
    TEXT_COPY(disk->path, path);
    TRY(disk_verify(path, &store->server));
    if (store->look_only)
        disk->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    else
        TRY(directory_lock(path, &disk->fd));
    if (disk->fd < 0 || fstat(disk->fd, &info) != 0) {
        close_descriptor(&disk->fd);
        return fail(FAILED, "cannot open %s: %m", path);
    }
    disk->device = info.st_dev;
    disk->inode = info.st_ino;
    return OK;
}

status store_open(struct store *store, char (*paths)[PATH_MAX], size_t count,
                  const struct public_key *server)
{
    store->disks = calloc(count, sizeof *store->disks);
    if (!store->disks)
        return fail_memory();
    store->null_fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (store->null_fd < 0)
        return fail(FAILED, "cannot open /dev/null: %m");

    status result = OK;
    store->server = *server;
    store->wanted = count;
    for (size_t i = 0; i < count; i++) {
        result = disk_open(store, &store->disks[store->count], paths[i]);
        if (result == CONFLICT)
            return result;
        if (result == OK)
            store->count++;
        else if (count > 1)
            log_event("leaving out a disk: %s", error_text());
    }
    store->incomplete = store->count < count;
    return store->count > 0 ? OK : result;
}

struct litter {
    SLIST_ENTRY(litter) next;
    char path[];
};

static bool is_gone(const struct disk *disk, const char *path)
{
    return unlinkat(disk->fd, path, 0) == 0 || errno == ENOENT;
}

static void keep_litter(struct disk *disk, struct litter *litter)
{
    LOCKED(&disk->lock);
    SLIST_INSERT_HEAD(&disk->litter, litter, next);
}

void disk_discard(struct disk *disk, const char *path)
{
    if (is_gone(disk, path))
        return;

    size_t size = strlen(path) + 1;
    struct litter *litter = malloc(sizeof *litter + size);
    if (litter) { /* else it waits for the next start */
        memcpy(litter->path, path, size);
        keep_litter(disk, litter);
    }
}

static struct litter *take_litter(struct disk *disk)
{
    LOCKED(&disk->lock);
    return TAKE(SLIST_FIRST(&disk->litter));
}

static void clear_litter(struct disk *disk, bool last_try)
{
    for (struct litter *litter = take_litter(disk), *next; litter; litter = next) {
        next = SLIST_NEXT(litter, next);
        if (is_gone(disk, litter->path) || last_try)
            free(litter);
        else
            keep_litter(disk, litter);
    }
}

static struct task *next_task(struct disk *disk)
{
    LOCKED(&disk->lock);
    while (STAILQ_EMPTY(&disk->queue) && !disk->stopping)
        pthread_cond_wait(&disk->wake, &disk->lock);
    struct task *task = STAILQ_FIRST(&disk->queue);
    if (task)
        STAILQ_REMOVE_HEAD(&disk->queue, next);
    return task;
}

static void *work(void *disk)
{
    for (struct task *task; (task = next_task(disk));)
        task->run(task);
    return NULL;
}

void disk_submit(struct disk *disk, struct task *task)
{
    {
        LOCKED(&disk->lock);
        STAILQ_INSERT_TAIL(&disk->queue, task, next);
    }
    pthread_cond_signal(&disk->wake);
}

status store_start_workers(struct store *store)
{
    for (struct disk *disk = store->disks; disk < store->disks + store->count; disk++) {
        for (; disk->worker_count < DISK_WORKERS; disk->worker_count++)
            TRY(thread_start(&disk->workers[disk->worker_count], work, disk));
    }
    return OK;
}

/* Lets the workers finish what is queued. */
static void store_stop(struct store *store)
{
    for (size_t i = 0; i < store->count; i++) {
        struct disk *disk = &store->disks[i];
        {
            LOCKED(&disk->lock);
            disk->stopping = true;
        }
        pthread_cond_broadcast(&disk->wake);
        while (disk->worker_count > 0)
            pthread_join(disk->workers[--disk->worker_count], NULL);
    }
}

void store_close(struct store *store)
{
    if (!store->disks)
        return;
    store_stop(store);
    for (size_t i = 0; i < store->count; i++) {
        clear_litter(&store->disks[i], true);
        close_descriptor(&store->disks[i].fd);
    }
    close_descriptor(&store->null_fd);
    free(TAKE(store->disks));
    store->count = 0;
}

/* Its descriptor would go on working after an unmount, on a file system that nobody can see. */
static void check_presence(struct store *store, struct disk *disk)
{
    struct stat info;
    bool vanished =
        stat(disk->path, &info) != 0 || info.st_dev != disk->device || info.st_ino != disk->inode ||
        (fstatat(disk->fd, MARK_NAME, &info, 0) != 0 && (errno == ENOENT || errno == EIO));

    if (atomic_exchange(&disk->vanished, vanished) == vanished)
        return;
    store->faults++;
    log_event(vanished ? "%s has vanished, and is left out" : "%s is back", disk->path);
}

struct store_state store_measure(struct store *store)
{
    struct store_state state = {0, store->wanted - store->count};
    bool incomplete = state.failed > 0;

    for (size_t i = 0; i < store->count; i++) {
        struct disk *disk = &store->disks[i];
        struct statvfs info;
        check_presence(store, disk);
        clear_litter(disk, false);
        bool writable = !disk->vanished && clock_steady() >= disk->shunned_until &&
                        fstatvfs(disk->fd, &info) == 0 && !(info.f_flag & ST_RDONLY);
        disk->free_bytes = writable ? (uint64_t)info.f_bavail * info.f_frsize : 0;
        state.failed += !writable;
        incomplete |= disk->vanished;

        bool counted = false;
        for (size_t j = 0; j < i; j++)
            counted |= store->disks[j].device == disk->device && store->disks[j].free_bytes > 0;
        state.free_bytes += counted ? 0 : disk->free_bytes;
    }
    store->incomplete = incomplete;
    return state;
}

/* A race here only blurs an estimate. */
void store_note_work(struct store *store, uint32_t bytes, int64_t nanoseconds)
{
    store->worked_nanoseconds += (uint64_t)MAX(nanoseconds, (int64_t)0);
    store->worked_bytes += bytes;
    if (store->worked_bytes < GIB)
        return;
    store->worked_bytes = store->worked_bytes / 2;
    store->worked_nanoseconds = store->worked_nanoseconds / 2;
}

uint64_t store_rate(const struct store *store)
{
    return store->worked_bytes * 1000000000 / (store->worked_nanoseconds + 1);
}

struct disk *store_choose(struct store *store)
{
    struct disk *chosen = store->disks;
    uint32_t total = 0;

    for (size_t i = 0; i < store->count && store->count > 1; i++) {
        uint64_t free_bytes = store->disks[i].free_bytes;
        uint32_t weight = (uint32_t)MIN(divide_up(free_bytes, 16 * MIB), UINT32_MAX / DISKS_MAX);
        total += weight;
        if (weight > 0 && random_below(total) < weight)
            chosen = &store->disks[i];
    }
    return chosen;
}

struct id_text store_manager_directory(const struct sign_public *manager)
{
    struct id id = digest_id("sheaf manager directory", SPAN_OF(*manager));
    return id_text(&id);
}
