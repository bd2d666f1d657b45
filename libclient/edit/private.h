/* An editor's insides. Every function here needs its lock held. */
#pragma once

#include "libclient/edit/changes.h"
#include "libclient/edit/editor.h"
#include "libclient/edit/steward.h"
#include "libclient/read/stream.h"
#include "libclient/write/upload.h"

enum {
    CURSORS_MAX = 4,
    IDLE_AFTER = 2 * SECOND, /* then its changes are stored, and its buffers freed */
    LEASE_PATIENCE = 3 * CALL_BACK_WITHIN,
    CHANGES_MAX = PATCH_RANGES_MAX / 2,
};

struct leased {
    uint64_t from, to;
    bool exclusive;
};

/* One run of reads. While it is busy it belongs to one thread, which need not hold the lock. */
struct cursor {
    struct stream stream;
    bool open, busy;
    bool sequential;     /* its latest read followed the one before */
    uint64_t generation; /* of the editor, when it was opened */
    uint64_t next;       /* where its latest read ends */
    int64_t used_at;
};

struct editor {
    struct sheaf *session;
    struct steward *steward;
    struct object_name name; /* that it was opened by */
    struct lease *handle;
    struct opening opening;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct error failure;

    /* As the manager last told it. */
    struct page_object object; /* without extents */
    struct custody *custody;
    uint64_t cuts;
    bool orphan;
    bool lost;           /* a pinned lease was broken */
    uint64_t generation; /* rises whenever its map may have changed */

    struct leased *held;
    size_t held_count;
    int64_t confirmed_at;    /* when the manager was asked for `held` */
    int64_t contended_until; /* while others want it, leases are not widened much */
    unsigned doubts, dials;  /* the session's, then */

    struct changes dirty; /* not yet given to the upload */
    struct changes sent;  /* given to it, and not yet committed */
    struct touch touch;
    struct sheaf_upload *upload;
    int64_t upload_began, dirty_since;
    uint64_t sent_bytes, commits;
    size_t charged; /* to the steward's count of memory */

    struct cursor cursors[CURSORS_MAX];
    int64_t used_at;
    bool wrote;         /* only a writer merges in the background */
    uint64_t merged_to; /* how far that has come */

    /* The steward's, under its lock unless atomic. */
    bool abandoned; /* closed, and kept only to be merged */
    atomic_bool called;
    _Atomic int64_t due;
    uint64_t version;
    TAILQ_ENTRY(editor) next;
};

/* editor.c */
MUST_USE status editor_ask(struct editor *editor, const char *op, json_t *request, json_t **reply);
MUST_USE status editor_take_state(struct editor *editor, const json_t *reply);
/* With what is pending. */
uint64_t editor_extent(const struct editor *editor);
/* Has the steward look at it once it is idle. */
void editor_note_use(struct editor *editor);
/* It has left the steward, and the lock is not held. */
void editor_free(struct editor *editor);

/* leases.c. Waiting lets go of the lock. */
MUST_USE status leases_take_list(struct editor *editor, const json_t *reply);
MUST_USE status leases_ensure(struct editor *editor, struct leased range, int64_t patience);
/* From there, or from the object's end if that comes first, onwards. */
MUST_USE status leases_ensure_tail(struct editor *editor, uint64_t from, bool exclusive);
bool leases_cover(const struct editor *editor, struct leased range);
bool leases_are_doubtful(const struct editor *editor);
/* Gives up what has been called back, or can no longer be trusted. */
MUST_USE status leases_heed(struct editor *editor);
/* Gives up all, the pinned ones too. */
MUST_USE status leases_end(struct editor *editor);

/* flush.c */
bool flush_is_pending(const struct editor *editor);
/* Commits all that is pending. */
MUST_USE status flush_all(struct editor *editor);
/* For changes that lose nothing if they fail. The caller then calls flush_forget(). */
MUST_USE status flush_send(struct editor *editor, uint64_t offset, struct span bytes);
MUST_USE status flush_commit(struct editor *editor, json_t *request);
/* Drops what is pending, and the upload. */
void flush_forget(struct editor *editor);

/* cursors.c */
MUST_USE status cursor_open_stream(struct editor *editor, struct stream *stream);
void cursors_adopt(struct editor *editor, struct page *page);
/* Returns whether any is still open. */
bool cursors_close_idle(struct editor *editor, int64_t since);

/* merge.c */
bool merge_is_due(const struct editor *editor);
/* A short share of the background work. */
void merge_step(struct editor *editor);
