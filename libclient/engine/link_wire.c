/* Moving a link's requests out and their replies in, without ever waiting. */
#include "common/system/clock.h"
#include "libclient/engine/link_private.h"

enum { STEPS_A_TURN = 16, HEADERS_AT_ONCE = 16 << 10, QUEUE_TIME_MAX = 10 * MINUTE };

static status queue_message(struct wire *wire, const struct disk_request *message)
{
    AUTO(buffer_free) struct buffer frame = {0};
    disk_request_encode(&frame, message);
    TRY(buffer_status(&frame));
    return channel_queue_frame(wire->channel, buffer_span(&frame));
}

/* Picks the token as late as this, so that a queued request leaves with the newest. */
static status show_token(struct wire *wire, struct request *request, bool *ageing)
{
    const struct plan_server *server = request->server;
    struct disk_request *message = &request->message;

    LOCKED(&request->plan->lock);
    *ageing = clock_steady() >= request->plan->renew_at;
    request->generation = request->plan->generation;
    message->inside_tls = server->inside_tls;
    for (message->slot = 0; message->slot < DISK_TOKEN_SLOTS; message->slot++) {
        if (SAME(wire->slots[message->slot], server->token_id))
            return OK;
    }
    message->slot = (uint8_t)(wire->next_slot++ % DISK_TOKEN_SLOTS);
    wire->slots[message->slot] = server->token_id;
    return queue_message(
        wire, &(struct disk_request){DISK_TOKEN, message->slot, buffer_span(&server->token)});
}

static status begin_request(struct link *link, struct request *request)
{
    struct wire *wire = &link->wire;
    struct disk_request *message = &request->message;
    struct span body = {request->body, message->length};
    bool ageing;

    if (message->op == DISK_ABANDON) {
        TRY(queue_message(wire, message));
        request_cancel(&request);
        return OK;
    }
    if (message->by_datagram && !wire->antenna)
        TRY(antenna_open(link));
    TRY(show_token(wire, request, &ageing));
    if (ageing)
        plan_renew(request->plan, request->generation);
    message->id = wire->next_id++ % DISK_STILL_WAITING;
    if (disk_op_has_body(message->op))
        TRY(channel_tag_body(wire->channel, body, message->body_tag));
    TRY(queue_message(wire, message));
    request_move(request, REQUEST_SENT);
    trace_stage(request->lifeline, STAGE_SENT);
    if (link->waiting_since == 0)
        link->waiting_since = clock_steady();

    if (!disk_op_has_body(message->op))
        return OK;
    if (message->inside_tls)
        return channel_queue_body(wire->channel, body);
    wire->sending = chunk_hold(request->chunk);
    wire->body = body;
    wire->sent = 0;
    return OK;
}

static bool has_output(const struct link *link)
{
    return link->wire.sending || link->wire.flush_wanted ||
           channel_queued(link->wire.channel) > 0 || !TAILQ_EMPTY(&link->lists[REQUEST_QUEUED]);
}

static status send_some(struct link *link, bool *moved)
{
    struct wire *wire = &link->wire;
    struct request *request;

    if (wire->flush_wanted && !wire->sending) {
        wire->flush_wanted = false;
        TRY(queue_message(wire, &(struct disk_request){DISK_FLUSH}));
    }
    while (!wire->sending && channel_queued(wire->channel) < HEADERS_AT_ONCE &&
           (request = TAILQ_FIRST(&link->lists[REQUEST_QUEUED])))
        TRY(begin_request(link, request));
    if (!wire->sending || wire->sent == 0) {
        TRY(channel_flush(wire->channel, wire->sending != NULL));
        *moved = channel_queued(wire->channel) == 0;
        if (!*moved || !wire->sending)
            return OK;
    }
    TRY(channel_send_body(wire->channel, wire->body, &wire->sent));
    *moved = wire->sent == wire->body.length;
    if (*moved)
        chunk_release(&wire->sending);
    return OK;
}

static void heard(struct link *link)
{
    link->waiting_since =
        TAILQ_EMPTY(&link->lists[REQUEST_SENT]) && !has_output(link) ? 0 : clock_steady();
}

