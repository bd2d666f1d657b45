/*
 * An editor is an object that is open for changes in place, or for seeing those of others. It
 * caches under leases on ranges, and gives those up when the manager calls them back. Threads may
 * share it.
 *
 * Once a change that it had accepted cannot be stored, every call fails as that did.
 */
#pragma once

#include "common/format/entry.h"
#include "libclient/sheaf.h"

struct editor;

struct opening {
    unsigned flags;     /* as for sheaf_edit() */
    uint16_t mode;      /* of a new file */
    uint64_t version;   /* if not 0, no other object will do */
    bool outlives_name; /* changes go on when the object is removed, as they do in a file system */

    /* Called when what was read may no longer be true. It must not wait, or use the editor. */
    void (*on_stale)(void *context);
    void *context;
};

/* Directories and links can be opened too, for their attributes. */
MUST_USE status editor_open(struct sheaf *session, const char *name, const struct opening *opening,
                            struct editor **editor);
/* Asks for the rights of one more use. */
MUST_USE status editor_reopen(struct editor *editor, unsigned flags);
/* Both free it, and only the first stores what is pending. No other call may be running. */
MUST_USE status editor_close(struct editor *editor);
void editor_discard(struct editor **editor);

bool editor_has_failed(struct editor *editor);

/* With what is pending. It asks the manager unless a lease keeps the size as it is. */
MUST_USE status editor_stat(struct editor *editor, struct entry *entry);
/* The same without asking the manager. */
void editor_last_known(struct editor *editor, struct entry *entry);
/* Adds what is pending to an entry that the manager has just given. */
void editor_amend(struct editor *editor, struct entry *entry);
/* Calls back the writers who might change it. */
MUST_USE status editor_size(struct editor *editor, uint64_t *size);

MUST_USE status editor_read(struct editor *editor, uint64_t offset, void *buffer, size_t length,
                            size_t *got);
MUST_USE status editor_write(struct editor *editor, uint64_t offset, struct span bytes);
MUST_USE status editor_append(struct editor *editor, struct span bytes, uint64_t *offset);
/* Leaves the size as it is. */
MUST_USE status editor_punch(struct editor *editor, uint64_t offset, uint64_t length);
MUST_USE status editor_resize(struct editor *editor, uint64_t size, bool only_grow);

struct touch {
    bool has_mode, has_time;
    uint16_t mode;
    int64_t seconds;
    uint32_t nanoseconds;
};
/* Durable at once, unless data is pending: then with that. */
MUST_USE status editor_touch(struct editor *editor, struct touch touch);
MUST_USE status editor_sync(struct editor *editor);

MUST_USE status editor_map(struct editor *editor, uint64_t offset, uint64_t length,
                           sheaf_stretch *visit, void *context);
MUST_USE status editor_compact(struct editor *editor);

MUST_USE status editor_lease(struct editor *editor, const struct sheaf_range *ranges, size_t count,
                             int64_t patience);
MUST_USE status editor_unlease(struct editor *editor);

struct advisory_lock {
    enum lock_kind kind;
    enum lock_mode mode;
    uint64_t owner, from, to;
};
/* Never waits. `*obstacle` has LOCK_NONE if nothing is in the way. A trial sets no lock. */
MUST_USE status editor_lock(struct editor *editor, struct advisory_lock lock, bool trial,
                            struct advisory_lock *obstacle);

/* Makes a directory, or a file that is one hole. CONFLICT if the name is taken. */
MUST_USE status name_make(struct sheaf *session, const char *name, struct entry *entry);
