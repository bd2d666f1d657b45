/* Keeping a manager's chapters. */
#include "daemons/disk/store/journal.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/log/log.h"
#include "common/system/file.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Held back for the day when the disk is full, since nothing is deleted before it is journalled. */
#define SPARE_NAME "spare"
enum { SPARE_SIZE = 256 << 10, NAME_DIGITS = 16, FILE_COST = 4 << 10 };

struct path {
    char text[PATH_MAX + 128];
};

static struct path path_in(const struct journal *journal, const struct disk *disk, const char *name)
{
    struct path path;
    ignore(snprintf(path.text, sizeof path.text, "%s/%s.journal/%s", disk->path,
                    store_manager_directory(&journal->manager).text, name));
    return path;
}

static struct path path_of(const struct journal *journal, const struct disk *disk, uint64_t number)
{
    char name[NAME_DIGITS + 1];
    ignore(snprintf(name, sizeof name, "%0*jx", NAME_DIGITS, (uintmax_t)number));
    return path_in(journal, disk, name);
}

struct listing {
    uint64_t drop_below, up_to; /* given */
    uint64_t first, last, bytes;
};

static void close_directory(DIR **directory)
{
    if (*directory)
        closedir(*directory);
}

/* What cannot be listed counts as not there, and is sent again. */
static void list(const struct journal *journal, const struct disk *disk, struct listing *listing)
{
    AUTO(close_directory)
    DIR *directory = disk->vanished ? NULL : opendir(path_in(journal, disk, "").text);

    for (const struct dirent *entry; directory && (entry = readdir(directory));) {
        uint64_t number = strtoull(entry->d_name, NULL, 16);
        bool is_chapter = strspn(entry->d_name, "0123456789abcdef") == NAME_DIGITS &&
                          entry->d_name[NAME_DIGITS] == '\0';
        bool is_unfinished = strncmp(entry->d_name, ".sheaf-", 7) == 0;
        struct stat info;

        if (is_unfinished || (is_chapter && number < listing->drop_below)) {
            unlinkat(dirfd(directory), entry->d_name, 0); /* or else the next time */
        } else if (is_chapter && number <= listing->up_to &&
                   fstatat(dirfd(directory), entry->d_name, &info, 0) == 0) {
            listing->first = listing->first == 0 ? number : MIN(listing->first, number);
            listing->last = MAX(listing->last, number);
            listing->bytes += (uint64_t)info.st_size + FILE_COST;
        }
    }
}

/* New chapters go on where the most are, on a disk that works. */
static void take_stock(struct journal *journal, uint64_t drop_below)
{
    const struct store *store = journal->store;
    bool chosen_works = false;

    journal->disk = NULL;
    journal->bytes = 0;
    for (struct disk *disk = store->disks; disk < store->disks + store->count; disk++) {
        struct listing listing = {drop_below, INT64_MAX};
        bool works = disk->free_bytes > 0;
        list(journal, disk, &listing);
        journal->bytes += listing.bytes;
        if (journal->disk && (works != chosen_works ? !works : listing.last <= journal->last))
            continue;
        journal->disk = disk;
        journal->first = listing.first;
        journal->last = listing.last;
        chosen_works = works;
    }
    journal->known = true;
}

void journal_init(struct journal *journal, struct store *store, const struct sign_public *manager)
{
    *journal =
        (struct journal){.store = store, .manager = *manager, .lock = PTHREAD_MUTEX_INITIALIZER};
}

static bool read_head(const struct journal *journal, uint8_t *head, size_t *length)
{
    AUTO(close_descriptor)
    int fd = open(path_of(journal, journal->disk, journal->last).text, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && file_read_at(fd, head, CHAPTER_HEAD_SIZE, 0, length) == OK;
}

status journal_report(struct journal *journal, json_t *request)
{
    json_auto_t *report = json_object();
    uint8_t bytes[CHAPTER_HEAD_SIZE];
    struct span head = {bytes};

    LOCKED(&journal->lock);
    if (!journal->known)
        take_stock(journal, 0);
    if (journal->last > 0 && !read_head(journal, bytes, &head.length)) {
        TEXT_COPY(journal->trouble, "its last chapter cannot be read");
        journal->known = false;
        journal->last = 0;
    }
    TRY(MESSAGE_PUT(report, {"chapter", VAL(journal->last)}, {"head", VAL(head)},
                    {"trouble", VAL_PATH(journal->trouble)}));
    *journal->trouble = '\0'; /* the chapter is offered again, and may fail again */
    return MESSAGE_PUT(request, {"journal", VAL(report)});
}

static void hold_back_space(const struct journal *journal)
{
    struct path path = path_in(journal, journal->disk, SPARE_NAME);

    if (journal->disk->free_bytes < (uint64_t)2 * SPARE_SIZE)
        return;
    AUTO(close_descriptor) int fd = open(path.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd >= 0 && fallocate(fd, 0, 0, SPARE_SIZE) != 0)
        unlink(path.text);
}

static status save(struct journal *journal, uint64_t number, struct span chapter)
{
    struct path path = path_of(journal, journal->disk, number);

    if (journal->bytes + chapter.length + FILE_COST > journal->allowance)
        return fail(OVER_LIMIT, "its owner's agreement allows %s for the journal",
                    size_text(journal->allowance).text);
    if (journal->disk->vanished)
        return fail(UNAVAILABLE, "its disk has vanished");
    if (journal->last == 0)
        TRY(directory_make(path_in(journal, journal->disk, "").text, 0700));
    if (file_save(path.text, chapter, 0600, FILE_REPLACE) == OK) {
        hold_back_space(journal);
        return OK;
    }

    status result = unlink(path_in(journal, journal->disk, SPARE_NAME).text) == 0
                        ? file_save(path.text, chapter, 0600, FILE_REPLACE)
                        : FAILED;
    if (result == OK)
        return OK;
    log_limited("%s", error_text());
    unlink(path.text); /* it may have its name, but not durably */
    journal->known = false;
    return fail(FAILED, "its disk is full or failing");
}

void journal_add(struct journal *journal, uint64_t after, uint64_t number, struct span chapter)
{
    LOCKED(&journal->lock);
    if (!journal->known || after > journal->last || number <= journal->last)
        return;
    if (save(journal, number, chapter) != OK) {
        TEXT_COPY(journal->trouble, error_text());
        return;
    }
    journal->first = journal->first == 0 ? number : journal->first;
    journal->last = number;
    journal->bytes += chapter.length + FILE_COST;
}

void journal_prune(struct journal *journal, uint64_t base)
{
    LOCKED(&journal->lock);
    if (journal->known && journal->first < base && base <= journal->last)
        take_stock(journal, base);
}

static bool load(const struct journal *journal, uint64_t number, struct buffer *out)
{
    const struct store *store = journal->store;

    for (const struct disk *disk = store->disks; disk < store->disks + store->count; disk++) {
        buffer_reset(out);
        buffer_put_u64(out, number);
        if (file_load(path_of(journal, disk, number).text, CHAPTER_SIZE_MAX, out) == OK)
            return true;
    }
    out->length = MIN(out->length, (size_t)8);
    return false;
}

status journal_fetch(struct journal *journal, uint64_t number, struct buffer *out)
{
    struct listing listing = {0, number};

    LOCKED(&journal->lock);
    if (!load(journal, number, out)) {
        for (size_t i = 0; i < journal->store->count; i++)
            list(journal, &journal->store->disks[i], &listing);
        load(journal, listing.last, out);
    }
    return buffer_status(out);
}
