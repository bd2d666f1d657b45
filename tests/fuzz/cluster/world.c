/* Time, chance, threads and waits. Whoever waits runs the others, and then lets time pass. */
#include "common/log/log.h"
#include "common/system/loop.h"
#include "tests/fuzz/cluster/cluster.h"

#include <ftw.h>
#include <openssl/crypto.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

WRAPPED(clock_wall);
WRAPPED(clock_steady);
WRAPPED(clock_sleep);
WRAPPED(thread_start);
WRAPPED(pthread_join);
WRAPPED(pthread_cond_wait);
WRAPPED(condition_wait);
WRAPPED(net_wait);
WRAPPED(loop_open);
WRAPPED(loop_close);
WRAPPED(timer_set);
WRAPPED(fsync);
WRAPPED(fdatasync);
WRAPPED(log_event);
WRAPPED(log_limited);

enum { LOOPS_MAX = 32, THREADS_MAX = 64, TIMERS_MAX = 64, A_DAY = 24 * 60 * MINUTE };

_Thread_local bool simulating;
bool threads_run_at_once;

static int64_t age, idle_pause;
static uint64_t draws;
static struct loop *loops[LOOPS_MAX];
static struct {
    void *(*main)(void *);
    void *argument;
} threads[THREADS_MAX];

/* Chance */

static void draw_bytes(void *out, size_t length)
{
    uint64_t seed[randombytes_SEEDBYTES / sizeof(uint64_t)] = {draws++};
    randombytes_buf_deterministic(out, length, (const uint8_t *)seed);
}

static uint32_t draw_number(void)
{
    uint32_t number;
    draw_bytes(&number, sizeof number);
    return number;
}

/* A handshake allocates thousands of times, which ASan would make most of an input's cost. */

extern __typeof__(malloc) plain_malloc __asm__("__libc_malloc");
extern __typeof__(realloc) plain_realloc __asm__("__libc_realloc");
extern __typeof__(free) plain_free __asm__("__libc_free");

static void *tls_malloc(size_t size, const char *file, int line)
{
    (void)file, (void)line;
    return plain_malloc(size);
}

static void *tls_realloc(void *memory, size_t size, const char *file, int line)
{
    (void)file, (void)line;
    return plain_realloc(memory, size);
}

static void tls_free(void *memory, const char *file, int line)
{
    (void)file, (void)line;
    plain_free(memory);
}

void world_start(void)
{
    static randombytes_implementation predictable = {.random = draw_number, .buf = draw_bytes};

    ignore(CRYPTO_set_mem_functions(tls_malloc, tls_realloc, tls_free)); /* or it is only slower */
    fuzz_ok(security_start());
    randombytes_set_implementation(&predictable);
    simulating = true;
    age = -MINUTE;
    idle_pause = 1;
}

void world_rewind(void)
{
    age = 0;
    idle_pause = 1;
    draws = UINT32_MAX;
}

/* Time */

int64_t world_age(void)
{
    return age;
}

int64_t stand_in_clock_wall(void)
{
    return simulating ? 1800000000000 + age : real_clock_wall();
}

int64_t stand_in_clock_steady(void)
{
    return simulating ? A_DAY + age : real_clock_steady();
}

static bool turn(struct loop *loop)
{
    event_base_get_max_events(loop->base, EVENT_BASE_COUNT_ACTIVE, true);
    fuzz_require(event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK) >= 0);
    return event_base_get_max_events(loop->base, EVENT_BASE_COUNT_ACTIVE, true) > 0;
}

/* The disk servers' loops are opened first. */
bool world_settle(void)
{
    for (bool any = false;; any = true) {
        bool moved = disks_work();
        for (size_t i = 0; i < LOOPS_MAX; i++) {
            disks_are_busy = i < DISK_COUNT;
            moved |= loops[i] && turn(loops[i]);
        }
        if (!clients_work() && !moved)
            return any;
    }
}

struct timers {
    struct event *items[TIMERS_MAX];
    size_t count;
};

static int note_timer(const struct event_base *base, const struct event *event, void *argument)
{
    struct timers *timers = argument;

    (void)base;
    if (event_pending(event, EV_TIMEOUT, NULL) && timers->count < TIMERS_MAX)
        timers->items[timers->count++] = (struct event *)event;
    return 0;
}

