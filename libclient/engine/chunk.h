/* Counted buffers for blocks and cells, reused so that they stay warm and cost no page faults. */
#pragma once

#include "common/system/thread.h"

#include <stdatomic.h>

enum { CHUNK_CLASSES = 13 };

/* Thread-safe. It must outlive its chunks. */
struct chunk_pool {
    pthread_mutex_t lock;
    struct chunk *spare[CHUNK_CLASSES];
    atomic_size_t bytes; /* of all its chunks, spare or in use */
    _Atomic unsigned
        spoolers; /* uploads with large buffers of their own, for which it makes room */
};

struct chunk {
    struct chunk_pool *pool;
    struct chunk *next;
    atomic_uint references;
    unsigned size_class;
    size_t capacity;
    _Alignas(64) uint8_t data[];
};

MUST_USE status chunk_new(struct chunk_pool *pool, size_t size, struct chunk **chunk);
struct chunk *chunk_hold(struct chunk *chunk);
void chunk_release(struct chunk **chunk);
void chunk_pool_empty(struct chunk_pool *pool);
