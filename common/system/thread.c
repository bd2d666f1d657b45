/* Starting threads and waiting for them. */
#include "common/system/thread.h"

#include "common/system/clock.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>

status thread_start(pthread_t *thread, void *(*main)(void *), void *argument)
{
    sigset_t all;
    sigset_t saved;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    int code = pthread_create(thread, NULL, main, argument);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    errno = code;
    return code == 0 ? OK : fail(FAILED, "cannot start a thread: %m");
}

unsigned thread_processors(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

bool condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline)
{
    int64_t left = deadline - clock_steady();
    if (left <= 0)
        return false;

    struct timespec until = {0};
    clock_gettime(CLOCK_MONOTONIC, &until);
    int64_t nanoseconds = until.tv_nsec + left % SECOND * 1000000;
    until.tv_sec += left / SECOND + nanoseconds / 1000000000;
    until.tv_nsec = nanoseconds % 1000000000;
    pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until);
    return true;
}