/* Every timer goes off, since each looks at the clock before it acts. */
void world_pass(int64_t milliseconds)
{
    struct timers timers = {0};

    age += milliseconds;
    fuzz_require(age < A_DAY); /* or else somebody waits for ever */
    manager_hear_disks();
    clients_hear_manager();
    disks_tick();
    for (size_t i = 0; i < LOOPS_MAX; i++) {
        if (loops[i])
            event_base_foreach_event(loops[i]->base, note_timer, &timers);
    }
    for (size_t i = 0; i < timers.count; i++)
        event_active(timers.items[i], EV_TIMEOUT, 0);
    world_settle();
}

static void wait_a_little(void)
{
    if (world_settle()) {
        idle_pause = 1;
        return;
    }
    world_pass(idle_pause);
    idle_pause = MIN(2 * idle_pause, (int64_t)10 * SECOND);
}

void stand_in_clock_sleep(int64_t milliseconds)
{
    if (simulating)
        world_pass(MAX(milliseconds, (int64_t)SECOND));
    else
        real_clock_sleep(milliseconds);
}

status stand_in_timer_set(struct event *timer, int64_t milliseconds)
{
    return real_timer_set(timer, simulating ? A_DAY : milliseconds);
}

/* Waits */

int stand_in_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    if (!simulating)
        return real_pthread_cond_wait(condition, mutex);
    pthread_mutex_unlock(mutex);
    wait_a_little();
    return pthread_mutex_lock(mutex);
}

/* No disk server calls while the manager waits for one. */
bool stand_in_condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline)
{
    if (!simulating)
        return real_condition_wait(condition, mutex, deadline);
    return !manager_is_busy && clock_steady() < deadline &&
           stand_in_pthread_cond_wait(condition, mutex) == 0;
}

status stand_in_net_wait(int fd, short events, struct patience patience)
{
    if (!simulating)
        return real_net_wait(fd, events, patience);
    for (;; wait_a_little()) {
        status result = real_net_wait(fd, events, (struct patience){0, patience.interrupt_fd});
        if (result != UNAVAILABLE || clock_steady() >= patience.deadline)
            return result;
    }
}

/* Threads and loops */

status stand_in_thread_start(pthread_t *thread, void *(*main)(void *), void *argument)
{
    if (!simulating)
        return real_thread_start(thread, main, argument);
    for (*thread = 1; threads[*thread].main; ++*thread)
        fuzz_require(*thread + 1 < THREADS_MAX);
    if (threads_run_at_once) {
        *thread = 0;
        main(argument);
    } else {
        threads[*thread].main = main;
        threads[*thread].argument = argument;
    }
    return OK;
}

void thread_run(pthread_t thread)
{
    if (threads[thread].main)
        threads[thread].main(threads[thread].argument);
}

int stand_in_pthread_join(pthread_t thread, void **result)
{
    if (!simulating)
        return real_pthread_join(thread, result);
    thread_run(thread);
    threads[thread].main = NULL;
    return 0;
}

static void replace_loop(const struct loop *old, struct loop *new)
{
    size_t i = 0;

    while (loops[i] != old)
        fuzz_require(++i < LOOPS_MAX);
    loops[i] = new;
}

status stand_in_loop_open(struct loop *loop)
{
    TRY(real_loop_open(loop));
    if (simulating)
        replace_loop(NULL, loop);
    return OK;
}

void stand_in_loop_close(struct loop *loop)
{
    if (simulating)
        replace_loop(loop, NULL);
    real_loop_close(loop);
}

/* Files and the log */

int stand_in_fsync(int fd)
{
    return simulating ? 0 : real_fsync(fd);
}

int stand_in_fdatasync(int fd)
{
    return simulating ? 0 : real_fdatasync(fd);
}

static int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    fuzz_require(access(path, F_OK) != 0 || nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0);
}

/* A line that is dropped is still made, so that the sanitizers see its arguments. */
PRINTF_LIKE(1, 0) static void log_line(const char *format, va_list arguments)
{
    char line[ERROR_TEXT_SIZE];

    if (vsnprintf(line, sizeof line, format, arguments) >= 0 && !simulating)
        real_log_limited("%s", line);
}

PRINTF_LIKE(1, 2) void stand_in_log_event(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line(format, arguments);
    va_end(arguments);
}

PRINTF_LIKE(1, 2) void stand_in_log_limited(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line(format, arguments);
    va_end(arguments);
}
