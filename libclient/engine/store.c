/* Driving a segment's write: keep the window full, then seal every lane and check its receipt. */
#include "libclient/engine/store.h"

enum { INDEX_VERSION = 1, TURN_BYTES = 1 << 20 };

static void on_answer(struct request *request, status result);

status store_send(struct store *store, struct disk_request message, struct chunk *chunk,
                  uint8_t *body)
{
    const struct plan_segment *segment = store_segment(store);
    struct request wanted = {message,
                             store->plan,
                             segment->servers[message.shard.lane],
                             chunk,
                             body,
                             .done = on_answer,
                             .owner = store,
                             .encrypting_since = message.op == DISK_WRITE ? store->block_began : 0};

    if (!wanted.server || store->lanes[message.shard.lane].failed)
        return OK;
    wanted.message.shard.segment = segment->id;
    TRY(link_submit(store->transfer.worker, &wanted, NULL));
    store->unanswered++;
    store->unanswered_bytes += message.length;
    return OK;
}

/* Every shard of a group carries this, so it outlives any m of them. See docs/formats.md. */
static status encode_index(const struct store *store, unsigned group, struct buffer *out)
{
    struct layout layout = store_segment(store)->shape.layout;

    buffer_put_u8(out, INDEX_VERSION);
    for (unsigned i = 0; i < layout_width(layout); i++)
        buffer_put_u32(out, store->lanes[group * layout_width(layout) + i].length);
    TRY(buffer_status(&store->groups[group].tags));
    buffer_put_sized(out, buffer_span(&store->groups[group].tags));
    buffer_put_u32(out, (uint32_t)store->piece_count);
    for (size_t i = 0; i < store->piece_count; i++)
        run_encode(out, &store->pieces[i].run);
    TRY(buffer_status(out));
    return out->length <= DISK_BODY_MAX ? OK : fail(FAILED, "a segment's index is too large");
}

static status seal_group(struct store *store, unsigned group)
{
    AUTO(buffer_free) struct buffer index = {0};
    AUTO(chunk_release) struct chunk *chunk = NULL;
    struct shape shape = store_segment(store)->shape;

    TRY(encode_index(store, group, &index));
    TRY(chunk_new(&store->transfer.worker->engine->pool, index.length, &chunk));
    memcpy(chunk->data, index.data, index.length);
    store->groups[group].index_length = (uint32_t)index.length;
    store->groups[group].index = index_digest(buffer_span(&index));

    for (unsigned i = 0; i < layout_width(shape.layout); i++) {
        unsigned lane = group * layout_width(shape.layout) + i;
        struct disk_request message = {DISK_SEAL, .shard.lane = (uint8_t)lane,
                                       .offset = store->lanes[lane].length,
                                       .length = (uint32_t)index.length, .shape = shape};
        TRY(store_send(store, message, chunk, chunk->data));
    }
    return OK;
}

/* How long the next block must wait. If not at all, it is paid for. */
static int64_t delay_of_block(struct store *store)
{
    const struct run *run = &store->pieces[store->piece].run;
    uint64_t rate = store->plan->rate;

    if (rate == 0)
        return 0;
    int64_t now = clock_steady();
    LOCKED(&store->pace->lock);
    int64_t delay = pace_delay(&store->pace->pace, now);
    if (delay == 0)
        pace_charge(&store->pace->pace, now, MIN(run->block_size, run->length), rate);
    return delay;
}

static status produce(struct store *store)
{
    /* A turn is short, so that its cells leave while they are in the cache. */
    uint64_t turn_end = store->bytes_done + TURN_BYTES;

    while (store->piece < store->piece_count && store->unanswered_bytes < store->window) {
        if (store->bytes_done >= turn_end) {
            event_active(&store->resume, EV_TIMEOUT, 0);
            return OK;
        }
        int64_t delay = delay_of_block(store);
        if (delay > 0)
            return timer_set(&store->resume, delay);
        TRY(cells_add_block(store));
    }
    if (store->piece == store->piece_count && !store->flushed) {
        store->flushed = true;
        TRY(cells_flush(store));
        transfer_rest(&store->transfer);
    }
    if (store->flushed && store->unanswered == 0 && !store->sealing) {
        store->sealing = true;
        for (unsigned group = 0; group < store_segment(store)->shape.groups; group++)
            TRY(seal_group(store, group));
    }
    return OK;
}

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct store *store = argument;

    (void)fd, (void)what;
    status result = produce(store);
    if (result != OK || (store->sealing && store->unanswered == 0))
        transfer_end(&store->transfer, result);
}

