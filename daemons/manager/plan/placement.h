/* Choosing the disk servers of a new segment. */
#pragma once

#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/plan/sites.h"

struct placing {
    struct layout layout;
    uint32_t runs, block_size;
    unsigned groups; /* at most; 0 for as many as the data can use */
    bool uneven;     /* the writer places its blocks itself, so any lane may get them all */
    bool whole;      /* if not, a group may lack its last parity lanes while servers are down */
};

/*
 * Fills in the shape, disks and lane limits for `segment->bytes`. OVER_LIMIT, naming the condition,
 * if it could not be done even with every server up.
 */
MUST_USE status place_segment(struct sites *sites, struct placing placing, struct segment *segment);

/* The same refusal, early, if that many bytes cannot fit in all. */
MUST_USE status placement_check(struct sites *sites, struct layout layout, uint64_t bytes);

typedef bool site_test(const struct site *site, uint64_t need);

/* Fills each group with servers that pass `is_fit`, best first. Returns the fewest in a group. */
unsigned placement_fill(struct sites *sites, struct shape shape, site_test *is_fit, uint64_t need,
                        struct site **lanes);

unsigned placement_most_groups(struct layout layout);
