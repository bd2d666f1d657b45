/* What a link adds to the trace: its servers' moments, and the state of its connection. */
#include "libclient/engine/link_private.h"

#include "common/system/clock.h"

uint64_t request_trace_begin(const struct request *request)
{
    static const char *const kinds[] = {
        [DISK_READ] = "read", [DISK_WRITE] = "write", [DISK_SEAL] = "seal"};

    if (request->message.op == DISK_ABANDON)
        return 0;
    uint64_t lifeline = trace_begin(
        request->message.priority == PRIORITY_LOW ? "cache" : kinds[request->message.op],
        request->link->name, request->message.length);
    trace_stage_at(lifeline, STAGE_ENCRYPTING, NULL, request->encrypting_since);
    return lifeline;
}

void request_trace_reply(const struct request *request, const struct disk_reply *reply)
{
    static const enum stage stages[MOMENT_COUNT] = {STAGE_ARRIVED,    STAGE_ADMITTED,
                                                    STAGE_DISK_BEGAN, STAGE_DISK_ENDED,
                                                    STAGE_SEND_BEGAN, STAGE_SEND_ENDED};

    if (!reply->traced || reply->stale)
        return;
    /* After datagrams, the reply comes too late to compare clocks by. */
    if (!request->message.by_datagram)
        trace_stage(request->lifeline, STAGE_ANSWERED);
    struct wire *wire = &request->link->wire;
    bool is_long = reply->code == OK && disk_reply_has_body(&request->message) &&
                   !disk_reply_has_trailer(&request->message);
    for (size_t i = 0; i < MOMENT_COUNT; i++) {
        bool syncs = request->message.op == DISK_SEAL && (i == WORK_BEGAN || i == WORK_ENDED);
        trace_stage_at(is_long && i == SEND_ENDED ? wire->long_body : request->lifeline,
                       syncs ? STAGE_SYNC_BEGAN + (i == WORK_ENDED) : stages[i],
                       request->link->name, reply->moments[i]);
    }
    wire->long_body = is_long ? request->lifeline : wire->long_body;
    wire->their_retransmissions = reply->retransmissions;
}

void link_trace(struct link *link, int64_t now)
{
    struct wire *wire = &link->wire;

    if (!trace_is_on() || !wire->shaken || now < wire->sample_at)
        return;
    struct net_state state = net_state(channel_fd(wire->channel));
    trace_line("tcp", NULL, clock_nanoseconds(), "%s; %u; %u; %u;", link->name, state.round_trip,
               state.retransmissions - wire->ours_logged,
               wire->their_retransmissions - wire->theirs_logged);
    wire->ours_logged = state.retransmissions;
    wire->theirs_logged = wire->their_retransmissions;
    wire->sample_at = now + TRACE_SAMPLE_EVERY;
    trace_sample();
}
