/* Keeping changed ranges in a sorted array. Their owner keeps it short. */
#include "libclient/edit/changes.h"

enum { GROWTH_MAX = 1 << 20 }; /* past this, growing one would mean copying too much */

void changes_clear(struct changes *changes)
{
    for (size_t i = 0; i < changes->count; i++)
        free(changes->items[i].bytes);
    free(changes->items);
    *changes = (struct changes){0};
}

/* The first that ends after `offset`, or the count. */
static size_t first_after(const struct changes *changes, uint64_t offset)
{
    size_t low = 0;

    for (size_t high = changes->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (changes->items[middle].to <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool changes_touch(const struct changes *changes, uint64_t from, uint64_t to)
{
    size_t i = first_after(changes, from);
    return i < changes->count && changes->items[i].from < to;
}

bool changes_fill(const struct changes *changes, uint64_t from, uint64_t to)
{
    for (size_t i = first_after(changes, from);
         i < changes->count && changes->items[i].from <= from && !changes->items[i].hole; i++)
        from = changes->items[i].to;
    return from >= to;
}

uint64_t changes_end(const struct changes *changes)
{
    return changes->count > 0 ? changes->items[changes->count - 1].to : 0;
}

void changes_apply(const struct changes *changes, uint64_t offset, uint8_t *out, size_t length)
{
    for (size_t i = first_after(changes, offset);
         i < changes->count && changes->items[i].from < offset + length; i++) {
        const struct change *change = &changes->items[i];
        uint64_t from = MAX(change->from, offset);
        size_t count = (size_t)(MIN(change->to, offset + length) - from);
        if (change->hole)
            memset(out + (from - offset), 0, count);
        else
            memcpy(out + (from - offset), change->bytes + (from - change->from), count);
    }
}

static status copy_of(uint64_t from, uint64_t to, const uint8_t *bytes, struct change *change)
{
    *change = (struct change){from, to, false, malloc((size_t)(to - from)), (size_t)(to - from)};
    if (!change->bytes)
        return fail_memory();
    memcpy(change->bytes, bytes, change->capacity);
    return OK;
}

/* Takes over the bytes of `fresh`, unless it fails. */
static status replace(struct changes *changes, struct change fresh)
{
    struct change *items = reallocarray(changes->items, changes->count + 2, sizeof *items);
    if (!items)
        return fail_memory();
    changes->items = items;

    struct change added[2] = {fresh};
    size_t count = 1;
    size_t first = first_after(changes, fresh.from);
    size_t end = first_after(changes, fresh.to);
    if (end < changes->count && items[end].from < fresh.to) { /* its tail stays */
        const struct change *last = &items[end++];
        added[count++] = (struct change){fresh.to, last->to, last->hole};
        if (last->bytes)
            TRY(copy_of(fresh.to, last->to, last->bytes + (fresh.to - last->from), &added[1]));
    }
    if (first < end && items[first].from < fresh.from) /* its head stays */
        items[first++].to = fresh.from;

    for (size_t i = first; i < end; i++) {
        changes->memory -= items[i].capacity;
        free(items[i].bytes);
    }
    memmove(items + first + count, items + end, (changes->count - end) * sizeof *items);
    memcpy(items + first, added, count * sizeof *items);
    changes->count += count - (end - first);
    changes->memory += added[0].capacity + added[1].capacity;
    return OK;
}

/* The one that has `from` or ends there, if nothing else lies before `to`. */
static struct change *joinable(struct changes *changes, uint64_t from, uint64_t to)
{
    size_t i = from > 0 ? first_after(changes, from - 1) : 0;

    if (i == changes->count || changes->items[i].from > from ||
        (i + 1 < changes->count && changes->items[i + 1].from < to))
        return NULL;
    return &changes->items[i];
}

status changes_write(struct changes *changes, uint64_t offset, struct span bytes)
{
    uint64_t to = offset + bytes.length;
    struct change *change = joinable(changes, offset, to);

    if (!change || change->hole || to - change->from > MAX(change->capacity, (size_t)GROWTH_MAX)) {
        struct change fresh;
        TRY(copy_of(offset, to, bytes.data, &fresh));
        status result = replace(changes, fresh);
        if (result != OK)
            free(fresh.bytes);
        return result;
    }
    if (to - change->from > change->capacity) {
        size_t capacity = MIN(2 * (size_t)(to - change->from), (size_t)GROWTH_MAX);
        uint8_t *grown = realloc(change->bytes, capacity);
        if (!grown)
            return fail_memory();
        changes->memory += capacity - change->capacity;
        change->bytes = grown;
        change->capacity = capacity;
    }
    memcpy(change->bytes + (offset - change->from), bytes.data, bytes.length);
    change->to = MAX(change->to, to);
    return OK;
}

status changes_note(struct changes *changes, uint64_t from, uint64_t to, bool hole)
{
    struct change *change = joinable(changes, from, to);

    if (!change || change->bytes || change->hole != hole)
        return replace(changes, (struct change){from, to, hole});
    change->to = MAX(change->to, to);
    return OK;
}
