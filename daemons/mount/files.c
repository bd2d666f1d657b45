/* Open files: sharing an editor among them, and reading and writing through it. */
#include "common/log/log.h"
#include "daemons/mount/mount.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum { WRITABLE = 1 }; /* in a file's handle, beside the address of its editor */

struct shared_editor *shared_of(const struct fuse_file_info *file)
{
    return pointer_of(file->fh & ~(uint64_t)WRITABLE);
}

static void on_stale(void *context)
{
    struct shared_editor *shared = context;
    struct inode *inode = shared->inode;

    shared->stalenesses++;
    if (inode)
        inode_mark_stale(&shared->mount->inodes, inode);
}

static status shared_new(struct mount *mount, struct inode *inode, const struct object_name *name,
                         struct opening opening, struct shared_editor **shared)
{
    AUTO(free_pointer) struct shared_editor *made = malloc(sizeof *made);
    if (!made)
        return fail_memory();

    *made = (struct shared_editor){.mount = mount, .inode = inode, .users = 1};
    opening.outlives_name = true;
    opening.on_stale = on_stale;
    opening.context = made;
    TRY(editor_open(mount->session, name_text(name).text, &opening, &made->editor));

    LOCKED(&mount->lock);
    LIST_INSERT_HEAD(&mount->editors, made, next);
    *shared = TAKE(made);
    return OK;
}

static void shared_close(struct shared_editor *shared)
{
    struct mount *mount = shared->mount;
    bool reported = editor_has_failed(shared->editor);

    if (editor_close(shared->editor) != OK && !reported)
        log_event("changes to a file were lost after its last close: %s", error_text());
    LOCKED(&mount->lock);
    LIST_REMOVE(shared, next);
    free(shared);
}

void shared_close_all(struct mount *mount)
{
    for (struct shared_editor *next, *shared = LIST_FIRST(&mount->editors); shared; shared = next) {
        next = LIST_NEXT(shared, next);
        shared_close(shared);
    }
}

struct shared_editor *shared_if_open(struct inode *inode)
{
    LOCKED(&inode->lock);
    if (inode->shared)
        inode->shared->users++;
    return inode->shared;
}

bool shared_is_alone(struct shared_editor *shared)
{
    struct inode *inode = shared->inode;

    LOCKED(&inode->lock);
    return shared->users == 1;
}

void shared_release(struct shared_editor **released)
{
    struct shared_editor *shared = TAKE(*released);
    struct inode *inode = shared ? shared->inode : NULL;

    if (!inode)
        return;
    struct inodes *inodes = &shared->mount->inodes;
    {
        LOCKED(&inode->lock);
        if (--shared->users > 0)
            return;
        if (inode->shared == shared)
            inode->shared = NULL;
    }
    KEEP_ERROR();
    shared_close(shared);
    inode_forget(inodes, inode, 1);
}

/* Those who have a failed editor keep it, so that they learn of its loss. A new user starts afresh.
 */
status shared_open(struct mount *mount, struct inode *inode, unsigned flags,
                   struct shared_editor **shared)
{
    struct object_name name;

    LOCKED(&inode->lock);
    if (inode->shared && !editor_has_failed(inode->shared->editor)) {
        status reopened = editor_reopen(inode->shared->editor, flags);
        if (reopened == OK)
            (*shared = inode->shared)->users++;
        if (reopened != UNAVAILABLE) /* else the manager may have given up its handle */
            return reopened;
    }
    NAMES_HELD(mount);
    TRY(inode_name(&mount->inodes, inode, NULL, &name));
    TRY(shared_new(
        mount, inode, &name,
        (struct opening){flags, .version = inode->type == ENTRY_DIRECTORY ? 0 : inode->version},
        shared));
    inode_hold(&mount->inodes, inode);
    inode->shared = *shared;
    return OK;
}

static unsigned flags_of(const struct fuse_file_info *file)
{
    int access = file->flags & O_ACCMODE;
    return (access != O_WRONLY ? SHEAF_READS : 0) |
           (access != O_RDONLY || (file->flags & O_TRUNC) ? SHEAF_WRITES : 0);
}

static uint64_t handle_of(const struct shared_editor *shared, const struct fuse_file_info *file)
{
    return (uintptr_t)shared | (flags_of(file) & SHEAF_WRITES ? WRITABLE : 0);
}

/* The kernel drops its pages at each open, which is what makes another mount's close visible. */
static status open_file(fuse_req_t request, struct inode *inode, struct fuse_file_info *file)
{
    AUTO(shared_release) struct shared_editor *shared = NULL;

    TRY(shared_open(mount_of(request), inode, flags_of(file), &shared));
    if (file->flags & O_TRUNC)
        TRY(editor_resize(shared->editor, 0, false));
    file->fh = handle_of(shared, file);
    if (fuse_reply_open(request, file) == 0)
        shared = NULL;
    return OK;
}

void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    reply_if_failed(request, open_file(request, inode_of(request, number), file));
}

static status open_new(struct mount *mount, struct inode *parent, const char *child,
                       struct opening opening, struct shared_editor **shared)
{
    struct object_name name;

    NAMES_HELD(mount);
    TRY(child_name(mount, parent, child, &name));
    return shared_new(mount, NULL, &name, opening, shared);
}

