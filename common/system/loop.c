/* The event loop, on libevent, and its queue of posted tasks. */
#include "common/system/loop.h"

#include "common/system/clock.h"
#include "common/system/file.h"

#include <sys/eventfd.h>

static bool run_posted(struct loop *loop)
{
    struct task_queue tasks = STAILQ_HEAD_INITIALIZER(tasks);
    {
        LOCKED(&loop->lock);
        STAILQ_CONCAT(&tasks, &loop->posted);
    }
    struct task *task = STAILQ_FIRST(&tasks);
    bool any = task != NULL;
    while (task) {
        struct task *next = STAILQ_NEXT(task, next);
        task->run(task);
        task = next;
    }
    return any;
}

static void on_wake(evutil_socket_t fd, short what, void *loop)
{
    eventfd_t count;
    (void)what;
    eventfd_read(fd, &count);
    run_posted(loop);
}

static struct event_base *new_base(void)
{
    /* Priorities are off and each round polls anew, so a busy connection cannot starve others. */
    struct event_config *config = event_config_new();
    if (!config)
        return NULL;
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    event_config_set_max_dispatch_interval(config, NULL, 32, 0);
    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

status loop_open(struct loop *loop)
{
    *loop = (struct loop){.lock = PTHREAD_MUTEX_INITIALIZER};
    STAILQ_INIT(&loop->posted);
    loop->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (loop->wake_fd >= 0)
        loop->base = new_base();
    if (loop->base) {
        event_assign(&loop->wake, loop->base, loop->wake_fd, EV_READ | EV_PERSIST, on_wake, loop);
        if (event_add(&loop->wake, NULL) == 0)
            return OK;
        event_base_free(TAKE(loop->base));
    }
    close_descriptor(&loop->wake_fd);
    return fail(FAILED, "cannot make an event loop: %m");
}

status loop_run(struct loop *loop)
{
    return event_base_dispatch(loop->base) == 0 ? OK : fail(FAILED, "the event loop failed: %m");
}

void loop_stop(struct loop *loop)
{
    event_base_loopbreak(loop->base);
}

void loop_post(struct loop *loop, struct task *task)
{
    bool was_empty;
    {
        LOCKED(&loop->lock);
        was_empty = STAILQ_EMPTY(&loop->posted);
        STAILQ_INSERT_TAIL(&loop->posted, task, next);
    }
    if (was_empty)
        eventfd_write(loop->wake_fd, 1);
}

void loop_close(struct loop *loop)
{
    if (!loop->base)
        return;
    while (run_posted(loop)) {
    }
    event_del(&loop->wake);
    event_base_free(TAKE(loop->base));
    close_descriptor(&loop->wake_fd);
}

void watch_init(struct watch *watch, struct loop *loop, int fd, event_callback_fn ready,
                void *argument)
{
    event_assign(&watch->readable, loop->base, fd, EV_READ | EV_PERSIST, ready, argument);
    event_assign(&watch->writable, loop->base, fd, EV_WRITE | EV_PERSIST, ready, argument);
    event_assign(&watch->poked, loop->base, -1, 0, ready, argument);
    watch->wanted = 0;
}

static status want(struct watch *watch, struct event *event, short bit, bool on)
{
    if (on == ((watch->wanted & bit) != 0))
        return OK;
    if ((on ? event_add(event, NULL) : event_del(event)) != 0)
        return fail(FAILED, "cannot watch a socket: %m");
    watch->wanted ^= bit;
    return OK;
}

status watch_set(struct watch *watch, bool read, bool write)
{
    TRY(want(watch, &watch->readable, EV_READ, read));
    return want(watch, &watch->writable, EV_WRITE, write);
}

void watch_poke(struct watch *watch)
{
    event_active(&watch->poked, EV_TIMEOUT, 0);
}

void watch_stop(struct watch *watch)
{
    event_del(&watch->readable);
    event_del(&watch->writable);
    event_del(&watch->poked);
    watch->wanted = 0;
}

status timer_set(struct event *timer, int64_t milliseconds)
{
    struct timeval delay = {milliseconds / SECOND, milliseconds % SECOND * 1000};
    return event_add(timer, &delay) == 0 ? OK : fail_memory();
}
