/* The locks of fcntl(2) and flock(2), which the manager keeps for all mounts. */
#include "common/system/clock.h"
#include "daemons/mount/mount.h"

#include <errno.h>
#include <sys/file.h>

enum { PAUSE_LONGEST = 100 };

static struct advisory_lock lock_of(const struct fuse_file_info *file, const struct flock *range)
{
    uint64_t from = MIN((uint64_t)range->l_start, OFFSET_END - 1);

    return (struct advisory_lock){LOCK_OF_RANGES,
                                  range->l_type == F_WRLCK   ? LOCK_EXCLUSIVE
                                  : range->l_type == F_RDLCK ? LOCK_SHARED
                                                             : LOCK_NONE,
                                  file->lock_owner, from,
                                  range->l_len > 0 ? MIN(from + (uint64_t)range->l_len, OFFSET_END)
                                                   : OFFSET_END};
}

status locks_end(struct shared_editor *shared, enum lock_kind kind, uint64_t owner)
{
    struct advisory_lock all = {kind, LOCK_NONE, owner, 0, OFFSET_END};
    return shared->has_locked ? editor_lock(shared->editor, all, false, &all) : OK;
}

void on_getlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file,
              struct flock *wanted)
{
    static const short types[] = {
        [LOCK_NONE] = F_UNLCK, [LOCK_SHARED] = F_RDLCK, [LOCK_EXCLUSIVE] = F_WRLCK};
    struct advisory_lock obstacle;

    (void)number;
    status result = editor_lock(shared_of(file)->editor, lock_of(file, wanted), true, &obstacle);
    if (result != OK) {
        reply_status_of(request, result);
        return;
    }
    fuse_reply_lock(request, &(struct flock){.l_type = types[obstacle.mode],
                                             .l_start = (off_t)obstacle.from,
                                             .l_len = obstacle.to < OFFSET_END
                                                          ? (off_t)(obstacle.to - obstacle.from)
                                                          : 0});
}

static status await_lock(fuse_req_t request, struct shared_editor *shared,
                         struct advisory_lock lock)
{
    struct advisory_lock obstacle = lock;

    for (int64_t pause = 1; obstacle.mode != LOCK_NONE;
         pause = MIN(2 * pause, (int64_t)PAUSE_LONGEST)) {
        if (fuse_req_interrupted(request) || fuse_session_exited(shared->mount->fuse))
            return fail_as(INTERRUPTED, EINTR, "interrupted");
        clock_sleep(pause);
        TRY(editor_lock(shared->editor, lock, false, &obstacle));
    }
    return OK;
}

static status queue_for_lock(fuse_req_t request, struct shared_editor *shared,
                             struct advisory_lock lock)
{
    status result = ++shared->mount->lock_waiters > LOCK_WAITERS_MAX
                        ? fail_as(OVER_LIMIT, ENOLCK, "too many programs are waiting for locks")
                        : await_lock(request, shared, lock);

    shared->mount->lock_waiters--;
    return result;
}

static status set_lock(fuse_req_t request, fuse_ino_t number, struct shared_editor *shared,
                       struct advisory_lock lock, bool waits)
{
    struct advisory_lock obstacle;

    shared->has_locked = true;
    TRY(editor_lock(shared->editor, lock, false, &obstacle));
    if (obstacle.mode != LOCK_NONE)
        TRY(waits ? queue_for_lock(request, shared, lock)
                  : fail_as(CONFLICT, EAGAIN, "it is locked"));
    /* Whoever had the lock may have written, and its next holder must not find old pages. */
    unsigned stalenesses = shared->stalenesses;
    if (lock.mode != LOCK_NONE && stalenesses != shared->refreshed) {
        fuse_lowlevel_notify_inval_inode(shared->mount->fuse, number, 0, 0);
        shared->refreshed = stalenesses;
    }
    return OK;
}

void on_setlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file,
              struct flock *wanted, int waits)
{
    reply_status_of(request,
                    set_lock(request, number, shared_of(file), lock_of(file, wanted), waits != 0));
}

void on_flock(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file, int operation)
{
    struct advisory_lock lock = {LOCK_OF_FILES,
                                 operation & LOCK_EX   ? LOCK_EXCLUSIVE
                                 : operation & LOCK_SH ? LOCK_SHARED
                                                       : LOCK_NONE,
                                 file->lock_owner, 0, OFFSET_END};
    struct shared_editor *shared = shared_of(file);

    /* As the kernel does, or two who both had it shared would wait for each other. */
    status result = lock.mode == LOCK_NONE ? OK : locks_end(shared, LOCK_OF_FILES, lock.owner);
    reply_status_of(request, result == OK
                                 ? set_lock(request, number, shared, lock, !(operation & LOCK_NB))
                                 : result);
}
