/* Looking names up, and reading and setting their attributes. */
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/mount/mount.h"
#include "libclient/session/session.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

enum { PREFERRED_SIZE = 128 << 10, SECTOR = 512, DF_BLOCK = 4096 };
#define ROOM_WITHOUT_QUOTA ((uint64_t)1 << 50)

/* Nothing calls a directory back, so it is trusted for a moment. A file is asked about each time.
 */
static double trusted_for(const struct entry *entry)
{
    return entry->type == ENTRY_DIRECTORY ? 1.0 : 0.0;
}

void reply_status_of(fuse_req_t request, status result)
{
    int number = sheaf_errno(result);

    if (number == EIO || number == ENOSPC || number == EDQUOT || number == EBUSY)
        log_limited("%s", error_text());
    fuse_reply_err(request, number);
}

void reply_if_failed(fuse_req_t request, status result)
{
    if (result != OK)
        reply_status_of(request, result);
}

struct stat stat_of(const struct entry *entry)
{
    static const mode_t types[] = {
        [ENTRY_FILE] = S_IFREG, [ENTRY_DIRECTORY] = S_IFDIR, [ENTRY_LINK] = S_IFLNK};
    struct timespec time = {entry->seconds, entry->nanoseconds};

    return (struct stat){.st_ino = entry->version + 1,
                         .st_mode = types[entry->type] | entry->mode,
                         .st_nlink = 1,
                         .st_uid = getuid(),
                         .st_gid = getgid(),
                         .st_size = (off_t)entry->size,
                         .st_blksize = PREFERRED_SIZE,
                         .st_blocks = (blkcnt_t)divide_up(entry->bytes, SECTOR),
                         .st_atim = time,
                         .st_mtim = time,
                         .st_ctim = time};
}

status entry_ask(struct mount *mount, const struct inode *inode, const char *child,
                 struct entry *entry)
{
    json_auto_t *question = NULL;
    json_auto_t *reply = NULL;
    struct object_name name;
    char path[PATH_SIZE];

    NAMES_HELD(mount);
    TRY(inode_name(&mount->inodes, inode, child, &name));
    if (!*name.set) {
        *entry = (struct entry){.type = ENTRY_DIRECTORY, .mode = 0555};
        return OK;
    }
    TRY(request_about(&name, &question));
    TRY(MESSAGE_PUT(question, {"brief", VAL((bool)true)}));
    TRY(session_call(mount->session, "name.stat", question, &reply));
    return entry_get(reply, path, entry);
}

status entry_describe(fuse_req_t request, struct inode *parent, const char *name,
                      struct entry *entry, struct fuse_entry_param *reply)
{
    struct inode *inode;

    TRY(inode_enter(&mount_of(request)->inodes, parent, name, entry, fuse_req_ctx(request)->pid,
                    &inode));
    AUTO(shared_release) struct shared_editor *shared = shared_if_open(inode);
    if (shared)
        editor_amend(shared->editor, entry);
    *reply = (struct fuse_entry_param){(uintptr_t)inode, .attr = stat_of(entry),
                                       .attr_timeout = trusted_for(entry),
                                       .entry_timeout = trusted_for(entry)};
    return OK;
}

static status look_up(fuse_req_t request, struct inode *parent, const char *name)
{
    struct fuse_entry_param reply;
    struct entry entry;

    if (strlen(name) > NAME_MAX)
        return fail_as(INVALID, ENAMETOOLONG, "a name has at most %d bytes", NAME_MAX);
    TRY(entry_ask(mount_of(request), parent, name, &entry));
    TRY(entry_describe(request, parent, name, &entry, &reply));
    fuse_reply_entry(request, &reply);
    return OK;
}

void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_if_failed(request, look_up(request, inode_of(request, parent), name));
}

void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t count)
{
    inode_forget(&mount_of(request)->inodes, inode_of(request, number), count);
    fuse_reply_none(request);
}

/* ESTALE has the kernel look the name up again. */
static status ask_again(struct mount *mount, const struct inode *inode, struct entry *entry)
{
    status found = entry_ask(mount, inode, NULL, entry);
    bool other = found == OK && (entry->type != inode->type || (entry->version != inode->version &&
                                                                entry->type != ENTRY_DIRECTORY));

    return found == NOT_FOUND || other ? fail_as(NOT_FOUND, ESTALE, "the name is gone") : found;
}

