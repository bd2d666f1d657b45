/* Ranges of an object that have been written or punched, in order and apart. Starts as {0}. */
#pragma once

#include "common/base/buffer.h"

struct change {
    uint64_t from, to;
    bool hole;
    uint8_t *bytes; /* NULL for a hole, and where only the range is kept */
    size_t capacity;
};

struct changes {
    struct change *items;
    size_t count;
    size_t memory; /* that their bytes take */
};

void changes_clear(struct changes *changes);

/* Each takes the place of what was in its range. After a failure nothing has changed. */
MUST_USE status changes_write(struct changes *changes, uint64_t offset, struct span bytes);
MUST_USE status changes_note(struct changes *changes, uint64_t from, uint64_t to, bool hole);

bool changes_touch(const struct changes *changes, uint64_t from, uint64_t to);
/* Whether data fills the range. */
bool changes_fill(const struct changes *changes, uint64_t from, uint64_t to);
/* Where the last ends, or 0. */
uint64_t changes_end(const struct changes *changes);

/* Lays them over a copy of the object's bytes from `offset` on. */
void changes_apply(const struct changes *changes, uint64_t offset, uint8_t *out, size_t length);
