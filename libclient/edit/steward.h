/*
 * A session's steward looks after its editors, with two threads: one asks the manager which leases
 * are called back, and so shows that the client is alive. The other does what is then due.
 */
#pragma once

#include "common/system/thread.h"

#include <stdatomic.h>
#include <sys/queue.h>

struct editor;
struct sheaf;

struct steward {
    struct sheaf *session;
    _Atomic int64_t heard_at;    /* when the latest poll that was answered began */
    _Atomic int64_t alert_until; /* leases are changing hands, so it polls more often */
    atomic_size_t write_memory, cursor_count;

    pthread_mutex_t lock;
    pthread_cond_t work, rest, done;
    pthread_t threads[2];
    size_t thread_count;
    bool stopping;
    TAILQ_HEAD(, editor) editors;
    struct editor *tending;
};

void steward_init(struct steward *steward, struct sheaf *session);
void steward_stop(struct steward *steward);

/* The caller of these three does not hold the editor's lock. */
MUST_USE status steward_enrol(struct steward *steward, struct editor *editor);
/* Returns once the steward has let go of it. */
void steward_dismiss(struct steward *steward, struct editor *editor);
/* Whether it takes over a closed editor, to merge and then free it. */
bool steward_inherit(struct steward *steward, struct editor *editor);
