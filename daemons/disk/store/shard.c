/* Finding, reading, verifying and removing sealed shards. */
#include "daemons/disk/store/shard.h"

#include "common/base/text.h"
#include "common/format/erasure.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#ifndef SYS_cachestat
#define SYS_cachestat (SYS_landlock_create_ruleset + 7) /* Linux 6.5 */
#endif

struct shard_path shard_directory(const struct shard_key *key)
{
    struct shard_path path;
    ignore(snprintf(path.text, sizeof path.text, "%s/%s",
                    store_manager_directory(&key->manager).text, key->tenant));
    return path;
}

struct shard_path shard_path(const struct shard_key *key)
{
    struct shard_path path = shard_directory(key);
    size_t used = strlen(path.text);
    ignore(snprintf(path.text + used, sizeof path.text - used, "/%s.%u",
                    id_text(&key->name.segment).text, key->name.lane));
    return path;
}

static status read_header(struct shard *shard, const struct shard_key *key)
{
    uint8_t bytes[SHARD_HEADER_SIZE];
    size_t got;
    const struct shard_key *found = &shard->header.key;

    if (file_read_at(shard->fd, bytes, sizeof bytes, 0, &got) != OK)
        return fail(DAMAGED, "cannot read a shard: %m");
    TRY(shard_header_decode((struct span){bytes, got}, &shard->header));
    if (!SAME(found->manager, key->manager) || strcmp(found->tenant, key->tenant) != 0 ||
        !SAME(found->name, key->name))
        return fail(DAMAGED, "a shard's file holds another shard");
    return OK;
}

status shard_blame(int error)
{
    bool passing = error == EMFILE || error == ENFILE || error == ENOMEM || error == EINTR;
    return passing ? UNAVAILABLE : DAMAGED;
}