static status receive_trailer(struct link *link, bool *moved)
{
    struct reader in = {0};

    TRY(channel_receive_frame(link->wire.channel, sizeof(uint64_t), &in.rest, moved));
    if (*moved)
        trace_stage_at(link->wire.receiving->lifeline, STAGE_SEND_ENDED, link->name,
                       (int64_t)reader_u64(&in));
    return OK;
}

static status receive_body(struct link *link, bool *moved)
{
    struct wire *wire = &link->wire;
    struct request *request = wire->receiving;
    size_t before = wire->received;

    if (before < request->message.length)
        TRY(channel_receive_body(wire->channel, request->message.inside_tls, request->body,
                                 request->message.length, &wire->received));
    *moved = wire->received == request->message.length;
    if (*moved && wire->trailer_owed)
        TRY(receive_trailer(link, moved));
    if (*moved)
        request_answer(TAKE(wire->receiving),
                       &(struct disk_reply){.code = OK, .cached = request->cached});
    if (wire->received > before)
        heard(link);
    return OK;
}

static status receive_reply(struct link *link, bool *moved)
{
    struct wire *wire = &link->wire;
    struct request *request;
    struct disk_reply reply;
    struct span frame;

    TRY(channel_receive_frame(wire->channel, DISK_MESSAGE_MAX, &frame, moved));
    if (!*moved)
        return OK;
    TRY(disk_reply_decode(frame, &reply));
    if (reply.id == DISK_STILL_WAITING) {
        request = TAILQ_FIRST(&link->lists[REQUEST_SENT]);
        if (request && clock_steady() - request->submitted < QUEUE_TIME_MAX)
            heard(link);
        return OK;
    }
    TAILQ_FOREACH (request, &link->lists[REQUEST_SENT], next) {
        if (request->message.id == reply.id)
            break;
    }
    if (!request)
        return fail(INVALID, "it answered a request that was not made");

    if (request->missing_at != 0)
        return fail(INVALID, "it answered a request twice");
    if (request->message.by_datagram)
        antenna_receive(link);
    request_trace_reply(request, &reply);
    if (reply.code == OK && disk_reply_has_body(&request->message)) {
        wire->trailer_owed = reply.traced && disk_reply_has_trailer(&request->message);
        request->cached = reply.cached;
        /* Only now, so that a silent server pins no memory and the buffer is a warm one. */
        TRY(chunk_new(&link->worker->engine->pool, MAX(request->room, request->message.length),
                      &request->chunk));
        request->body = request->chunk->data;
        wire->receiving = request;
        wire->received = 0;
        return OK;
    }
    if (reply.code == OK && request->message.op == DISK_SEAL) {
        struct reader in = {reply.detail};
        reader_copy(&in, &request->receipt, sizeof request->receipt);
        TRY(reader_finish(&in, "receipt"));
    }
    request_answer(request, &reply);
    heard(link);
    return OK;
}

status wire_send(struct link *link)
{
    bool moved = true;

    for (unsigned i = 0; moved && i < STEPS_A_TURN && has_output(link); i++)
        TRY(send_some(link, &moved));
    return watch_set(&link->wire.watch, true, has_output(link));
}

static void note_round_trip(const struct link *link)
{
    struct engine *engine = link->worker->engine;
    int64_t round_trip = net_round_trip(channel_fd(link->wire.channel));

    LOCKED(&engine->lock);
    engine->round_trip = MAX((int64_t)engine->round_trip, round_trip);
}

status wire_serve(struct link *link)
{
    struct wire *wire = &link->wire;

    if (!wire->shaken) {
        TRY(channel_handshake(wire->channel, &wire->shaken));
        if (!wire->shaken)
            return watch_set(&wire->watch, true, channel_queued(wire->channel) > 0);
        heard(link);
        note_round_trip(link);
        net_expect_bulk(channel_fd(wire->channel));
    }

    TRY(wire_send(link));
    /* One body a turn: the lanes of a band then arrive together, and its buffers are soon free. */
    bool moved = true;
    for (unsigned i = 0; moved && i < STEPS_A_TURN && !wire->receiving; i++)
        TRY(receive_reply(link, &moved));
    if (wire->receiving)
        TRY(receive_body(link, &moved));

    if (TAILQ_EMPTY(&link->lists[REQUEST_SENT]) && !has_output(link))
        link->waiting_since = 0;
    if (channel_has_input(wire->channel))
        watch_poke(&wire->watch);
    return watch_set(&wire->watch, true, has_output(link));
}
