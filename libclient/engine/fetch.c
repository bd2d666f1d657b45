/* Reading the chosen lanes, rebuilding those that are missing, and opening the blocks. */
#include "libclient/engine/fetch.h"

#include "common/base/text.h"
#include "common/format/erasure.h"
#include "common/system/clock.h"

/* How long, and how often, a server that has served this session is waited for. */
enum { RESTART_WITHIN = 15 * SECOND, RETRY_PAUSE = 200 };

static struct layout layout_of(const struct fetch *fetch)
{
    return fetch->band->segment->shape.layout;
}

/* The block's lane within this group, or -1 if it is another group's or open already. */
static int awaited_lane(const struct fetch *fetch, const struct band_block *block)
{
    unsigned lane = block->place.lane - fetch->first_lane;
    return block->plain || lane >= layout_width(layout_of(fetch)) ? -1 : (int)lane;
}

void fetch_drop(struct fetch *fetch)
{
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        request_cancel(&fetch->requests[i]);
        chunk_release(&fetch->chunks[i]);
    }
}

static bool is_pending(const struct fetch *fetch)
{
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        if (fetch->requests[i])
            return true;
    }
    return false;
}

/* Opens the awaited blocks of a lane, whose bytes from `from` on are in `chunk`. */
static status open_lane(struct fetch *fetch, unsigned lane, struct chunk *chunk, uint32_t from)
{
    struct band *band = fetch->band;
    uint32_t suspects = fetch->rebuilding ? fetch->chosen : 1U << lane;

    for (struct band_block *block = band->blocks; block < band->blocks + band->block_count;
         block++) {
        if (awaited_lane(fetch, block) != (int)lane)
            continue;
        uint8_t *bytes = chunk->data + (block->place.offset - from);
        status result = block_open(block->name, bytes, block->place.length);
        if (result == OK) {
            block->plain = bytes;
            block->chunk = chunk_hold(chunk);
            continue;
        }
        if (result != DAMAGED)
            return result;
        TEXT_COPY(fetch->cause, block->name.leaf ? "a chunk is not what its address says"
                                                 : "a block fails authentication");
        fetch->searching |= fetch->rebuilding && layout_of(fetch).data > 1;
        fetch->false_lanes |= suspects;
        fetch->doubted |= fetch->false_lanes;
        band->segment->found_false = true;
    }
    return OK;
}

static status rebuild(struct fetch *fetch, uint32_t missing)
{
    struct chunk_pool *pool = &fetch->band->transfer.worker->engine->pool;
    const uint32_t *lengths = fetch->band->segment->lengths + fetch->first_lane;
    uint32_t length = fetch->reach.to - fetch->reach.from;
    uint8_t *inputs[DATA_LANES_MAX];
    uint8_t *outputs[DATA_LANES_MAX];
    unsigned input_count = 0;
    unsigned output_count = 0;
    struct coder coder;

    TRY(coder_for_rebuild(&coder, layout_of(fetch), fetch->chosen, missing));
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        if (!((fetch->chosen | missing) >> i & 1))
            continue;
        if (!fetch->chunks[i])
            TRY(chunk_new(pool, length, &fetch->chunks[i]));
        uint8_t *bytes = fetch->chunks[i]->data;
        if (missing >> i & 1) {
            outputs[output_count++] = bytes;
            continue;
        }
        uint32_t stored =
            MAX(MIN(lengths[i], fetch->reach.to), fetch->reach.from) - fetch->reach.from;
        memset(bytes + stored, 0, length - stored);
        inputs[input_count++] = bytes;
    }
    coder_run(&coder, length, inputs, outputs);
    return OK;
}

static status open_rebuilt(struct fetch *fetch)
{
    uint32_t missing = fetch->needed & ~fetch->chosen;

    if (layout_of(fetch).data == 1)
        return open_lane(fetch, 0, fetch->chunks[__builtin_ctz(fetch->chosen)], fetch->reach.from);
    if (missing != 0)
        TRY(rebuild(fetch, missing));
    for (unsigned i = 0; i < DATA_LANES_MAX; i++) {
        if (fetch->needed >> i & 1)
            TRY(open_lane(fetch, i, fetch->chunks[i], fetch->reach.from));
    }
    return OK;
}

static status drop_band(struct fetch *fetch, status result)
{
    fetch->band->dropped = true;
    return result;
}

static status take_failure(struct fetch *fetch, unsigned lane, status result)
{
    struct plan *plan = fetch->band->plan;

    TEXT_COPY(fetch->cause, error_text());
    {
        LOCKED(&plan->lock);
        TRY(error_raise(&plan->failure)); /* the manager's refusal holds at every server */
    }
    if (result == NOT_FOUND || result == DAMAGED) {
        fetch->lost |= 1U << lane;
        fetch->band->segment->doubtful |= 1U << (fetch->first_lane + lane);
    } else {
        fetch->unavailable |= 1U << lane;
    }
    fetch->searched = 0; /* the choices are numbered anew */
    return fetch_attempt(fetch);
}