static status create_file(fuse_req_t request, struct inode *parent, const char *child, mode_t mode,
                          struct fuse_file_info *file)
{
    struct mount *mount = mount_of(request);
    AUTO(shared_release) struct shared_editor *shared = NULL;
    struct fuse_entry_param reply;
    struct entry entry;

    status made =
        open_new(mount, parent, child,
                 (struct opening){flags_of(file) | SHEAF_WRITES | SHEAF_CREATES | SHEAF_EXCLUSIVE,
                                  (uint16_t)(mode & 07777)},
                 &shared);
    /* Another mount was quicker. This has the kernel look the name up again, and open that. */
    if (made == CONFLICT && error_cause() == EEXIST && !(file->flags & O_EXCL))
        return fail_as(CONFLICT, ESTALE, "it has just been made");
    TRY(made);
    editor_last_known(shared->editor, &entry);
    status entered = entry_describe(request, parent, child, &entry, &reply);
    if (entered != OK) {
        shared_close(TAKE(shared));
        return entered;
    }

    struct inode *inode = pointer_of(reply.ino);
    shared->inode = inode;
    inode_hold(&mount->inodes, inode);
    {
        LOCKED(&inode->lock);
        inode->shared = shared;
    }
    file->fh = (uintptr_t)shared | WRITABLE;
    if (fuse_reply_create(request, &reply, file) == 0)
        shared = NULL;
    return OK;
}

void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
               struct fuse_file_info *file)
{
    reply_if_failed(request, create_file(request, inode_of(request, parent), name, mode, file));
}

static status read_file(fuse_req_t request, struct editor *editor, uint64_t offset, size_t size)
{
    AUTO(free_pointer) char *bytes = malloc(size + 1);

    if (!bytes)
        return fail_memory();
    TRY(editor_read(editor, offset, bytes, size, &size));
    fuse_reply_buf(request, bytes, size);
    return OK;
}

void on_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
             struct fuse_file_info *file)
{
    (void)number;
    reply_if_failed(request, read_file(request, shared_of(file)->editor, (uint64_t)offset, size));
}

void on_write(fuse_req_t request, fuse_ino_t number, const char *bytes, size_t size, off_t offset,
              struct fuse_file_info *file)
{
    struct shared_editor *shared = shared_of(file);
    struct span span = {(const uint8_t *)bytes, size};
    uint64_t at = (uint64_t)offset;

    (void)number;
    /* The kernel appends at the size that it knows, and another mount may have been quicker. */
    status result = (file->flags & O_APPEND) && !file->writepage
                        ? editor_append(shared->editor, span, &at)
                        : editor_write(shared->editor, at, span);
    if (at != (uint64_t)offset) /* after the reply, the file may be closed and `shared` gone */
        on_stale(shared);
    if (result == OK)
        fuse_reply_write(request, size);
    else
        reply_status_of(request, result);
}

void on_flush(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    struct shared_editor *shared = shared_of(file);
    struct error first = {OK};

    (void)number;
    if (file->fh & WRITABLE)
        error_keep(&first, editor_sync(shared->editor));
    error_keep(&first, locks_end(shared, LOCK_OF_RANGES, file->lock_owner));
    reply_status_of(request, error_raise(&first));
}

void on_fsync(fuse_req_t request, fuse_ino_t number, int data_only, struct fuse_file_info *file)
{
    (void)number, (void)data_only;
    reply_status_of(request, editor_sync(shared_of(file)->editor));
}

void on_release(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    struct shared_editor *shared = shared_of(file);

    (void)number;
    if (file->flock_release) /* if this fails, the lock ends with the editor */
        ignore(locks_end(shared, LOCK_OF_FILES, file->lock_owner));
    shared_release(&shared);
    fuse_reply_err(request, 0);
}

/* Nothing can be set aside where every write takes new space, so allocating only sets the size. */
static status allocate(struct editor *editor, int mode, uint64_t offset, uint64_t length)
{
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        return fail_as(INVALID, EOPNOTSUPP, "ranges cannot be inserted or collapsed");
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        TRY(editor_punch(editor, offset, length));
    return mode & FALLOC_FL_KEEP_SIZE ? OK : editor_resize(editor, offset + length, true);
}

void on_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t length,
                  struct fuse_file_info *file)
{
    (void)number;
    reply_status_of(request,
                    allocate(shared_of(file)->editor, mode, (uint64_t)offset, (uint64_t)length));
}

struct search {
    bool for_hole, found;
    uint64_t at;
};

static int on_stretch(void *context, uint64_t offset, uint64_t length)
{
    struct search *search = context;

    search->found = !search->for_hole || offset > search->at;
    if (!search->for_hole || !search->found)
        search->at = search->for_hole ? offset + length : offset;
    return search->found;
}

static status seek(fuse_req_t request, struct editor *editor, struct search search)
{
    uint64_t size;

    TRY(editor_size(editor, &size));
    if (search.at >= size)
        return fail_as(INVALID, ENXIO, "that is past the end");
    status result = editor_map(editor, search.at, size - search.at, on_stretch, &search);
    TRY(search.found ? OK : result);
    if (!search.found && !search.for_hole)
        return fail_as(INVALID, ENXIO, "no data follows");
    fuse_reply_lseek(request, (off_t)search.at);
    return OK;
}

void on_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
              struct fuse_file_info *file)
{
    (void)number;
    reply_if_failed(request, seek(request, shared_of(file)->editor,
                                  (struct search){whence == SEEK_HOLE, false, (uint64_t)offset}));
}
