/* A search tree of inodes by parent and name. */
#include "daemons/mount/inodes.h"

#include "common/base/text.h"
#include "common/system/clock.h"

#include <errno.h>

/* It has a struct entry of its own, for hsearch(). */
#define entry hsearch_entry
#include <search.h>
#undef entry

/* Shorter than any change on another mount takes, so it covers no more than one system call. */
enum { RECALL_NANOSECONDS = 500000 };

void inodes_init(struct inodes *inodes, const char *top)
{
    *inodes = (struct inodes){
        PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER,
        .root = {.references = 1, .type = ENTRY_DIRECTORY, .lock = PTHREAD_MUTEX_INITIALIZER}};
    TEXT_COPY(inodes->top, top);
    TAILQ_INIT(&inodes->stale);
}

static int by_name(const void *a, const void *b)
{
    const struct inode *x = a;
    const struct inode *y = b;

    if (x->parent != y->parent)
        return (uintptr_t)x->parent < (uintptr_t)y->parent ? -1 : 1;
    return strcmp(x->name, y->name);
}

static struct inode *find(struct inodes *inodes, struct inode *parent, const char *name)
{
    struct inode **found = tfind(&(struct inode){parent, (char *)name}, &inodes->by_name, by_name);
    return found ? *found : NULL;
}

/* Returns the parent, which has lost a reference that the caller must release. */
static struct inode *detach(struct inodes *inodes, struct inode *inode)
{
    if (inode->parent)
        tdelete(inode, &inodes->by_name, by_name);
    free(TAKE(inode->name));
    return TAKE(inode->parent);
}

static void release(struct inodes *inodes, struct inode *inode, uint64_t count)
{
    for (; inode && inode != &inodes->root && (inode->references -= count) == 0; count = 1) {
        struct inode *parent = detach(inodes, inode);
        LIST_REMOVE(inode, next);
        free(inode);
        inode = parent;
    }
}

static bool attach(struct inodes *inodes, struct inode *inode, struct inode *parent,
                   const char *name)
{
    inode->parent = parent;
    inode->name = strdup(name);
    if (inode->name && tsearch(inode, &inodes->by_name, by_name)) {
        parent->references++;
        return true;
    }
    inode->parent = NULL;
    free(TAKE(inode->name));
    return false;
}

void inodes_free(struct inodes *inodes)
{
    for (struct inode *next, *inode = LIST_FIRST(&inodes->all); inode; inode = next) {
        next = LIST_NEXT(inode, next);
        detach(inodes, inode);
        free(inode);
    }
}

static status prepend(char *start, char **at, const char *part)
{
    size_t length = strlen(part);

    if ((size_t)(*at - start) <= length)
        return fail_as(INVALID, ENAMETOOLONG, "a path has at most %d bytes", PATH_SIZE - 1);
    *at -= length;
    memcpy(*at, part, length);
    *--*at = '/';
    return OK;
}

status inode_name(struct inodes *inodes, const struct inode *inode, const char *child,
                  struct object_name *name)
{
    char text[OBJECT_NAME_SIZE + 1];
    char *at = text + sizeof text - 1;

    *at = '\0';
    if (child)
        TRY(prepend(text, &at, child));
    LOCKED(&inodes->lock);
    for (; inode != &inodes->root; inode = inode->parent) {
        if (!inode->parent)
            return fail_as(NOT_FOUND, child ? ENOENT : ESTALE, "the name is gone");
        TRY(prepend(text, &at, inode->name));
    }
    TRY(prepend(text, &at, inodes->top));
    if (object_name_parse(at + 1, name) == OK)
        return OK;
    /* The kernel passes no empty or dotted part, so it is too long, or no data set's name. */
    bool is_set = child && !strchr(inodes->top, '/') &&
                  strlen(at + 1) == strlen(inodes->top) + 1 + strlen(child);
    return fail_as(INVALID, is_set ? ENOENT : ENAMETOOLONG, "%s", error_text());
}

status inode_enter(struct inodes *inodes, struct inode *parent, const char *name,
                   const struct entry *entry, pid_t caller, struct inode **inode)
{
    LOCKED(&inodes->lock);
    struct inode *found = find(inodes, parent, name);

    /* A directory is only a path, so one that was made anew serves those who are in the old one. */
    if (found && (found->type != entry->type ||
                  (found->version != entry->version && entry->type != ENTRY_DIRECTORY)))
        release(inodes, detach(inodes, TAKE(found)), 1);
    if (!found) {
        found = malloc(sizeof *found);
        if (!found)
            return fail_memory();
        *found = (struct inode){
            .version = entry->version, .type = entry->type, .lock = PTHREAD_MUTEX_INITIALIZER};
        if (!attach(inodes, found, parent, name)) {
            free(found);
            return fail_memory();
        }
        LIST_INSERT_HEAD(&inodes->all, found, next);
    }
    found->references++;
    found->entry = *entry;
    found->seen_at = clock_nanoseconds();
    found->seen_by = caller;
    *inode = found;
    return OK;
}

void inode_hold(struct inodes *inodes, struct inode *inode)
{
    LOCKED(&inodes->lock);
    inode->references++;
}

void inode_forget(struct inodes *inodes, struct inode *inode, uint64_t count)
{
    LOCKED(&inodes->lock);
    release(inodes, inode, count);
}

bool inode_recall(struct inodes *inodes, struct inode *inode, pid_t caller, struct entry *entry)
{
    LOCKED(&inodes->lock);
    bool fresh = inode->seen_by == caller &&
                 (uint64_t)(clock_nanoseconds() - inode->seen_at) < RECALL_NANOSECONDS;

    inode->seen_at = 0;
    *entry = inode->entry;
    return fresh;
}

void inode_unlink(struct inodes *inodes, struct inode *parent, const char *name)
{
    LOCKED(&inodes->lock);
    struct inode *gone = find(inodes, parent, name);

    if (gone)
        release(inodes, detach(inodes, gone), 1);
}

void inode_move(struct inodes *inodes, struct inode *parent, const char *name,
                struct inode *new_parent, const char *new_name)
{
    inode_unlink(inodes, new_parent, new_name);

    LOCKED(&inodes->lock);
    struct inode *moved = find(inodes, parent, name);
    if (!moved)
        return;
    detach(inodes, moved);
    ignore(attach(inodes, moved, new_parent, new_name)); /* or else it is looked up anew */
    release(inodes, parent, 1);
}

void inode_mark_stale(struct inodes *inodes, struct inode *inode)
{
    LOCKED(&inodes->lock);
    if (inode->stale)
        return;
    inode->stale = true;
    inode->references++;
    TAILQ_INSERT_TAIL(&inodes->stale, inode, next_stale);
    pthread_cond_signal(&inodes->staled);
}

struct inode *inodes_await_stale(struct inodes *inodes)
{
    LOCKED(&inodes->lock);
    while (TAILQ_EMPTY(&inodes->stale) && !inodes->closing)
        pthread_cond_wait(&inodes->staled, &inodes->lock);
    struct inode *first = inodes->closing ? NULL : TAILQ_FIRST(&inodes->stale);
    if (first) {
        TAILQ_REMOVE(&inodes->stale, first, next_stale);
        first->stale = false;
    }
    return first;
}

void inodes_stop_waiting(struct inodes *inodes)
{
    LOCKED(&inodes->lock);
    inodes->closing = true;
    pthread_cond_signal(&inodes->staled);
}
