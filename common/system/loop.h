/* An event loop that other threads can hand tasks to. All else on it belongs to its own thread. */
#pragma once

#include "common/system/thread.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/queue.h>

/* Embedded in whatever it works on; in one queue at a time. */
struct task {
    void (*run)(struct task *task);
    STAILQ_ENTRY(task) next;
};
STAILQ_HEAD(task_queue, task);

struct loop {
    struct event_base *base;
    pthread_mutex_t lock;
    struct task_queue posted;
    int wake_fd;
    struct event wake;
};

MUST_USE status loop_open(struct loop *loop);
/* Until a task or an event calls loop_stop(). */
MUST_USE status loop_run(struct loop *loop);
void loop_stop(struct loop *loop);
/* From any thread. Tasks run in order. */
void loop_post(struct loop *loop, struct task *task);
/* Runs the tasks that are still posted, then frees the loop. */
void loop_close(struct loop *loop);

/* Calls `ready` when a socket can be read or written, as asked, or when poked. */
struct watch {
    struct event readable, writable;
    struct event poked; /* apart, since libevent does not add an event that is active */
    short wanted;
};

void watch_init(struct watch *watch, struct loop *loop, int fd, event_callback_fn ready,
                void *argument);
MUST_USE status watch_set(struct watch *watch, bool read, bool write);
/* Calls `ready` in the loop's next round, after others have had their turn. */
void watch_poke(struct watch *watch);
void watch_stop(struct watch *watch);

/* Starts, or starts anew, a timer made by evtimer_assign() or event_assign(). */
MUST_USE status timer_set(struct event *timer, int64_t milliseconds);