static status reply_attributes(fuse_req_t request, struct inode *inode, bool changed)
{
    struct mount *mount = mount_of(request);
    AUTO(shared_release) struct shared_editor *shared = shared_if_open(inode);
    struct object_name name;
    struct entry entry;

    if (inode_recall(&mount->inodes, inode, fuse_req_ctx(request)->pid, &entry) && !changed) {
        if (shared)
            editor_amend(shared->editor, &entry);
    } else {
        /* The manager may have given up the editor's handle, and the name is still good. */
        status known = shared ? editor_stat(shared->editor, &entry) : UNAVAILABLE;
        TRY(known == UNAVAILABLE ? ask_again(mount, inode, &entry) : known);
    }
    struct stat facts = stat_of(&entry);
    if (shared && inode_name(&mount->inodes, inode, NULL, &name) != OK)
        facts.st_nlink = 0;
    fuse_reply_attr(request, &facts, trusted_for(&entry));
    return OK;
}

void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
    reply_if_failed(request, reply_attributes(request, inode_of(request, number), file != NULL));
}

static status set_attributes(fuse_req_t request, struct inode *inode, const struct stat *wanted,
                             int which)
{
    struct mount *mount = mount_of(request);
    AUTO(shared_release) struct shared_editor *shared = NULL;
    struct touch touch = {(which & FUSE_SET_ATTR_MODE) != 0, (which & FUSE_SET_ATTR_MTIME) != 0,
                          (uint16_t)(wanted->st_mode & 07777), wanted->st_mtim.tv_sec,
                          (uint32_t)wanted->st_mtim.tv_nsec};
    bool resizes = (which & FUSE_SET_ATTR_SIZE) != 0;

    if (((which & FUSE_SET_ATTR_UID) && wanted->st_uid != getuid()) ||
        ((which & FUSE_SET_ATTR_GID) && wanted->st_gid != getgid()))
        return fail_as(DENIED, EPERM, "all belongs to the user who mounted it");
    if (resizes || touch.has_mode || touch.has_time) {
        if (mount->of_tenant && inode == &mount->inodes.root)
            return fail_as(DENIED, EPERM, "a tenant has no attributes");
        TRY(shared_open(mount, inode, SHEAF_WRITES, &shared));
        if (resizes)
            TRY(editor_resize(shared->editor, (uint64_t)wanted->st_size, false));
        TRY(editor_touch(shared->editor, touch));
        if (shared_is_alone(shared)) /* no close will follow that could report a failure */
            TRY(editor_sync(shared->editor));
    }
    return reply_attributes(request, inode, true);
}

void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int which,
                struct fuse_file_info *file)
{
    (void)file;
    reply_if_failed(request, set_attributes(request, inode_of(request, number), wanted, which));
}

static status report_room(fuse_req_t request)
{
    struct mount *mount = mount_of(request);
    json_auto_t *reply = NULL;
    struct object_name name;
    uint64_t used = 0;
    int64_t quota = -1;

    TRY(inode_name(&mount->inodes, &mount->inodes.root, NULL, &name));
    status asked =
        SESSION_ASK(mount->session, "tenant.usage", &reply, {"tenant", VAL(name.tenant)});
    if (asked != DENIED) { /* the holder of a grant is not told */
        TRY(asked);
        TRY(MESSAGE_GET(reply, {"used_bytes", INTO(used)}, {"quota_bytes", INTO(quota)}));
    }
    uint64_t total = quota >= 0 ? (uint64_t)quota : used + ROOM_WITHOUT_QUOTA;
    uint64_t left = (total - MIN(used, total)) / DF_BLOCK;
    fuse_reply_statfs(request, &(struct statvfs){.f_bsize = DF_BLOCK,
                                                 .f_frsize = DF_BLOCK,
                                                 .f_blocks = total / DF_BLOCK,
                                                 .f_bfree = left,
                                                 .f_bavail = left,
                                                 .f_namemax = NAME_MAX});
    return OK;
}

void on_statfs(fuse_req_t request, fuse_ino_t number)
{
    (void)number;
    reply_if_failed(request, report_room(request));
}
