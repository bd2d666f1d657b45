/* A backup file as a history: the numbers of its first and last chapters, and then those chapters.
 */
#include "daemons/manager/journal/history.h"

#include "common/format/journal.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>

enum { HEADER_SIZE = sizeof BACKUP_MAGIC - 1 + 4 + 8 + 8 };

struct backup {
    struct history history;
    const struct sign_public *root;
    int fd;
    off_t offset;
    struct buffer bytes;
};

static status take(struct backup *backup, size_t length, struct reader *in)
{
    size_t got;

    buffer_reset(&backup->bytes);
    if (!buffer_extend(&backup->bytes, length))
        return fail_memory();
    if (file_read_at(backup->fd, backup->bytes.data, length, backup->offset, &got) != OK)
        return fail(FAILED, "cannot read the backup: %m");
    backup->offset += (off_t)got;
    *in = (struct reader){{backup->bytes.data, got}};
    return OK;
}

static status take_length(struct backup *backup, uint32_t *length)
{
    struct reader in;

    TRY(take(backup, 4, &in));
    *length = reader_u32(&in);
    return reader_require(&in, *length > 0 && *length <= CHAPTER_SIZE_MAX)
               ? OK
               : fail(DAMAGED, "the backup is damaged or cut short");
}

static status take_chapter(struct backup *backup, struct chapter *chapter)
{
    struct reader in;
    uint32_t length;

    TRY(take_length(backup, &length));
    TRY(take(backup, length, &in));
    return chapter_verify(in.rest, backup->root, chapter);
}

/* The header is not signed. If damage lowers its last number, only what is left over shows it. */
static status take_end(struct backup *backup)
{
    struct reader in;

    TRY(take(backup, 1, &in));
    return in.rest.length == 0
               ? OK
               : fail(DAMAGED, "the backup is damaged: it goes on after its last chapter");
}

static status read_chapter(struct history *history, uint64_t number, struct chapter *chapter)
{
    TRY(take_chapter(CONTAINER_OF(history, struct backup, history), chapter));
    if (chapter->number != number)
        return fail(DAMAGED, "the chapters of the backup do not belong together");
    return OK;
}

static void close_backup(struct history *history)
{
    struct backup *backup = CONTAINER_OF(history, struct backup, history);

    close_descriptor(&backup->fd);
    buffer_free(&backup->bytes);
    free(backup);
}

static status find_last(struct backup *backup, const char *path)
{
    struct chapter *last = &backup->history.last;
    char magic[sizeof BACKUP_MAGIC] = "";
    struct sign_public cluster;
    struct reader in;

    TRY(take(backup, HEADER_SIZE + sizeof cluster, &in));
    reader_copy(&in, magic, strlen(BACKUP_MAGIC));
    if (strcmp(magic, BACKUP_MAGIC) != 0 || reader_u32(&in) != BACKUP_VERSION)
        return fail(INVALID, "%s is not a backup of a catalog, or is from a newer version", path);
    reader_copy(&in, &cluster, sizeof cluster);
    if (!SAME(cluster, *backup->root))
        return fail(DENIED, "that is not the recovery key of the cluster that %s is from", path);

    off_t start = backup->offset;
    uint64_t first = reader_u64(&in);
    uint64_t end = reader_u64(&in);
    for (uint64_t number = first; number < end; number++) {
        uint32_t length;
        TRY(take_length(backup, &length));
        backup->offset += length;
    }
    TRY(take_chapter(backup, last));
    TRY(take_end(backup));
    backup->offset = start;
    return last->whole && last->base == first && last->number == end
               ? OK
               : fail(DAMAGED, "the backup does not hold a whole catalog");
}

status history_of_file(const char *path, const struct identity *root, struct history **history)
{
    struct backup *backup = malloc(sizeof *backup);

    if (!backup)
        return fail_memory();
    *backup = (struct backup){{.read = read_chapter, .close = close_backup},
                              &identity_public(root)->sign,
                              open(path, O_RDONLY | O_CLOEXEC)};
    *history = &backup->history;
    if (backup->fd < 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot open %s: %m", path);
    return find_last(backup, path);
}
