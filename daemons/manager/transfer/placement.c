/* Placement: as wide as the data can use, across failure domains, within policies and agreements.
 */
#include "daemons/manager/transfer/placement.h"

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

static status refuse(const struct sites *sites, struct layout layout, uint64_t need, unsigned found)
{
    char cause[512];
    const struct site *worst = NULL;

    for (const struct site *site = sites->items; site < sites->items + sites->count; site++) {
        if (!site->permitted ? !worst || worst->permitted : !worst && !could_be_ready(site, need))
            worst = site;
    }
    if (worst)
        TRY(text_format(cause, sizeof cause, "at %s, %s", worst->name, worst->limit));
    else if (sites->spread_count > 0)
        TRY(text_format(cause, sizeof cause, "the policy's placement spreads them by \"%s\"",
                        sites->spreads[0]));
    else
        TEXT_COPY(cause, "each must be in a failure domain of its own");
    return fail(OVER_LIMIT, "%s needs %u disk server%s that can take %s each, and %u can: %s",
                layout_text(layout).text, layout_width(layout),
                layout_width(layout) == 1 ? "" : "s", size_text(need).text, found, cause);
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

    segment->shape = (struct shape){layout, (uint8_t)(MIN(useful, most) + 1)};
    do {
        segment->shape.groups--;
        limit = shape_lane_limit(segment->shape, segment->bytes, placing.runs, placing.block_size);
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
