/* The names that the kernel knows. An inode is one name of one version; its number is its address.
 */
#pragma once

#include "common/format/entry.h"
#include "common/system/thread.h"

#include <sys/queue.h>

struct shared_editor;

struct inode {
    /* Under the table's lock. It has no parent once its name is gone. */
    struct inode *parent;
    char *name;
    uint64_t references; /* the kernel's, its children's and its editors' */
    struct entry entry;  /* as it was last seen */
    int64_t seen_at;     /* on clock_nanoseconds(), by a lookup of */
    pid_t seen_by;
    bool stale; /* the kernel has yet to drop its pages */
    LIST_ENTRY(inode) next;
    TAILQ_ENTRY(inode) next_stale;

    uint64_t version; /* these two never change */
    uint8_t type;

    pthread_mutex_t lock; /* for opening and closing */
    struct shared_editor *shared;
};

struct inodes {
    pthread_mutex_t lock;
    pthread_cond_t staled;
    char top[OBJECT_NAME_SIZE];
    struct inode root;
    void *by_name;
    LIST_HEAD(, inode) all;
    TAILQ_HEAD(, inode) stale;
    bool closing;
};

void inodes_init(struct inodes *inodes, const char *top);
void inodes_free(struct inodes *inodes);

/* The full name of the inode, or of its child if that is not NULL. */
MUST_USE status inode_name(struct inodes *inodes, const struct inode *inode, const char *child,
                           struct object_name *name);

/* Finds or makes the inode of that name and entry, and counts a reference of the kernel's. */
MUST_USE status inode_enter(struct inodes *inodes, struct inode *parent, const char *name,
                            const struct entry *entry, pid_t caller, struct inode **inode);
void inode_hold(struct inodes *inodes, struct inode *inode);
void inode_forget(struct inodes *inodes, struct inode *inode, uint64_t count);

/* The entry that the caller's own lookup has just brought. It is given only once. */
bool inode_recall(struct inodes *inodes, struct inode *inode, pid_t caller, struct entry *entry);

void inode_unlink(struct inodes *inodes, struct inode *parent, const char *name);
void inode_move(struct inodes *inodes, struct inode *parent, const char *name,
                struct inode *new_parent, const char *new_name);

void inode_mark_stale(struct inodes *inodes, struct inode *inode);
/* Waits for one, which the caller then forgets once. NULL after inodes_stop_waiting(). */
struct inode *inodes_await_stale(struct inodes *inodes);
void inodes_stop_waiting(struct inodes *inodes);
