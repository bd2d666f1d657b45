/* The pool of chunks, in classes a little above each power of two to leave room for tags. */
#include "libclient/engine/chunk.h"

#define SPARE_MAX (24 * MIB)

static size_t capacity_of(unsigned size_class)
{
    size_t power = (size_t)4096 << size_class;
    return power + power / 8;
}

static struct chunk *take_spare(struct chunk_pool *pool, unsigned size_class)
{
    LOCKED(&pool->lock);
    struct chunk *chunk = pool->spare[size_class];
    if (chunk) {
        pool->spare[size_class] = chunk->next;
        pool->spare_bytes -= chunk->capacity;
    }
    return chunk;
}

status chunk_new(struct chunk_pool *pool, size_t size, struct chunk **chunk)
{
    unsigned size_class = 0;
    while (capacity_of(size_class) < size) {
        if (++size_class == CHUNK_CLASSES)
            return fail(FAILED, "a buffer of %zu bytes is too large", size);
    }

    struct chunk *made = take_spare(pool, size_class);
    if (!made)
        made = aligned_alloc(_Alignof(struct chunk), sizeof *made + capacity_of(size_class));
    if (!made)
        return fail_memory();
    *made = (struct chunk){pool, NULL, 1, size_class, capacity_of(size_class)};
    *chunk = made;
    return OK;
}

struct chunk *chunk_hold(struct chunk *chunk)
{
    if (chunk)
        chunk->references++;
    return chunk;
}

void chunk_release(struct chunk **chunk)
{
    struct chunk *held = TAKE(*chunk);
    if (!held || --held->references > 0)
        return;

    struct chunk_pool *pool = held->pool;
    LOCKED(&pool->lock);
    if (pool->spare_bytes + held->capacity > SPARE_MAX) {
        free(held);
        return;
    }
    held->next = pool->spare[held->size_class];
    pool->spare[held->size_class] = held;
    pool->spare_bytes += held->capacity;
}

void chunk_pool_empty(struct chunk_pool *pool)
{
    for (unsigned size_class = 0; size_class < CHUNK_CLASSES; size_class++) {
        for (struct chunk *chunk; (chunk = take_spare(pool, size_class));)
            free(chunk);
    }
}
