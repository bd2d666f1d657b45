/*
 * Reading one group of a segment with every cell checked against its writer's tag. A cell that is
 * missing or false is rebuilt, and must then match its tag too. So no server can poison a repair.
 */
#pragma once

#include "daemons/manager/mend/mender.h"

enum { BATCH_ROWS = 4, BATCH_SIZE = BATCH_ROWS * CELL_SIZE };

/* In the bit sets here, bit 0 is the group's first lane. */
struct group_reader {
    struct work *work;
    unsigned first;
    uint32_t wanted;
    bool thorough; /* also computes every lane that was read, to see that the parity is true */

    struct chunk *index;
    uint32_t index_length;
    struct span tags;
    uint32_t longest;

    uint32_t asked, given_up;
    bool unreachable;
    char cause[200];
    struct errand ahead;
    uint32_t ahead_asked;

    /* The current batch: each wanted lane's bytes from `offset` on. */
    uint32_t offset, next_offset;
    struct chunk *chunks[GROUP_LANES_MAX];
    uint32_t present; /* read from their servers */
};

MUST_USE status group_open(struct work *work, unsigned first, uint32_t wanted, bool thorough,
                           struct group_reader **reader);
void group_close(struct group_reader **reader);

/* `*more` is false past the last batch. DAMAGED if too little is left, UNAVAILABLE if more may
 * return. */
MUST_USE status group_next(struct group_reader *reader, bool *more);

/* How many bytes of the current batch the lane has. */
uint32_t group_length(const struct group_reader *reader, unsigned lane);
