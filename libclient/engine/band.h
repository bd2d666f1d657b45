/*
 * A band is the unit of reading: neighbouring blocks of one segment, fetched with one request for
 * each lane and opened on the worker. It reads around lanes that are missing, late or false.
 */
#pragma once

#include "libclient/engine/link.h"
#include "security/cipher/seal.h"

struct band_block {
    struct block_name name; /* what it points to must outlive the band */
    struct place place;
    /* Once the band is done without an error. */
    const uint8_t *plain;
    struct chunk *chunk;
};

/* The bytes from `from` up to `to` of a lane. Empty while `to` is 0. */
struct reach {
    uint32_t from, to;
};

static inline struct reach reach_with(struct reach reach, struct place place)
{
    return (struct reach){reach.to == 0 ? place.offset : MIN(reach.from, place.offset),
                          MAX(reach.to, place.offset + place.length)};
}

struct fetch;

struct band {
    struct transfer transfer;
    struct plan *plan;
    struct plan_segment *segment;
    struct band_block *blocks;
    size_t block_count;
    struct reach lanes[LANES_MAX];

    struct fetch *fetches; /* one for each group */
    struct event ticker;

    /* For a request list. A low one only has its servers read it, and its blocks stay shut. */
    uint8_t priority;
    bool by_datagram;
    bool flushed; /* it makes no further attempt */
    bool dropped; /* it failed for that, or for a lost datagram */
    bool from_disk;
    const struct plan_server *server; /* that answered last */
    int64_t ended_at;                 /* on clock_nanoseconds() */
    uint64_t lifelines[LANES_MAX];    /* of the requests that brought its bytes */
};

MUST_USE status band_new(struct plan *plan, struct plan_segment *segment, struct band **band);
/* Cancels it if it is running. */
void band_free(struct band **band);

/* Whether the block lies close enough to the others to be worth the same requests. */
bool band_fits(const struct band *band, const struct plan_segment *segment, struct place place);
/* The index of that very block among its latest, or else its count of blocks. */
size_t band_find(const struct band *band, struct block_name name, struct place place);
MUST_USE status band_add(struct band *band, struct block_name name, struct place place);

/* On its worker. Ends it, unless a server has its request and may be sending the body. */
void band_flush(struct band *band);
/* The memory that it takes when all servers answer. */
size_t band_cost(const struct band *band);
/* Once it is done: logs that stage for all its requests, at that time or for 0 now. */
void band_trace(const struct band *band, enum stage stage, int64_t nanoseconds);
