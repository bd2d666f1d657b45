/* Threads, scoped locks and timed waits. */
#pragma once

#include "common/base/error.h"

#include <pthread.h>

/* The new thread blocks every signal, so that signals stay the host program's. */
MUST_USE status thread_start(pthread_t *thread, void *(*main)(void *), void *argument);

/* The processors that this process may use. */
unsigned thread_processors(void);

static inline pthread_mutex_t *lock_take(pthread_mutex_t *mutex)
{
    pthread_mutex_lock(mutex);
    return mutex;
}

static inline void lock_drop(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}

/* Holds the mutex until the end of the scope. */
#define LOCKED(mutex) \
    AUTO(lock_drop) __attribute__((unused)) pthread_mutex_t *held_ = lock_take(mutex)

/* Waits for a signal, at most until `deadline` on clock_steady(). False once that has passed. */
bool condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline);
