/* One request of a list, from its asking to its arrival: the bands that hold its block. */
#pragma once

#include "libclient/blocks/blocks.h"
#include "libclient/engine/band.h"

/* Bytes of the block that lie in one sealed block of a band. What none covers is zeros. */
struct scrap {
    struct band *band;
    struct page *page; /* the scrap that begins a band owns that, and holds this */
    size_t block;
    uint32_t skip, length, at;
};

struct ticket {
    struct sheaf_arrival arrival;
    struct index_entry entry;
    struct scrap *scraps;
    size_t scrap_count;
    size_t cost; /* the memory of its bands, which hold whole sealed blocks */
    bool replanned, flushed;
    uint8_t *joined; /* its bytes, unless they lie in one piece */
    char *why;
    char server[NAME_SIZE];
    TAILQ_ENTRY(ticket) next;
};

/* Cancels its bands. */
void ticket_free(struct ticket *ticket);

/* May ask the manager for a plan. After a failure, end it. */
MUST_USE status ticket_start(struct ticket *ticket, struct engine *engine);
/* On the engine's worker, while its owner waits. */
void ticket_flush(struct ticket *ticket);
/* If its bands are done: fills in its arrival and returns true, or else starts it over. */
bool ticket_settle(struct ticket *ticket, struct engine *engine);
/* Fills in its arrival, for a request that brings no bytes. A failure has this thread's sentence.
 */
void ticket_end(struct ticket *ticket, enum sheaf_outcome outcome, status result);
