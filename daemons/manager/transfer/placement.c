/* Placement: as wide as the data can use, across failure domains, towards free space. */
#include "daemons/manager/transfer/placement.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/format/disk_message.h"
#include "daemons/manager/presence.h"

/* Left free on every server, since its figure is up to a second old. */
#define SPARE_BYTES (1 * MIB)

struct candidate {
    struct presence *server;
    double rank;
    bool taken;
};

struct candidates {
    struct candidate *items;
    size_t count;
};

static void candidates_free(struct candidates *candidates)
{
    free(candidates->items);
}

static bool is_avoided(const json_t *avoid, const char *name)
{
    for (size_t i = 0; i < json_array_size(avoid); i++) {
        const char *listed = json_string_value(json_object_get(json_array_get(avoid, i), "name"));
        if (listed && strcmp(listed, name) == 0)
            return true;
    }
    return false;
}

static int by_rank(const void *a, const void *b)
{
    double x = ((const struct candidate *)a)->rank;
    double y = ((const struct candidate *)b)->rank;
    return (x < y) - (x > y);
}

/* Chance spreads the load; the weight lets emptier servers catch up, and no claim buys more. */
static double rank_of(const struct presence *server)
{
    double free_share =
        (double)server->free_bytes / ((double)server->free_bytes + (double)server->used_bytes + 1);
    return free_share * random_below(UINT32_MAX);
}

static status gather(struct call *call, const json_t *avoid, struct candidates *candidates)
{
    struct presence *server;

    TAILQ_FOREACH (server, &call->manager->presences, next) {
        if (!presence_is_up(server) || is_avoided(avoid, server->name))
            continue;
        TRY(ARRAY_GROW(candidates->items, candidates->count));
        candidates->items[candidates->count++] = (struct candidate){server, rank_of(server)};
    }
    if (candidates->count > 0)
        qsort(candidates->items, candidates->count, sizeof *candidates->items, by_rank);
    return OK;
}

static bool shares_domain(struct presence *const *group, unsigned count,
                          const struct presence *server)
{
    for (unsigned i = 0; i < count; i++) {
        if (strcmp(group[i]->domain, server->domain) == 0)
            return true;
    }
    return false;
}

/* Fills the groups in turn with servers that have `room`. Returns how many lanes the poorest got.
 */
static unsigned fill(struct candidates *candidates, struct shape shape, uint64_t room,
                     struct presence **lanes)
{
    unsigned width = layout_width(shape.layout);
    unsigned least = width;

    for (size_t i = 0; i < candidates->count; i++)
        candidates->items[i].taken = false;
    for (struct presence **group = lanes; group < lanes + shape_lanes(shape); group += width) {
        unsigned filled = 0;
        for (size_t i = 0; i < candidates->count && filled < width; i++) {
            struct candidate *candidate = &candidates->items[i];
            if (candidate->taken || candidate->server->free_bytes < room ||
                shares_domain(group, filled, candidate->server))
                continue;
            candidate->taken = true;
            group[filled++] = candidate->server;
        }
        least = MIN(least, filled);
        while (filled < width)
            group[filled++] = NULL;
    }
    return least;
}

static status explain(struct candidates *candidates, struct layout layout, uint64_t room)
{
    struct presence *lanes[LANES_MAX];
    unsigned up = fill(candidates, (struct shape){layout, 1}, 0, lanes);

    if (up >= layout_quorum(layout))
        return fail(OVER_LIMIT, "%s needs %u disk servers with %s free each, and too few have that",
                    layout_text(layout).text, layout_quorum(layout), size_text(room).text);
    return fail(UNAVAILABLE,
                "a write with %s needs disk servers in %u failure domains, and %u can be used now",
                layout_text(layout).text, layout_quorum(layout), up);
}

status place_segment(struct call *call, const struct dataset *set, uint32_t runs,
                     const json_t *avoid, struct segment *segment)
{
    AUTO(candidates_free) struct candidates candidates = {0};
    struct presence *lanes[LANES_MAX] = {0};
    struct layout layout = set->layout;
    unsigned width = layout_width(layout);
    uint32_t limit;

    TRY(gather(call, avoid, &candidates));
    uint64_t useful = divide_up(segment->bytes, (uint64_t)set->block_size * layout.data);
    uint64_t possible = MIN(DATA_LANES_MAX / (unsigned)layout.data, LANES_MAX / width);
    segment->shape = (struct shape){layout, (uint8_t)MIN(useful, possible)};
    for (;; segment->shape.groups--) {
        bool last = segment->shape.groups == 1;
        limit = shape_lane_limit(segment->shape, segment->bytes, runs, set->block_size);
        if (fill(&candidates, segment->shape, limit + SPARE_BYTES, lanes) >=
            (last ? layout_quorum(layout) : width))
            break;
        if (last)
            return explain(&candidates, layout, limit + SPARE_BYTES);
    }

    for (unsigned lane = 0; lane < shape_lanes(segment->shape); lane++) {
        TEXT_COPY(segment->disks[lane], lanes[lane] ? lanes[lane]->name : "");
        segment->lengths[lane] = limit;
        if (lanes[lane])
            lanes[lane]->free_bytes -= limit; /* until its next heartbeat knows better */
    }
    return OK;
}