status shard_open(struct store *store, const struct shard_key *key, struct shard **shard)
{
    struct shard_path path = shard_path(key);
    AUTO(shard_release) struct shard *found = malloc(sizeof *found);
    if (!found)
        return fail_memory();

    *found = (struct shard){.fd = -1, .references = 1};
    status result = store->incomplete
                        ? fail(UNAVAILABLE, "the shard may be on a disk that is missing")
                        : fail(NOT_FOUND, "the shard is missing");
    for (size_t i = 0; i < store->count && found->fd < 0; i++) {
        found->disk = &store->disks[i];
        if (found->disk->vanished)
            continue;
        found->fd =
            openat(found->disk->fd, path.text, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
        if (found->fd < 0 && errno != ENOENT)
            result = fail(shard_blame(errno), "cannot open a shard: %m");
    }
    if (found->fd < 0)
        return result;
    TRY(read_header(found, key));
    *shard = TAKE(found);
    return OK;
}

void shard_release(struct shard **shard)
{
    struct shard *held = TAKE(*shard);
    if (held && --held->references == 0) {
        close_descriptor(&held->fd);
        free(held);
    }
}

bool shard_has_twin(const struct store *store, const struct shard *shard)
{
    struct shard_path path = shard_path(&shard->header.key);

    for (const struct disk *disk = store->disks; disk < store->disks + store->count; disk++) {
        if (disk != shard->disk && !disk->vanished && faccessat(disk->fd, path.text, F_OK, 0) == 0)
            return true;
    }
    return false;
}

bool shard_is_cached(const struct shard *shard, uint32_t offset, uint32_t length)
{
    uint64_t range[2] = {SHARD_HEADER_SIZE + (uint64_t)offset, length};
    uint64_t counts[5] = {0}; /* the first is of cached pages */
    uint64_t last = range[0] + length - 1;
    uint64_t page = (uint64_t)getpagesize();
    char byte;

    /* Pages still on their way in count as cached, so the last one is tried as well. */
    return syscall(SYS_cachestat, shard->fd, range, counts, 0) == 0 &&
           counts[0] == last / page - range[0] / page + 1 &&
           preadv2(shard->fd, &(struct iovec){&byte, 1}, 1, (off_t)last, RWF_NOWAIT) == 1;
}

status shard_prefetch(struct store *store, const struct shard *shard, uint32_t offset,
                      uint32_t length)
{
    off_t at = SHARD_HEADER_SIZE + (off_t)offset;
    off_t end = at + length;

    /* Unlike readahead() this waits and reports errors, and unlike read() it copies nothing. */
    while (at < end) {
        ssize_t n = sendfile(store->null_fd, shard->fd, &at, (size_t)(end - at));
        if (n == 0)
            return fail(DAMAGED, "the shard is cut short");
        if (n < 0 && errno != EINTR)
            return fail(DAMAGED, "cannot read a shard: %m");
    }
    return OK;
}

status shard_remove(struct store *store, const struct shard_key *key, const struct disk *except,
                    uint64_t *freed)
{
    struct shard_path path = shard_path(key);

    *freed = 0;
    for (size_t i = 0; i < store->count; i++) {
        const struct disk *disk = &store->disks[i];
        struct stat info;
        if (disk == except || disk->vanished)
            continue;
        if (fstatat(disk->fd, path.text, &info, AT_SYMLINK_NOFOLLOW) == 0 &&
            unlinkat(disk->fd, path.text, 0) == 0)
            *freed += (uint64_t)info.st_size;
        else if (errno != ENOENT)
            return fail(FAILED, "cannot remove %s/%s: %m", disk->path, path.text);
    }
    if (*freed == 0 && store->incomplete && !except)
        return fail(UNAVAILABLE, "a shard to delete may be on a disk that is missing");
    return OK;
}

status shard_sync_directory(const struct disk *disk, const char *path)
{
    AUTO(close_descriptor) int fd = openat(disk->fd, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || fsync(fd) != 0)
        return fail(errno == ENOENT ? NOT_FOUND : UNAVAILABLE, "cannot sync a directory: %m");
    return OK;
}

status shard_sync_removals(struct store *store, const struct shard_key *key)
{
    for (size_t i = 0; i < store->count; i++) {
        status result = shard_sync_directory(&store->disks[i], shard_directory(key).text);
        if (result != OK && result != NOT_FOUND)
            return result;
    }
    return OK;
}

static status read_exactly(const struct shard *shard, void *out, size_t length, uint64_t offset)
{
    size_t got;
    if (file_read_at(shard->fd, out, length, SHARD_HEADER_SIZE + (off_t)offset, &got) != OK)
        return fail(DAMAGED, "cannot read it: %m");
    return got == length ? OK : fail(DAMAGED, "it is cut short");
}

status shard_verify(const struct shard *shard, const atomic_bool *stopping)
{
    const struct shard_header *header = &shard->header;
    size_t cells = divide_up(header->length, CELL_SIZE);
    uint8_t table[4 * LANE_CELLS_MAX];
    struct reader crcs = {{table, 4 * cells}};
    AUTO(free_pointer) uint8_t *cell = malloc(CELL_SIZE);
    if (!cell)
        return fail_memory();

    /* The cache could hide what has become of the disk. */
    ignore(posix_fadvise(shard->fd, 0, 0, POSIX_FADV_DONTNEED));
    TRY(read_exactly(shard, table, 4 * cells, (uint64_t)header->length + header->index_length));
    TRY(read_exactly(shard, cell, header->index_length, header->length));
    struct digest index = index_digest((struct span){cell, header->index_length});
    if (!SAME(index, header->index))
        return fail(DAMAGED, "its index is damaged");
    for (uint32_t offset = 0; offset < header->length && !*stopping; offset += CELL_SIZE) {
        uint32_t length = MIN(header->length - offset, (uint32_t)CELL_SIZE);
        TRY(read_exactly(shard, cell, length, offset));
        if (crc32c((struct span){cell, length}) != reader_u32(&crcs))
            return fail(DAMAGED, "cell %u fails its CRC", offset / CELL_SIZE);
    }
    return OK;
}
