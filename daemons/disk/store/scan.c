/* Walking the directories of one manager's shards. */
#include "common/log/log.h"
#include "common/system/file.h"
#include "daemons/disk/store/shard.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

struct scan {
    struct shard_key key;
    bool at_start;
    shard_visitor *visit;
    void *context;
    struct disk *disk;
};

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
    return fail(shard_blame(errno), "cannot list the directory %s: %m", name);
}

static status next_name(DIR *directory, const char **name)
{
    errno = 0;
    struct dirent *entry = readdir(directory);
    *name = entry ? entry->d_name : NULL;
    return entry || errno == 0 ? OK : fail(DAMAGED, "cannot list a directory: %m");
}

/* Only as shard_path() spells it: a file of any other name could be neither read nor removed. */
static bool parse_file_name(const char *file, struct shard_key *key)
{
    struct shard_name *name = &key->name;
    struct id_text segment;

    TEXT_COPY(segment.text, file);
    const char *dot = file + strlen(segment.text);
    if (*dot != '.' || hex_decode(segment.text, &name->segment, sizeof name->segment) != OK)
        return false;
    unsigned long lane = strtoul(dot + 1, NULL, 10);
    name->lane = (uint8_t)lane;
    return lane < LANES_MAX && strcmp(strrchr(shard_path(key).text, '/') + 1, file) == 0;
}

static void discard_draft(const struct scan *scan, const char *name)
{
    char path[PATH_MAX];

    if (text_format(path, sizeof path, "%s/%s", shard_directory(&scan->key).text, name) == OK)
        disk_discard(scan->disk, path);
}

static status scan_tenant(int parent, struct scan *scan)
{
    struct shard_key *key = &scan->key;
    AUTO(close_directory) DIR *directory = NULL;

    TRY(open_directory(parent, key->tenant, &directory));
    while (directory) {
        const char *name;
        struct stat info;
        TRY(next_name(directory, &name));
        if (!name)
            break;
        if (scan->at_start && strstr(name, DRAFT_SUFFIX))
            discard_draft(scan, name);
        else if (parse_file_name(name, key) &&
                 fstatat(dirfd(directory), name, &info, AT_SYMLINK_NOFOLLOW) == 0)
            TRY(scan->visit(scan->context, key, (uint64_t)info.st_size));
    }
    return OK;
}

static status scan_disk(const struct disk *disk, struct scan *scan)
{
    AUTO(close_directory) DIR *directory = NULL;
    struct id_text own = store_manager_directory(&scan->key.manager);

    TRY(open_directory(disk->fd, own.text, &directory));
    if (!directory)
        return OK;
    /* A crash may have come between making a directory and syncing its name. */
    if (scan->at_start &&
        (shard_sync_directory(disk, ".") != OK || shard_sync_directory(disk, own.text) != OK))
        log_event("%s: %s", disk->path, error_text());
    for (;;) {
        const char *name;
        TRY(next_name(directory, &name));
        if (!name)
            return OK;
        if (name_check("tenant", name) != OK)
            continue;
        TEXT_COPY(scan->key.tenant, name);
        TRY(scan_tenant(dirfd(directory), scan));
    }
}

/* One disk that cannot be listed does not hide the others. What it holds counts as missing. */
status shard_scan(struct store *store, const struct sign_public *manager, bool at_start,
                  shard_visitor *visit, void *context)
{
    struct scan scan = {{*manager}, at_start, visit, context};

    for (size_t i = 0; i < store->count; i++) {
        scan.disk = &store->disks[i];
        status result = store->disks[i].vanished ? OK : scan_disk(&store->disks[i], &scan);
        if (result == DAMAGED)
            log_event("%s: %s", store->disks[i].path, error_text());
        else
            TRY(result);
    }
    return OK;
}
