/*
 * The transfer engine: a worker thread for each processor, each with an event loop and its own
 * connections. A transfer runs wholly on one worker, so it needs no locks and stays in one cache.
 */
#pragma once

#include "common/system/loop.h"
#include "libclient/engine/chunk.h"
#include "security/channel/endpoint.h"

enum { WORKERS_MAX = 8 };

struct link;

struct worker {
    struct engine *engine;
    bool started;
    unsigned load; /* transfers that still need the processor; under the engine's lock */
    pthread_t thread;
    struct loop loop;
    struct task stop;
    LIST_HEAD(, link) links;
    void (*close_links)(struct worker *worker); /* set with its first */
};

/* Thread-safe. Workers start when they are first needed. */
struct engine {
    struct endpoint *endpoint;  /* borrowed; its key is the holder of the tokens */
    uint64_t datagram_rate;     /* from each server, for the reads that ask for datagrams */
    _Atomic int64_t round_trip; /* to the farthest server so far, when nothing is queued */
    struct chunk_pool pool;
    unsigned worker_count;
    struct worker workers[WORKERS_MAX];

    pthread_mutex_t lock;
    pthread_cond_t progressed;
    int notify_fd;     /* an eventfd that is written whenever a transfer ends, or -1 */
    uint64_t progress; /* counts changes of any transfer's phase */
};

enum phase {
    PHASE_IDLE,
    PHASE_BUSY,
    PHASE_WAITING, /* only for servers' answers, which leaves its worker free for another */
    PHASE_DONE,
};

/* Embedded in a band or a store. Between its start and PHASE_DONE all of that is the worker's. */
struct transfer {
    void (*begin)(struct transfer *transfer);
    void (*clean_up)(struct transfer *transfer); /* called once, at its end; drops its requests */
    struct worker *worker;
    _Atomic enum phase phase;
    struct error error; /* its result */
    struct task beginning, cancelling;
    bool cancel_pending;
};

void engine_init(struct engine *engine, struct endpoint *endpoint);
/* Every transfer must be done or cancelled. */
void engine_close(struct engine *engine);

MUST_USE status transfer_start(struct engine *engine, struct transfer *transfer);

/* The same on a worker of the caller's choice, counted round. */
MUST_USE status transfer_start_on(struct engine *engine, unsigned worker,
                                  struct transfer *transfer);

/* Whether it is done, after waiting for that at most this long. */
bool transfer_wait(struct transfer *transfer, int64_t milliseconds);

/* Returns once the worker has let go of it. Harmless in any phase. */
void transfer_cancel(struct transfer *transfer);

/* Read the mark, look at the transfers' phases, then wait for any change since the mark. */
uint64_t engine_mark(struct engine *engine);
void engine_wait(struct engine *engine, uint64_t mark, int64_t milliseconds);

/* On the worker. After transfer_end() the transfer may be gone. */
void transfer_rest(struct transfer *transfer);
void transfer_end(struct transfer *transfer, status result);
