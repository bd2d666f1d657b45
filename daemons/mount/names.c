/* Making, moving and removing names, and links. Each is durable when it returns. */
#include "daemons/mount/mount.h"
#include "libclient/read/stream.h"
#include "libclient/write/upload.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

struct name_text name_text(const struct object_name *name)
{
    struct name_text full;
    object_name_format(full.text, name->tenant, name->set, name->path);
    return full;
}

status child_name(struct mount *mount, const struct inode *parent, const char *child,
                  struct object_name *name)
{
    if (mount->of_tenant && parent == &mount->inodes.root)
        return fail_as(DENIED, EPERM, "data sets are made and removed with sheaf(1)");
    return inode_name(&mount->inodes, parent, child, name);
}

static status reply_entry(fuse_req_t request, struct inode *parent, const char *child,
                          struct entry *entry)
{
    struct fuse_entry_param reply;

    TRY(entry_describe(request, parent, child, entry, &reply));
    fuse_reply_entry(request, &reply);
    return OK;
}

static status make(fuse_req_t request, struct inode *parent, const char *child,
                   enum entry_type type, mode_t mode)
{
    struct mount *mount = mount_of(request);
    struct entry entry = {.type = (uint8_t)type, .mode = (uint16_t)(mode & 07777)};
    struct object_name name;

    {
        NAMES_HELD(mount);
        TRY(child_name(mount, parent, child, &name));
        TRY(name_make(mount->session, name_text(&name).text, &entry));
    }
    return reply_entry(request, parent, child, &entry);
}

void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device)
{
    (void)device;
    if (S_ISREG(mode))
        reply_if_failed(request, make(request, inode_of(request, parent), name, ENTRY_FILE, mode));
    else
        fuse_reply_err(request, EPERM);
}

void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    reply_if_failed(request, make(request, inode_of(request, parent), name, ENTRY_DIRECTORY, mode));
}

void on_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name)
{
    (void)number, (void)parent, (void)name;
    fuse_reply_err(request, EPERM);
}

static status store_link(struct mount *mount, struct inode *parent, const char *child,
                         const char *target)
{
    AUTO(upload_discard) struct sheaf_upload *upload = NULL;
    struct object_name name;

    NAMES_HELD(mount);
    TRY(child_name(mount, parent, child, &name));
    TRY(sheaf_upload_begin(mount->session, name_text(&name).text, 0, &upload));
    TRY(upload_begin_object(upload, "",
                            &(struct sheaf_attributes){SHEAF_LINK, 0777, clock_wall() / SECOND}));
    upload->current->exclusive = true;
    TRY(upload_append(upload, span_of_text(target)));
    TRY(upload_end_object(upload));
    return sheaf_upload_finish(TAKE(upload));
}

static status make_link(fuse_req_t request, struct inode *parent, const char *child,
                        const char *target)
{
    struct entry entry;

    TRY(store_link(mount_of(request), parent, child, target));
    TRY(entry_ask(mount_of(request), parent, child, &entry));
    return reply_entry(request, parent, child, &entry);
}

void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    reply_if_failed(request, make_link(request, inode_of(request, parent), name, target));
}

static status read_link(fuse_req_t request, struct inode *inode)
{
    struct mount *mount = mount_of(request);
    AUTO(stream_close) struct stream stream = {0};
    struct object_name name;
    char target[PATH_MAX];
    size_t length;

    {
        NAMES_HELD(mount);
        TRY(inode_name(&mount->inodes, inode, NULL, &name));
        TRY(stream_open(&stream, mount->session, name_text(&name).text, 0, sizeof target));
    }
    if (stream.page->objects->entry.type != ENTRY_LINK)
        return fail_as(NOT_FOUND, ESTALE, "it is no longer a link");
    TRY(stream_read(&stream, 0, 0, target, sizeof target - 1, &length));
    target[length] = '\0';
    fuse_reply_readlink(request, target);
    return OK;
}

void on_readlink(fuse_req_t request, fuse_ino_t number)
{
    reply_if_failed(request, read_link(request, inode_of(request, number)));
}

static status remove_name(struct mount *mount, struct inode *parent, const char *child,
                          bool directory)
{
    json_auto_t *question = NULL;
    struct object_name name;

    NAMES_HELD(mount);
    TRY(child_name(mount, parent, child, &name));
    TRY(request_about(&name, &question));
    TRY(MESSAGE_PUT(question, {"recursive", VAL((bool)false)}, {"dry_run", VAL((bool)false)},
                    {"directory", VAL(directory)}));
    TRY(session_call(mount->session, "name.remove", question, NULL));
    inode_unlink(&mount->inodes, parent, child);
    return OK;
}

void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_status_of(request,
                    remove_name(mount_of(request), inode_of(request, parent), name, false));
}

void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_status_of(request, remove_name(mount_of(request), inode_of(request, parent), name, true));
}

struct place_in_tree {
    struct inode *parent;
    const char *name;
};

static status move(struct mount *mount, struct place_in_tree source, struct place_in_tree target,
                   bool exclusive)
{
    struct object_name from;
    struct object_name to;

    pthread_rwlock_wrlock(&mount->moving);
    AUTO(names_release) __attribute__((unused)) pthread_rwlock_t *held = &mount->moving;
    TRY(child_name(mount, source.parent, source.name, &from));
    TRY(child_name(mount, target.parent, target.name, &to));
    if (strcmp(from.set, to.set) != 0)
        return fail_as(INVALID, EXDEV, "nothing moves between data sets");
    TRY(sheaf_rename(mount->session, name_text(&from).text, name_text(&to).text,
                     exclusive ? SHEAF_EXCLUSIVE : 0));
    inode_move(&mount->inodes, source.parent, source.name, target.parent, target.name);
    return OK;
}

void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
               const char *new_name, unsigned flags)
{
    if (flags & ~(unsigned)RENAME_NOREPLACE)
        fuse_reply_err(request, EINVAL);
    else
        reply_status_of(
            request,
            move(mount_of(request), (struct place_in_tree){inode_of(request, parent), name},
                 (struct place_in_tree){inode_of(request, new_parent), new_name}, flags != 0));
}
