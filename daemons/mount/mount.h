/* sheaf-mount(8) as a whole, and the handlers of the kernel's requests. */
#pragma once

#define FUSE_USE_VERSION 312

#include "daemons/mount/inodes.h"
#include "libclient/control.h"
#include "libclient/edit/editor.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

/* Each program that waits for a lock takes a thread, and its holder must still find one. */
enum { THREADS_MAX = 256, LOCK_WAITERS_MAX = 192 };

struct mount {
    struct sheaf *session;
    struct fuse_session *fuse;
    struct inodes inodes;
    bool of_tenant;          /* its top holds data sets */
    pthread_rwlock_t moving; /* a path is built and used under this, so no rename comes between */

    atomic_uint lock_waiters;
    /* What is open. The kernel releases nothing once it is unmounted, not even what was closed. */
    pthread_mutex_t lock;
    LIST_HEAD(, shared_editor) editors;
    LIST_HEAD(, listing) listings;
};

/* All who have a file open share one editor, and so one set of leases and pending changes. */
struct shared_editor {
    struct editor *editor;
    struct mount *mount;
    struct inode *_Atomic inode; /* which it holds a reference to; NULL while it is being made */
    unsigned users;              /* under the inode's lock */
    atomic_bool has_locked;      /* so a close may have locks to end */
    atomic_uint stalenesses;     /* counts on_stale(), */
    atomic_uint refreshed;       /* and this is where that stood at the latest lock */
    LIST_ENTRY(shared_editor) next;
};

static inline struct mount *mount_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline void *pointer_of(uint64_t number)
{
    return (void *)(uintptr_t)number; /* NOLINT(performance-no-int-to-ptr) */
}

static inline struct inode *inode_of(fuse_req_t request, fuse_ino_t number)
{
    return number == FUSE_ROOT_ID ? &mount_of(request)->inodes.root : pointer_of(number);
}

static inline pthread_rwlock_t *names_hold(struct mount *mount)
{
    pthread_rwlock_rdlock(&mount->moving);
    return &mount->moving;
}

static inline void names_release(pthread_rwlock_t **lock)
{
    pthread_rwlock_unlock(*lock);
}

/* Keeps renames away until the end of the scope. */
#define NAMES_HELD(mount) \
    AUTO(names_release) __attribute__((unused)) pthread_rwlock_t *names_ = names_hold(mount)

/* attributes.c */

/* Replies with the errno, and logs what that cannot tell. Does nothing for OK. */
void reply_if_failed(fuse_req_t request, status result);
void reply_status_of(fuse_req_t request, status result);
struct stat stat_of(const struct entry *entry);
/* Of the inode, or of its child. */
MUST_USE status entry_ask(struct mount *mount, const struct inode *inode, const char *child,
                          struct entry *entry);
/* Enters the name, and describes it for a reply. */
MUST_USE status entry_describe(fuse_req_t request, struct inode *parent, const char *name,
                               struct entry *entry, struct fuse_entry_param *reply);
void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t count);
void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);
void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int which,
                struct fuse_file_info *file);
void on_statfs(fuse_req_t request, fuse_ino_t number);

/* names.c */

/* The full name of a child that is to be made, moved or removed. */
MUST_USE status child_name(struct mount *mount, const struct inode *parent, const char *child,
                           struct object_name *name);
struct name_text {
    char text[OBJECT_NAME_SIZE];
};
struct name_text name_text(const struct object_name *name);
void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device);
void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void on_readlink(fuse_req_t request, fuse_ino_t number);
void on_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name);
void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name);
void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
               const char *new_name, unsigned flags);

/* listing.c */

/* When the mount ends with directories open. */
void listing_close_all(struct mount *mount);
void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);
void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                struct fuse_file_info *file);
void on_releasedir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);

/* files.c */
MUST_USE status shared_open(struct mount *mount, struct inode *inode, unsigned flags,
                            struct shared_editor **shared);
/* NULL if nobody has it open. */
struct shared_editor *shared_if_open(struct inode *inode);
bool shared_is_alone(struct shared_editor *shared);
/* The last one stores what is pending. For AUTO. */
void shared_release(struct shared_editor **shared);
/* When the mount ends with files open. */
void shared_close_all(struct mount *mount);
struct shared_editor *shared_of(const struct fuse_file_info *file);
void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);
void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
               struct fuse_file_info *file);
void on_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
             struct fuse_file_info *file);
void on_write(fuse_req_t request, fuse_ino_t number, const char *bytes, size_t size, off_t offset,
              struct fuse_file_info *file);
void on_flush(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);
void on_fsync(fuse_req_t request, fuse_ino_t number, int data_only, struct fuse_file_info *file);
void on_release(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file);
void on_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t length,
                  struct fuse_file_info *file);
void on_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
              struct fuse_file_info *file);

/* locks.c */
MUST_USE status locks_end(struct shared_editor *shared, enum lock_kind kind, uint64_t owner);
void on_getlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file,
              struct flock *wanted);
void on_setlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file,
              struct flock *wanted, int waits);
void on_flock(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file, int operation);
