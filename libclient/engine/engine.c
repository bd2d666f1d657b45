/* Starting workers, handing transfers to them, and hearing of their ends. */
#include "libclient/engine/engine.h"

#include "common/system/clock.h"

#include <sys/eventfd.h>

void engine_init(struct engine *engine, struct endpoint *endpoint)
{
    *engine = (struct engine){
        .endpoint = endpoint,
        .notify_fd = -1,
        .pool.lock = PTHREAD_MUTEX_INITIALIZER,
        .worker_count = MIN(thread_processors(), (unsigned)WORKERS_MAX),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .progressed = PTHREAD_COND_INITIALIZER,
    };
}

static void *work(void *argument)
{
    struct worker *worker = argument;

    /* The loop fails only without memory, and its transfers have nobody else to end them. */
    while (loop_run(&worker->loop) != OK)
        clock_sleep(10);
    if (worker->close_links)
        worker->close_links(worker);
    return NULL;
}

static void stop(struct task *task)
{
    loop_stop(&CONTAINER_OF(task, struct worker, stop)->loop);
}

static status worker_start(struct engine *engine, struct worker *worker)
{
    *worker = (struct worker){.engine = engine, .stop.run = stop};
    TRY(loop_open(&worker->loop));
    status result = thread_start(&worker->thread, work, worker);
    worker->started = result == OK;
    if (!worker->started)
        loop_close(&worker->loop);
    return result;
}

void engine_close(struct engine *engine)
{
    for (struct worker *worker = engine->workers; worker < engine->workers + WORKERS_MAX;
         worker++) {
        if (!worker->started)
            continue;
        loop_post(&worker->loop, &worker->stop);
        pthread_join(worker->thread, NULL);
        loop_close(&worker->loop);
        worker->started = false;
    }
    chunk_pool_empty(&engine->pool);
}

static void begin(struct task *task)
{
    struct transfer *transfer = CONTAINER_OF(task, struct transfer, beginning);
    transfer->begin(transfer);
}

static status hand_over(struct engine *engine, struct worker *worker, struct transfer *transfer)
{
    if (!worker->started)
        TRY(worker_start(engine, worker));
    worker->load++;
    transfer->worker = worker;
    transfer->phase = PHASE_BUSY;
    transfer->error.code = OK;
    transfer->beginning.run = begin;
    loop_post(&worker->loop, &transfer->beginning);
    return OK;
}

status transfer_start(struct engine *engine, struct transfer *transfer)
{
    struct worker *worker = engine->workers;

    LOCKED(&engine->lock);
    for (unsigned i = 1; i < engine->worker_count; i++) {
        if (engine->workers[i].load < worker->load)
            worker = &engine->workers[i];
    }
    return hand_over(engine, worker, transfer);
}

status transfer_start_on(struct engine *engine, unsigned worker, struct transfer *transfer)
{
    LOCKED(&engine->lock);
    return hand_over(engine, &engine->workers[worker % engine->worker_count], transfer);
}

bool transfer_wait(struct transfer *transfer, int64_t milliseconds)
{
    struct engine *engine = transfer->worker->engine;

    if (transfer->phase == PHASE_DONE)
        return true;
    int64_t deadline = clock_steady() + milliseconds;
    LOCKED(&engine->lock);
    while (transfer->phase != PHASE_DONE &&
           condition_wait(&engine->progressed, &engine->lock, deadline)) {
    }
    return transfer->phase == PHASE_DONE;
}

static void enter_phase(struct transfer *transfer, enum phase phase)
{
    struct engine *engine = transfer->worker->engine;
    {
        LOCKED(&engine->lock);
        transfer->worker->load -= transfer->phase == PHASE_BUSY;
        transfer->phase = phase;
        engine->progress++;
    }
    if (phase == PHASE_DONE && engine->notify_fd >= 0)
        eventfd_write(engine->notify_fd, 1);
    pthread_cond_broadcast(&engine->progressed);
}

void transfer_rest(struct transfer *transfer)
{
    enter_phase(transfer, PHASE_WAITING);
}

void transfer_end(struct transfer *transfer, status result)
{
    error_keep(&transfer->error, result);
    transfer->clean_up(transfer);
    enter_phase(transfer, PHASE_DONE);
}

static void cancel(struct task *task)
{
    struct transfer *transfer = CONTAINER_OF(task, struct transfer, cancelling);
    struct engine *engine = transfer->worker->engine;

    if (transfer->phase != PHASE_DONE)
        transfer_end(transfer, fail(INTERRUPTED, "cancelled"));
    LOCKED(&engine->lock);
    transfer->cancel_pending = false;
    pthread_cond_broadcast(&engine->progressed);
}

void transfer_cancel(struct transfer *transfer)
{
    enum phase phase = transfer->phase;
    if (phase == PHASE_IDLE || phase == PHASE_DONE)
        return;

    struct engine *engine = transfer->worker->engine;
    LOCKED(&engine->lock);
    transfer->cancel_pending = true;
    transfer->cancelling.run = cancel;
    loop_post(&transfer->worker->loop, &transfer->cancelling);
    while (transfer->cancel_pending)
        pthread_cond_wait(&engine->progressed, &engine->lock);
}

uint64_t engine_mark(struct engine *engine)
{
    LOCKED(&engine->lock);
    return engine->progress;
}

void engine_wait(struct engine *engine, uint64_t mark, int64_t milliseconds)
{
    LOCKED(&engine->lock);
    if (engine->progress == mark)
        condition_wait(&engine->progressed, &engine->lock, clock_steady() + milliseconds);
}
