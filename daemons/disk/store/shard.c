/* Finding, reading, listing and removing sealed shards. */
#include "daemons/disk/store/shard.h"

#include "common/base/text.h"
#include "common/system/file.h"

#include <dirent.h>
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
        found->fd = openat(found->disk->fd, path.text, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
        if (found->fd < 0 && errno != ENOENT)
            result = fail(UNAVAILABLE, "cannot open a shard: %m");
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

status shard_load(struct store *store, const struct shard *shard, uint32_t offset, uint32_t length)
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

status shard_remove(struct store *store, const struct shard_key *key, uint64_t *freed)
{
    struct shard_path path = shard_path(key);

    *freed = 0;
    for (size_t i = 0; i < store->count; i++) {
        const struct disk *disk = &store->disks[i];
        struct stat info;
        if (fstatat(disk->fd, path.text, &info, AT_SYMLINK_NOFOLLOW) == 0 &&
            unlinkat(disk->fd, path.text, 0) == 0)
            *freed += (uint64_t)info.st_size;
        else if (errno != ENOENT)
            return fail(FAILED, "cannot remove %s/%s: %m", disk->path, path.text);
    }
    if (*freed == 0 && store->incomplete)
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

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

/* `*directory` stays NULL if there is none of that name. */
static status open_directory(int parent, const char *name, DIR **directory)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NOFOLLOW);
    if (fd < 0 && (errno == ENOENT || errno == ENOTDIR))
        return OK;
    if (fd >= 0)
        *directory = fdopendir(fd);
    if (*directory)
        return OK;
    close_descriptor(&fd);
    return fail(FAILED, "cannot list the directory %s: %m", name);
}

static status next_name(DIR *directory, const char **name)
{
    errno = 0;
    struct dirent *entry = readdir(directory);
    *name = entry ? entry->d_name : NULL;
    return entry || errno == 0 ? OK : fail(FAILED, "cannot list a directory: %m");
}

static bool parse_file_name(const char *file, struct shard_name *name)
{
    struct id_text segment;
    char *end;

    TEXT_COPY(segment.text, file);
    const char *dot = file + strlen(segment.text);
    if (*dot != '.' || hex_decode(segment.text, &name->segment, sizeof name->segment) != OK)
        return false;
    unsigned long lane = strtoul(dot + 1, &end, 10);
    name->lane = (uint8_t)lane;
    return end > dot + 1 && *end == '\0' && lane < LANES_MAX;
}

static status scan_tenant(int parent, struct shard_key *key, shard_visitor *visit, void *context)
{
    AUTO(close_directory) DIR *directory = NULL;

    TRY(open_directory(parent, key->tenant, &directory));
    while (directory) {
        const char *name;
        struct stat info;
        TRY(next_name(directory, &name));
        if (!name)
            break;
        if (strstr(name, DRAFT_SUFFIX))
            unlinkat(dirfd(directory), name, 0);
        else if (parse_file_name(name, &key->name) &&
                 fstatat(dirfd(directory), name, &info, AT_SYMLINK_NOFOLLOW) == 0)
            TRY(visit(context, key, (uint64_t)info.st_size));
    }
    return OK;
}

static status scan_disk(const struct disk *disk, const struct sign_public *manager,
                        shard_visitor *visit, void *context)
{
    AUTO(close_directory) DIR *directory = NULL;
    struct shard_key key = {.manager = *manager};

    TRY(open_directory(disk->fd, store_manager_directory(manager).text, &directory));
    if (!directory)
        return OK;
    /* A crash may have come between making a directory and syncing its name. */
    TRY(shard_sync_directory(disk, "."));
    TRY(shard_sync_directory(disk, store_manager_directory(manager).text));
    for (;;) {
        const char *name;
        TRY(next_name(directory, &name));
        if (!name)
            return OK;
        if (name_check("tenant", name) != OK)
            continue;
        TEXT_COPY(key.tenant, name);
        TRY(scan_tenant(dirfd(directory), &key, visit, context));
    }
}

status shard_scan(struct store *store, const struct sign_public *manager, shard_visitor *visit,
                  void *context)
{
    for (size_t i = 0; i < store->count; i++)
        TRY(scan_disk(&store->disks[i], manager, visit, context));
    return OK;
}
