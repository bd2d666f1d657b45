/* The pool of chunks, in classes a little above each power of two to leave room for tags. */
#include "libclient/engine/chunk.h"

/*
 * Up to this size the pool frees nothing. It is above a reader's whole window: chunks that came
 * and went would fragment the heap, and cost their page faults each time.
 */
#define POOL_SIZE (48 * MIB)

static size_t allowance(const struct chunk_pool *pool)
{
    return pool->spoolers > 0 ? POOL_SIZE / 2 : POOL_SIZE;
}

static size_t capacity_of(unsigned size_class)
{
    size_t power = (size_t)4096 << size_class;
    return power + power / 8;
}

static struct chunk *take_spare(struct chunk_pool *pool, unsigned size_class)
{
    LOCKED(&pool->lock);
    struct chunk *chunk = pool->spare[size_class];
    if (chunk)
        pool->spare[size_class] = chunk->next;
    return chunk;
}

static void destroy(struct chunk *chunk)
{
    chunk->pool->bytes -= chunk->capacity;
    free(chunk);
}

static void shrink(struct chunk_pool *pool, size_t bytes)
{
    for (unsigned size_class = 0; size_class < CHUNK_CLASSES; size_class++) {
        for (struct chunk *chunk; pool->bytes > bytes && (chunk = take_spare(pool, size_class));)
            destroy(chunk);
    }
}

status chunk_new(struct chunk_pool *pool, size_t size, struct chunk **chunk)
{
    unsigned size_class = 0;
    while (capacity_of(size_class) < size) {
        if (++size_class == CHUNK_CLASSES)
            return fail(FAILED, "a buffer of %zu bytes is too large", size);
    }

    struct chunk *made = take_spare(pool, size_class);
    if (!made) {
        shrink(pool,
               allowance(pool) - capacity_of(size_class)); /* spares of other sizes make way */
        made = aligned_alloc(_Alignof(struct chunk), sizeof *made + capacity_of(size_class));
        if (!made)
            return fail_memory();
        pool->bytes += capacity_of(size_class);
    }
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
    if (pool->bytes > allowance(pool)) {
        destroy(held);
        return;
    }
    held->next = pool->spare[held->size_class];
    pool->spare[held->size_class] = held;
}

void chunk_pool_empty(struct chunk_pool *pool)
{
    shrink(pool, 0);
}
