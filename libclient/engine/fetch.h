/* A band's work in one group of lanes. In the bit sets here, bit 0 is the group's first lane. */
#pragma once

#include "libclient/engine/band.h"

struct fetch {
    struct band *band;
    unsigned first_lane;
    bool done;

    /* The current attempt reads either just the blocks, or one reach of k lanes to rebuild from. */
    bool rebuilding;
    uint32_t needed, chosen;
    struct reach reach;
    struct request *requests[GROUP_LANES_MAX];
    struct chunk *chunks[GROUP_LANES_MAX];

    /* What earlier attempts have taught. */
    uint32_t lost;        /* the server says that the shard is missing or damaged */
    uint32_t unavailable; /* the server did not answer, or refused */
    uint32_t doubted;     /* it was late, or a block in it failed its tag */
    uint32_t false_lanes; /* the latter alone */
    bool searching;       /* a false lane is among the k, so every choice of them is tried */
    uint32_t searched;
    int64_t retry_at, give_up_at;
    char cause[200];
};

/* Starts the next attempt at the blocks that are not open yet. A failure is final. */
MUST_USE status fetch_attempt(struct fetch *fetch);
/* Turns away from late lanes, and back to servers that may have restarted. */
MUST_USE status fetch_tick(struct fetch *fetch);
/* Ends the current attempt. */
void fetch_drop(struct fetch *fetch);

/* Ends the band if `result` is a failure or every fetch is done. In band.c. */
void band_review(struct band *band, status result);

/* lanes.c: which lanes to read. Returns false if no choice is left. */
bool fetch_choose(struct fetch *fetch);
/* Whether enough lanes without any doubt on them are left. */
bool fetch_has_sound_choice(const struct fetch *fetch);