static status take_lane(struct fetch *fetch, unsigned lane, const struct request *request)
{
    fetch->band->server = request->server;
    fetch->band->from_disk |= !request->cached;
    if (fetch->band->priority == PRIORITY_LOW) {
        fetch->done = !is_pending(fetch);
        return OK;
    }
    if (fetch->rebuilding)
        fetch->chunks[lane] = chunk_hold(request->chunk);
    else /* at once, while the bytes are in the cache */
        TRY(open_lane(fetch, lane, request->chunk, request->message.offset));
    if (fetch->rebuilding && !is_pending(fetch))
        TRY(open_rebuilt(fetch));
    trace_stage(request->lifeline, STAGE_DECRYPTED);
    fetch->band->lifelines[fetch->first_lane + lane] = request->lifeline;
    if (is_pending(fetch))
        return OK;
    return fetch_attempt(fetch);
}

static void on_read(struct request *request, status result)
{
    struct fetch *fetch = request->owner;
    unsigned lane = request->message.shard.lane - fetch->first_lane;

    /* A server that flushes what nobody has flushed has failed. */
    bool dropped = request->dropped && (fetch->band->flushed || request->missing_at != 0);

    fetch->requests[lane] = NULL;
    band_review(fetch->band, result == OK ? take_lane(fetch, lane, request)
                             : dropped    ? drop_band(fetch, result)
                                          : take_failure(fetch, lane, result));
}

static status ask(struct fetch *fetch, unsigned i, struct reach reach)
{
    struct plan_segment *segment = fetch->band->segment;
    unsigned lane = fetch->first_lane + i;
    uint32_t to = MIN(reach.to, segment->lengths[lane]);

    if (to <= reach.from)
        return OK;
    struct request wanted = {
        .message = {DISK_READ, .shard = {segment->id, (uint8_t)lane}, .offset = reach.from,
                    .length = to - reach.from, .priority = fetch->band->priority,
                    .by_datagram = fetch->band->by_datagram},
        .plan = fetch->band->plan,
        .server = segment->servers[lane],
        .room = reach.to - reach.from,
        .done = on_read,
        .owner = fetch,
    };
    return link_submit(fetch->band->transfer.worker, &wanted, &fetch->requests[i]);
}

static bool may_be_restarting(const struct fetch *fetch)
{
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        if ((fetch->unavailable >> i & 1) &&
            link_standing(fetch->band->transfer.worker,
                          fetch->band->segment->servers[fetch->first_lane + i])
                .has_served)
            return true;
    }
    return false;
}

static status give_up(struct fetch *fetch)
{
    struct layout layout = layout_of(fetch);
    int64_t now = clock_steady();
    const char *cause = *fetch->cause ? fetch->cause : "its shards lie on no server";

    if (fetch->unavailable == 0 || __builtin_popcount(fetch->lost) > layout.parity)
        return fail(DAMAGED, "the data is damaged beyond what %s can mend (%s)",
                    layout_text(layout).text, cause);
    if (fetch->give_up_at == 0)
        fetch->give_up_at = now + RESTART_WITHIN;
    if (now >= fetch->give_up_at || !may_be_restarting(fetch))
        return fail(UNAVAILABLE, "too few disk servers can be reached to read the data (%s)",
                    cause);
    fetch->retry_at = now + RETRY_PAUSE;
    return OK;
}

status fetch_attempt(struct fetch *fetch)
{
    const struct band *band = fetch->band;
    struct reach lanes[GROUP_LANES_MAX] = {0};

    fetch_drop(fetch);
    fetch->needed = 0;
    fetch->reach = (struct reach){0};
    for (const struct band_block *block = band->blocks; block < band->blocks + band->block_count;
         block++) {
        int lane = awaited_lane(fetch, block);
        if (lane < 0)
            continue;
        fetch->needed |= 1U << lane;
        lanes[lane] = reach_with(lanes[lane], block->place);
        fetch->reach = reach_with(fetch->reach, block->place);
    }
    fetch->done = fetch->needed == 0;
    if (fetch->done)
        return OK;
    if (band->flushed)
        return drop_band(fetch, fail(UNAVAILABLE, "it was flushed"));
    if (!fetch_choose(fetch))
        return give_up(fetch);
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        if (fetch->chosen >> i & 1)
            TRY(ask(fetch, i, fetch->rebuilding ? fetch->reach : lanes[i]));
    }
    /* Blank lanes alone rebuild only zeros, which no block is. */
    return is_pending(fetch) ? OK : fail(DAMAGED, "the plan's lanes are too short for its blocks");
}

static bool is_with_the_servers(const struct fetch *fetch)
{
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        const struct request *request = fetch->requests[i];
        if (request && (request->state != REQUEST_SENT || request_is_late(request)))
            return false;
    }
    return is_pending(fetch);
}

status fetch_tick(struct fetch *fetch)
{
    if (fetch->band->flushed)
        return fetch->done || is_with_the_servers(fetch) ? OK : fetch_attempt(fetch);
    if (fetch->retry_at != 0 && clock_steady() >= fetch->retry_at) {
        fetch->retry_at = 0;
        fetch->unavailable = fetch->searched = 0;
        return fetch_attempt(fetch);
    }

    uint32_t late = 0;
    for (unsigned i = 0; i < GROUP_LANES_MAX; i++) {
        if (fetch->requests[i] && request_is_late(fetch->requests[i]))
            late |= 1U << i;
    }
    fetch->doubted |= late;
    /* A doubt is never lifted, so a fetch turns away from each lane at most once. */
    return late != 0 && !fetch->searching && fetch_has_sound_choice(fetch) ? fetch_attempt(fetch)
                                                                           : OK;
}
