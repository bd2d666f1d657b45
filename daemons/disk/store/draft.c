/* Writing a shard durably: cells, index and header, a sync, a rename, and the directory's sync. */
#include "daemons/disk/store/draft.h"

#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Writeback starts this often, so that the final sync has little left to wait for. */
enum { WRITEBACK_STEP = 2 << 20, SHUN_FOR = 10 * SECOND };

void draft_init(struct draft *draft, struct store *store, const struct shard_key *key)
{
    *draft = (struct draft){.key = *key, .store = store, .disk = store_choose(store), .fd = -1};
}

static status spoil(struct draft *draft, const char *step)
{
    bool full = errno == ENOSPC || errno == EDQUOT;
    draft->spoiled = true;
    if (errno == EIO || errno == EROFS || errno == EUCLEAN)
        draft->disk->shunned_until = clock_steady() + SHUN_FOR;
    if (full || draft->disk->shunned_until > clock_steady())
        draft->disk->free_bytes = 0; /* so that a retry goes to another disk */
    log_limited("%s: cannot %s a shard: %m", draft->disk->path, step);
    return fail(full ? OVER_LIMIT : UNAVAILABLE, "cannot %s a shard: %m", step);
}

static status refuse_if_stored(const struct draft *draft)
{
    struct shard_path path = shard_path(&draft->key);
    for (size_t i = 0; i < draft->store->count && !draft->replaces; i++) {
        if (faccessat(draft->store->disks[i].fd, path.text, F_OK, 0) == 0)
            return fail(CONFLICT, "the shard exists, and is written only once");
    }
    return OK;
}

static bool make_directory(const struct disk *disk, const char *parent, const char *path)
{
    if (mkdirat(disk->fd, path, 0700) != 0)
        return errno == EEXIST;
    if (shard_sync_directory(disk, parent) == OK)
        return true;
    unlinkat(disk->fd, path, AT_REMOVEDIR);
    errno = EIO;
    return false;
}

static bool make_directories(const struct draft *draft)
{
    /* So that nobody builds on a directory whose name another has yet to sync. */
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    struct shard_path tenant = shard_directory(&draft->key);
    struct shard_path manager = tenant;

    manager.text[strcspn(manager.text, "/")] = '\0';
    LOCKED(&lock);
    return make_directory(draft->disk, ".", manager.text) &&
           make_directory(draft->disk, manager.text, tenant.text);
}

static status make_ready(struct draft *draft)
{
    if (draft->spoiled)
        return fail(UNAVAILABLE, "an earlier write to this shard failed");
    if (draft->disk->vanished)
        return fail(UNAVAILABLE, "the disk has vanished");
    if (draft->fd >= 0)
        return OK;

    TRY(refuse_if_stored(draft));
    struct id unique = random_id();
    TRY(text_format(draft->path.text, sizeof draft->path.text, "%s.%s" DRAFT_SUFFIX,
                    shard_path(&draft->key).text, id_text(&unique).text));
    if (make_directories(draft))
        draft->fd = openat(draft->disk->fd, draft->path.text,
                           O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return draft->fd >= 0 ? OK : spoil(draft, "create");
}

static status start_writeback(struct draft *draft, uint32_t end)
{
    draft->unstarted_to = MAX(draft->unstarted_to, end);
    if (draft->unstarted_to - draft->unstarted_from < WRITEBACK_STEP)
        return OK;
    /* Up to the last page, not with it: the next cell may still change that one. */
    if (sync_file_range(draft->fd, draft->unstarted_from,
                        draft->unstarted_to - draft->unstarted_from, SYNC_FILE_RANGE_WRITE) != 0 &&
        errno != ENOSYS)
        return spoil(draft, "write");
    draft->unstarted_from = draft->unstarted_to;
    return OK;
}

status draft_write(struct draft *draft, uint32_t offset, struct span cell, uint32_t crc)
{
    uint32_t number = offset / CELL_SIZE;

    if (draft->cell_lengths[number] != 0)
        return fail(CONFLICT, "the cell exists, and is written only once");
    TRY(make_ready(draft));
    if (file_write_at(draft->fd, cell, SHARD_HEADER_SIZE + (off_t)offset) != OK)
        return spoil(draft, "write");
    draft->cell_lengths[number] = (uint32_t)cell.length;
    draft->cell_crcs[number] = crc;
    return start_writeback(draft, offset + (uint32_t)cell.length);
}

status draft_finish(struct draft *draft, const struct shard_header *header, struct span index)
{
    AUTO(buffer_free) struct buffer head = {0};
    AUTO(buffer_free) struct buffer tail = {0};

    buffer_put(&tail, index);
    for (uint32_t cell = 0, left = header->length; cell < LANE_CELLS_MAX; cell++) {
        if (draft->cell_lengths[cell] != MIN(left, (uint32_t)CELL_SIZE))
            return fail(INVALID, "the cells that were written do not make a lane of that length");
        if (left > 0)
            buffer_put_u32(&tail, draft->cell_crcs[cell]);
        left -= draft->cell_lengths[cell];
    }
    shard_header_encode(&head, header);
    TRY(buffer_status(&head));
    TRY(buffer_status(&tail));

    TRY(make_ready(draft));
    if (file_write_at(draft->fd, buffer_span(&tail), SHARD_HEADER_SIZE + (off_t)header->length) !=
            OK ||
        file_write_at(draft->fd, buffer_span(&head), 0) != OK)
        return spoil(draft, "write");
    return fsync(draft->fd) == 0 ? OK : spoil(draft, "sync");
}

status draft_publish(struct draft *draft)
{
    struct shard_path path = shard_path(&draft->key);

    TRY(refuse_if_stored(draft));
    struct stat old;
    bool in_place =
        draft->replaces && fstatat(draft->disk->fd, path.text, &old, AT_SYMLINK_NOFOLLOW) == 0;
    if (renameat(draft->disk->fd, draft->path.text, draft->disk->fd, path.text) != 0)
        return spoil(draft, "name");
    draft->displaced = in_place ? (uint64_t)old.st_size : 0;
    draft->published = true;
    return OK;
}

status draft_sync_name(struct draft *draft)
{
    if (shard_sync_directory(draft->disk, shard_directory(&draft->key).text) == OK)
        return OK;
    status result = spoil(draft, "sync the name of");
    if (!draft->replaces) /* what it replaced is gone, so it had better stay */
        draft->published = renameat(draft->disk->fd, shard_path(&draft->key).text, draft->disk->fd,
                                    draft->path.text) != 0;
    return result;
}

void draft_close(struct draft *draft)
{
    if (draft->fd >= 0 && !draft->published)
        disk_discard(draft->disk, draft->path.text);
    close_descriptor(&draft->fd);
}