static status check_quorum(struct store *store, unsigned lane)
{
    const struct plan_segment *segment = store_segment(store);
    unsigned width = layout_width(segment->shape.layout);
    unsigned alive = 0;

    for (unsigned i = lane - lane % width, end = i + width; i < end; i++)
        alive += segment->servers[i] && !store->lanes[i].failed;
    store->below_quorum = alive < layout_quorum(segment->shape.layout);
    return store->below_quorum ? error_raise(&store->lane_error) : OK;
}

static status fail_lane(struct store *store, unsigned lane, status result)
{
    /* A server's own trouble, whatever it calls it, is worth a try elsewhere. */
    error_keep(&store->lane_error, result == OVER_LIMIT ? OVER_LIMIT : UNAVAILABLE);
    {
        LOCKED(&store->plan->lock);
        TRY(error_raise(&store->plan->failure));
    }
    store->lanes[lane].failed = true;
    return check_quorum(store, lane);
}

/* The manager checks it too, but would refuse the whole segment for one false receipt. */
static status take_receipt(struct store *store, const struct request *request)
{
    unsigned lane = request->message.shard.lane;
    struct receipt receipt = {
        store->plan->renewer->manager, request->server->key, request->message.shard,
        store->lanes[lane].length,
        store->groups[lane / layout_width(request->message.shape.layout)].index};

    if (!receipt_holds(&receipt, &request->receipt))
        return fail(UNAVAILABLE, "%s: its receipt is false", request->server->name);
    store->lanes[lane].receipt = request->receipt;
    store->lanes[lane].durable = true;
    return OK;
}

static void on_answer(struct request *request, status result)
{
    struct store *store = request->owner;

    store->unanswered--;
    store->unanswered_bytes -= request->message.length;
    if (result == OK && request->message.op == DISK_SEAL)
        result = take_receipt(store, request);
    if (result != OK)
        result = fail_lane(store, request->message.shard.lane, result);
    if (result == OK)
        event_active(&store->resume, EV_TIMEOUT, 0);
    else
        transfer_end(&store->transfer, result);
}

static void clean_up(struct transfer *transfer)
{
    struct store *store = CONTAINER_OF(transfer, struct store, transfer);
    const struct plan_segment *segment = store_segment(store);

    event_del(&store->resume);
    requests_cancel_all(transfer->worker, store);
    for (unsigned lane = 0; lane < shape_lanes(segment->shape); lane++) {
        struct request abandon = {{DISK_ABANDON, .shard = {segment->id, (uint8_t)lane}},
                                  store->plan,
                                  segment->servers[lane]};
        chunk_release(&store->lanes[lane].chunk);
        /* If this cannot be sent, the draft goes with the connection. */
        if (abandon.server && !store->lanes[lane].durable)
            ignore(link_submit(transfer->worker, &abandon, NULL));
    }
    for (unsigned group = 0; group < segment->shape.groups; group++)
        buffer_free(&store->groups[group].tags);
}

static void begin(struct transfer *transfer)
{
    struct store *store = CONTAINER_OF(transfer, struct store, transfer);

    coder_for_parity(&store->coder, store_segment(store)->shape.layout);
    event_assign(&store->resume, transfer->worker->loop.base, -1, 0, on_resume, store);
    event_active(&store->resume, EV_TIMEOUT, 0);
}

status store_start(struct engine *engine, struct store *store)
{
    if (store->plan->segment_count != 1)
        return fail(FAILED, "the manager's plan for a write does not have one segment");
    store->transfer.begin = begin;
    store->transfer.clean_up = clean_up;
    return transfer_start(engine, &store->transfer);
}

status store_put_receipts(const struct store *store, json_t *request)
{
    struct shape shape = store_segment(store)->shape;
    json_t *groups = message_array(request, "groups");
    const struct store_lane *lane = store->lanes;

    for (unsigned group = 0; group < shape.groups; group++) {
        json_t *message = message_append(groups);
        json_t *lanes = message_array(message, "lanes");
        TRY(MESSAGE_PUT(message, {"index", VAL_RAW(store->groups[group].index)},
                        {"index_length", VAL(store->groups[group].index_length)}));
        for (unsigned i = 0; i < layout_width(shape.layout); i++, lane++) {
            json_t *one = message_append(lanes);
            TRY(MESSAGE_PUT(one, {"length", VAL(lane->length)}));
            if (lane->durable)
                TRY(MESSAGE_PUT(one, {"receipt", VAL_RAW(lane->receipt)}));
        }
    }
    return OK;
}

void store_clear(struct store *store)
{
    transfer_cancel(&store->transfer);
    plan_release(&store->plan);
    WIPE(store->check_key);
}
