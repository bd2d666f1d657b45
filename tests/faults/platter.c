/* A model of the disks' stable storage, held in memory. */
#include "tests/faults/platter.h"

#include "common/system/file.h"
#include "tests/faults/rig.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { INODES_MAX = 512, ENTRIES_MAX = 32 };

struct listing {
    size_t count;
    struct link {
        char name[128];
        struct inode *inode;
    } links[ENTRIES_MAX];
};

static struct inode {
    uint64_t number;
    int fd; /* held open, so that no other file gets its number */
    enum sync_kind kind;
    struct buffer bytes;    /* as last synced, of a file */
    struct listing listing; /* and of a directory */
} inodes[INODES_MAX];

static size_t inode_count;
static struct inode *roots[1 + RIG_DISKS_MAX];
static enum sync_kind ignored_kind;

/* NULL if the name has just gone. */
static struct inode *inode_at(int directory, const char *name)
{
    AUTO(close_descriptor) int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
    struct stat info;

    if (fd < 0 || fstat(fd, &info) != 0)
        return NULL;
    for (size_t i = 0; i < inode_count; i++) {
        if (inodes[i].number == info.st_ino)
            return &inodes[i];
    }
    REQUIRE(inode_count < INODES_MAX, "there are too many files");
    enum sync_kind kind = S_ISDIR(info.st_mode)     ? SYNC_DIRECTORY
                          : strstr(name, "catalog") ? SYNC_CATALOG
                                                    : SYNC_SHARD;
    inodes[inode_count] = (struct inode){info.st_ino, fcntl(fd, F_DUPFD_CLOEXEC, 0), kind};
    return &inodes[inode_count++];
}

/* The entries that it has now, synced or not. */
static struct listing list(const struct inode *directory)
{
    struct listing listing = {0};
    struct dirent **entries;

    int count = scandirat(directory->fd, ".", &entries, NULL, NULL);
    REQUIRE_SYSTEM(count >= 0 && count <= ENTRIES_MAX);
    for (int i = 0; i < count; i++) {
        struct link *link = &listing.links[listing.count];
        TEXT_COPY(link->name, entries[i]->d_name);
        if (strcmp(link->name, ".") != 0 && strcmp(link->name, "..") != 0)
            link->inode = inode_at(directory->fd, link->name);
        listing.count += link->inode != NULL;
        free(entries[i]);
    }
    free(entries);
    return listing;
}

static void make_durable(struct inode *inode)
{
    char path[32];

    if (inode->kind == SYNC_DIRECTORY) {
        inode->listing = list(inode);
        return;
    }
    snprintf(path, sizeof path, "/proc/self/fd/%d", inode->fd);
    buffer_reset(&inode->bytes);
    REQUIRE_OK(file_load(path, GIB, &inode->bytes));
}

/* The list grows as it is walked, so this reaches every depth. */
static void discover(void)
{
    for (size_t i = 0; i < inode_count; i++) {
        if (inodes[i].kind == SYNC_DIRECTORY)
            list(&inodes[i]);
    }
}

static const char *store_of(unsigned daemon)
{
    return daemon == 0 ? "state" : "data";
}

void platter_open(enum sync_kind ignored)
{
    char path[64];

    ignored_kind = ignored;
    for (unsigned i = 0; i <= rig.disks; i++) {
        REQUIRE_OK(text_format(path, sizeof path, "%s/%s", rig.daemons[i].name, store_of(i)));
        REQUIRE_SYSTEM((roots[i] = inode_at(AT_FDCWD, path)) != NULL);
    }
    discover();
    for (size_t i = 0; i < inode_count; i++)
        make_durable(&inodes[i]);
}

void platter_close(void)
{
    while (inode_count > 0) {
        close_descriptor(&inodes[--inode_count].fd);
        buffer_free(&inodes[inode_count].bytes);
    }
}

void platter_sync(uint64_t number)
{
    discover();
    for (size_t i = 0; i < inode_count; i++) {
        if (inodes[i].number == number && inodes[i].kind != ignored_kind)
            make_durable(&inodes[i]);
    }
}

static void save(const struct inode *inode, int directory, const char *name, bool eager)
{
    AUTO(close_descriptor) int fd = -1;

    if (inode->kind != SYNC_DIRECTORY) {
        fd = openat(directory, name, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        REQUIRE_OK(file_write_at(fd, buffer_span(&inode->bytes), 0));
        return;
    }
    REQUIRE_SYSTEM(mkdirat(directory, name, 0700) == 0);
    fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
    struct listing listing = eager ? list(inode) : inode->listing;
    for (size_t i = 0; i < listing.count; i++)
        save(listing.links[i].inode, fd, listing.links[i].name, eager);
}

void platter_save(unsigned image, bool eager)
{
    char path[64];

    for (unsigned i = 0; i <= rig.disks; i++) {
        REQUIRE_OK(text_format(path, sizeof path, "%s/image.%u", rig.daemons[i].name, image));
        save(roots[i], AT_FDCWD, path, eager);
    }
}

void platter_restore(unsigned image)
{
    for (unsigned i = 0; i <= rig.disks; i++)
        run("cd %s && rm -r %s && mv image.%u %s", rig.daemons[i].name, store_of(i), image,
            store_of(i));
}
