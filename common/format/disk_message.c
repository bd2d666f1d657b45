/* Encoding and decoding the disk server's messages. */
#include "common/format/disk_message.h"

enum { INSIDE_TLS = 1, BY_DATAGRAM = 2, PRIORITY_SHIFT = 2, TO_BE_TRACED = 16, REQUEST_FLAGS = 31 };
enum { STALE = 1, FLUSHED = 2, CACHED = 4, TRACED = 8, REPLY_FLAGS = 15 };

void disk_request_encode(struct buffer *out, const struct disk_request *request)
{
    buffer_put_u8(out, (uint8_t)request->op);
    buffer_put_u8(out, request->slot);
    if (request->op == DISK_TOKEN) {
        buffer_put_sized(out, request->token);
        return;
    }
    if (request->op == DISK_FLUSH)
        return;
    buffer_put_u32(out, request->id);
    buffer_put_u8(out,
                  (uint8_t)(request->inside_tls * INSIDE_TLS | request->by_datagram * BY_DATAGRAM |
                            request->priority << PRIORITY_SHIFT | request->traced * TO_BE_TRACED));
    buffer_put(out, SPAN_OF(request->shard.segment));
    buffer_put_u8(out, request->shard.lane);
    buffer_put_u32(out, request->offset);
    buffer_put_u32(out, request->length);
    if (disk_op_has_body(request->op))
        buffer_put(out, SPAN_OF(request->body_tag));
    if (request->op == DISK_SEAL) {
        buffer_put_u8(out, request->shape.layout.data);
        buffer_put_u8(out, request->shape.layout.parity);
        buffer_put_u8(out, request->shape.groups);
    }
}

status disk_request_decode(struct span bytes, struct disk_request *request)
{
    struct reader in = {bytes};

    *request = (struct disk_request){.op = reader_u8(&in)};
    request->slot = reader_u8(&in);
    reader_require(&in, request->op >= DISK_TOKEN && request->op < DISK_OP_END);
    reader_require(&in, request->slot < DISK_TOKEN_SLOTS);
    if (request->op == DISK_TOKEN) {
        request->token = reader_sized(&in);
        return reader_finish(&in, "request");
    }
    if (request->op == DISK_FLUSH)
        return reader_finish(&in, "request");
    request->id = reader_u32(&in);
    uint8_t flags = reader_u8(&in);
    request->inside_tls = flags & INSIDE_TLS;
    request->by_datagram = flags & BY_DATAGRAM;
    request->traced = flags & TO_BE_TRACED;
    request->priority = flags >> PRIORITY_SHIFT & 3;
    reader_require(&in, flags <= REQUEST_FLAGS && (request->op == DISK_READ || !request->priority));
    reader_require(&in, !request->by_datagram || request->priority == PRIORITY_HIGH ||
                            request->priority == PRIORITY_MEDIUM);
    reader_copy(&in, &request->shard.segment, sizeof request->shard.segment);
    request->shard.lane = reader_u8(&in);
    request->offset = reader_u32(&in);
    request->length = reader_u32(&in);
    reader_require(&in, request->shard.lane < LANES_MAX && request->offset <= LANE_BYTES_MAX);
    reader_require(&in, (request->length == 0) == (request->op == DISK_ABANDON));
    reader_require(&in,
                   request->length <= (request->op == DISK_READ ? DISK_READ_MAX : DISK_BODY_MAX));
    if (disk_op_has_body(request->op))
        reader_copy(&in, request->body_tag, sizeof request->body_tag);
    if (request->op == DISK_WRITE)
        reader_require(&in, request->offset % CELL_SIZE == 0 && request->offset < LANE_BYTES_MAX);
    if (request->op == DISK_SEAL) {
        request->shape.layout.data = reader_u8(&in);
        request->shape.layout.parity = reader_u8(&in);
        request->shape.groups = reader_u8(&in);
        reader_require(&in, shape_is_valid(request->shape) &&
                                request->shard.lane < shape_lanes(request->shape));
    }
    return reader_finish(&in, "request");
}

void disk_reply_encode(struct buffer *out, const struct disk_reply *reply)
{
    buffer_put_u32(out, reply->id);
    buffer_put_u8(out, (uint8_t)reply->code);
    buffer_put_u8(out, (uint8_t)(reply->stale * STALE | reply->flushed * FLUSHED |
                                 reply->cached * CACHED | reply->traced * TRACED));
    buffer_put_sized(out, reply->detail);
    if (!reply->traced)
        return;
    for (size_t i = 0; i < MOMENT_COUNT; i++)
        buffer_put_u64(out, (uint64_t)reply->moments[i]);
    buffer_put_u32(out, reply->retransmissions);
}

status disk_reply_decode(struct span bytes, struct disk_reply *reply)
{
    struct reader in = {bytes};

    reply->id = reader_u32(&in);
    reply->code = reader_u8(&in);
    uint8_t flags = reader_u8(&in);
    reply->stale = flags & STALE;
    reply->flushed = flags & FLUSHED;
    reply->cached = flags & CACHED;
    reply->traced = flags & TRACED;
    reply->detail = reader_sized(&in);
    for (size_t i = 0; i < MOMENT_COUNT; i++)
        reply->moments[i] = reply->traced ? (int64_t)reader_u64(&in) : 0;
    reply->retransmissions = reply->traced ? reader_u32(&in) : 0;
    reader_require(&in, reply->code <= CONFLICT && !(reply->stale && reply->code == OK));
    reader_require(&in, flags <= REPLY_FLAGS && (!reply->flushed || reply->code == UNAVAILABLE));
    return reader_finish(&in, "reply");
}
