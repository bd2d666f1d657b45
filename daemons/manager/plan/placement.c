/* Placement: as wide as the data can use, across failure domains, within what was agreed. */
#include "daemons/manager/plan/placement.h"

#include "common/base/text.h"
#include "common/config/quantity.h"

/* With both domains and labels to keep apart, one unlucky choice can block a group. */
enum { ORDERS_TRIED = 8 };

static bool is_ready(const struct site *site, uint64_t need)
{
    return site->up && !site->avoided && site->room >= need;
}

/* One that is down is taken to have room. */
static bool could_be_ready(const struct site *site, uint64_t need)
{
    return !site->up || site->room >= need;
}

static unsigned fill_from(struct sites *sites, size_t start, struct shape shape, site_test *is_fit,
                          uint64_t need, struct site **lanes)
{
    unsigned width = layout_width(shape.layout);
    unsigned least = width;

    for (size_t i = 0; i < sites->count; i++)
        sites->items[i].taken = false;
    for (struct site **group = lanes; group < lanes + shape_lanes(shape); group += width) {
        unsigned filled = 0;
        for (size_t i = 0; i < sites->count && filled < width; i++) {
            struct site *site = &sites->items[(start + i) % sites->count];
            if (site->taken || !is_fit(site, need) || !site_fits_beside(sites, site, group, filled))
                continue;
            /* One that is leaving is a last resort, not a way to be wider. */
            if (site->draining && shape.groups > 1)
                continue;
            site->taken = true;
            group[filled++] = site;
        }
        least = MIN(least, filled);
        while (filled < width)
            group[filled++] = NULL;
    }
    return least;
}

unsigned placement_fill(struct sites *sites, struct shape shape, site_test *is_fit, uint64_t need,
                        struct site **lanes)
{
    for (size_t start = 0;
         sites->spread_count > 0 && start < MIN(sites->count, (size_t)ORDERS_TRIED); start++) {
        if (fill_from(sites, start, shape, is_fit, need, lanes) == layout_width(shape.layout))
            return layout_width(shape.layout);
    }
    return fill_from(sites, 0, shape, is_fit, need, lanes);
}

unsigned placement_most_groups(struct layout layout)
{
    return MIN(DATA_LANES_MAX / (unsigned)layout.data, LANES_MAX / layout_width(layout));
}

/* A server whose labels, or else whose room, leave too few. NULL if enough qualify one by one. */
static const struct site *find_unfit(const struct sites *sites, unsigned width, uint64_t need)
{
    const struct site *barred = NULL;
    const struct site *full = NULL;
    unsigned permitted = 0;
    unsigned fit = 0;

    for (const struct site *site = sites->items; site < sites->items + sites->count; site++) {
        permitted += site->permitted;
        if (!site->permitted)
            barred = site;
        else if (!could_be_ready(site, need))
            full = site;
        else
            fit++;
    }
    return permitted < width ? barred : fit < width ? full : NULL;
}

/* The label that keeps two qualifying servers out of one group, or NULL if none does. */
static const char *find_spread(const struct sites *sites)
{
    const struct site *end = sites->items + sites->count;

    for (const struct site *a = sites->items; a < end; a++) {
        for (const struct site *b = a + 1; a->permitted && b < end; b++) {
            const char *label = b->permitted ? sites_shared_label(sites, a, b) : NULL;
            if (label)
                return label;
        }
    }
    return NULL;
}

static status refuse(const struct sites *sites, struct layout layout, uint64_t need, unsigned found)
{
    const struct site *unfit = find_unfit(sites, layout_width(layout), need);
    const char *spread = find_spread(sites);
    char cause[512];

    if (unfit)
        TRY(text_format(cause, sizeof cause, "at %s, %s", unfit->name, unfit->limit));
    else if (spread)
        TRY(text_format(cause, sizeof cause, "a policy's placement spreads them by \"%s\"",
                        spread));
    else
        TEXT_COPY(cause, "each must be in a failure domain of its own");
    return fail(OVER_LIMIT, "%s needs %u disk server%s that can take %s%s, and %u can: %s",
                layout_text(layout).text, layout_width(layout),
                layout_width(layout) == 1 ? "" : "s", need > 1 ? size_text(need).text : "data",
                need > 1 && layout_width(layout) > 1 ? " each" : "", found, cause);
}

static status check_feasible(struct sites *sites, struct layout layout, uint64_t need)
{
    struct site *lanes[LANES_MAX];
    unsigned found = placement_fill(sites, (struct shape){layout, 1}, could_be_ready, need, lanes);
    return found == layout_width(layout) ? OK : refuse(sites, layout, need, found);
}

status placement_check(struct sites *sites, struct layout layout, uint64_t bytes)
{
    uint64_t lane = divide_up(bytes, layout.data);
    double fitting = 0;

    TRY(check_feasible(sites, layout, MIN(bytes, (uint64_t)1)));
    /* No server holds more than one lane's share of any byte. */
    for (const struct site *site = sites->items; site < sites->items + sites->count; site++)
        fitting += site->permitted ? (double)(site->up ? MIN(site->room, lane) : lane) : 0;
    return fitting >= (double)lane * layout_width(layout) ? OK
                                                          : check_feasible(sites, layout, lane);
}

status place_segment(struct sites *sites, struct placing placing, struct segment *segment)
{
    struct site *lanes[LANES_MAX] = {0};
    struct layout layout = placing.layout;
    uint64_t useful = divide_up(segment->bytes, (uint64_t)placing.block_size * layout.data);
    unsigned most = placing.groups > 0 ? placing.groups : placement_most_groups(layout);
    uint32_t limit;
    unsigned found;

    segment->shape =
        (struct shape){layout, (uint8_t)((placing.uneven ? most : MIN(useful, most)) + 1)};
    do {
        segment->shape.groups--;
        limit = shape_lane_limit(placing.uneven ? (struct shape){{1, 0}, 1} : segment->shape,
                                 segment->bytes, placing.runs, placing.block_size);
        found = placement_fill(sites, segment->shape, is_ready, lane_footprint(limit), lanes);
    } while (found < layout_width(layout) && segment->shape.groups > 1);

    unsigned needed = placing.whole ? layout_width(layout) : layout_quorum(layout);
    if (found < layout_width(layout))
        TRY(check_feasible(sites, layout, lane_footprint(limit)));
    if (found < needed)
        return fail(
            UNAVAILABLE,
            "a write with %s needs disk servers in %u failure domains, and %u can be used now",
            layout_text(layout).text, needed, found);
    for (unsigned lane = 0; lane < shape_lanes(segment->shape); lane++) {
        TEXT_COPY(segment->disks[lane], lanes[lane] ? lanes[lane]->name : "");
        segment->lengths[lane] = limit;
    }
    return OK;
}
