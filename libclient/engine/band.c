/* Gathering blocks into a band, and running its groups' fetches until all are open. */
#include "libclient/engine/band.h"

#include "common/system/clock.h"
#include "libclient/engine/fetch.h"

enum {
    BAND_BLOCKS_MAX = 1024,
    BAND_REACH_MAX = (1 << 20) + (64 << 10), /* a mebibyte of each lane, with its tags */
    BAND_COST_MAX = 4 * BAND_REACH_MAX,
    BAND_GAP_MAX = 64 << 10, /* reading this much in passing is cheaper than another request */
    TICK = 20,
};

static void clean_up(struct transfer *transfer)
{
    struct band *band = CONTAINER_OF(transfer, struct band, transfer);

    event_del(&band->ticker);
    band->ended_at = clock_nanoseconds();
    for (unsigned group = 0; group < band->segment->shape.groups; group++)
        fetch_drop(&band->fetches[group]);
}

void band_review(struct band *band, status result)
{
    for (unsigned group = 0; result == OK && group < band->segment->shape.groups; group++) {
        if (!band->fetches[group].done)
            return;
    }
    transfer_end(&band->transfer, result);
}

static void step_all(struct band *band, status (*step)(struct fetch *fetch))
{
    status result = OK;
    for (unsigned group = 0; result == OK && group < band->segment->shape.groups; group++)
        result = step(&band->fetches[group]);
    band_review(band, result);
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct band *band = argument;

    (void)fd, (void)what;
    ignore(timer_set(&band->ticker, links_tick(band->transfer.worker, TICK))); /* or as before */
    step_all(band, fetch_tick);
}

void band_flush(struct band *band)
{
    band->flushed = true;
    if (band->transfer.phase != PHASE_DONE)
        step_all(band, fetch_tick);
}

static void begin(struct transfer *transfer)
{
    struct band *band = CONTAINER_OF(transfer, struct band, transfer);

    event_assign(&band->ticker, transfer->worker->loop.base, -1, EV_PERSIST, on_tick, band);
    status result = timer_set(&band->ticker, links_tick(transfer->worker, TICK));
    if (result == OK)
        step_all(band, fetch_attempt);
    else
        transfer_end(transfer, result);
}

status band_new(struct plan *plan, struct plan_segment *segment, struct band **band)
{
    AUTO(band_free) struct band *made = calloc(1, sizeof *made);
    if (!made || !(made->fetches = calloc(segment->shape.groups, sizeof *made->fetches)))
        return fail_memory();

    made->transfer.begin = begin;
    made->transfer.clean_up = clean_up;
    made->plan = plan_hold(plan);
    made->segment = segment;
    for (unsigned group = 0; group < segment->shape.groups; group++) {
        made->fetches[group].band = made;
        made->fetches[group].first_lane = group * layout_width(segment->shape.layout);
    }
    *band = TAKE(made);
    return OK;
}

void band_free(struct band **band)
{
    struct band *gone = TAKE(*band);
    if (!gone)
        return;
    transfer_cancel(&gone->transfer);
    for (size_t i = 0; i < gone->block_count; i++)
        chunk_release(&gone->blocks[i].chunk);
    plan_release(&gone->plan);
    free(gone->blocks);
    free(gone->fetches);
    free(gone);
}

size_t band_cost(const struct band *band)
{
    size_t cost = 0;
    for (unsigned lane = 0; lane < shape_lanes(band->segment->shape); lane++)
        cost += band->lanes[lane].to - band->lanes[lane].from;
    return cost;
}

bool band_fits(const struct band *band, const struct plan_segment *segment, struct place place)
{
    if (segment != band->segment || band->block_count == BAND_BLOCKS_MAX ||
        band_cost(band) + place.length > BAND_COST_MAX)
        return false;

    struct reach before = band->lanes[place.lane];
    struct reach after = reach_with(before, place);
    uint32_t growth = after.to - after.from - (before.to - before.from);
    /* Blocks are opened in place, so no two may share a byte. */
    if (growth < place.length || growth > place.length + BAND_GAP_MAX)
        return false;

    /* A rebuild reads, of every lane, what any lane of the group needs. */
    unsigned width = layout_width(segment->shape.layout);
    for (unsigned lane = place.lane - place.lane % width, i = 0; i < width; i++) {
        struct reach other = band->lanes[lane + i];
        if (other.to > 0)
            after = reach_with(after, (struct place){0, other.from, other.to - other.from});
    }
    return after.to - after.from <= MAX((uint32_t)BAND_REACH_MAX, place.length);
}

size_t band_find(const struct band *band, struct block_name name, struct place place)
{
    /* A chunk is checked for each place that it stands in. */
    for (size_t i = band->block_count;
         !name.leaf && i-- > 0 && band->block_count - i <= DATA_LANES_MAX;) {
        const struct band_block *block = &band->blocks[i];
        if (block->place.lane == place.lane && block->place.offset == place.offset &&
            block->place.length == place.length && block->name.offset == name.offset)
            return i;
    }
    return band->block_count;
}

status band_add(struct band *band, struct block_name name, struct place place)
{
    TRY(ARRAY_GROW(band->blocks, band->block_count));
    band->blocks[band->block_count++] = (struct band_block){name, place};
    band->lanes[place.lane] = reach_with(band->lanes[place.lane], place);
    return OK;
}

void band_trace(const struct band *band, enum stage stage, int64_t nanoseconds)
{
    for (size_t lane = 0; band && trace_is_on() && lane < LANES_MAX; lane++) {
        if (band->lifelines[lane] != 0)
            trace_stage_at(band->lifelines[lane], stage, NULL,
                           nanoseconds ? nanoseconds : clock_nanoseconds());
    }
}
