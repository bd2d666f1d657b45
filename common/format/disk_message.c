/* Encoding and decoding the disk server's messages. */
#include "common/format/disk_message.h"

static bool take_flag(struct reader *in)
{
    uint8_t flag = reader_u8(in);
    reader_require(in, flag <= 1);
    return flag == 1;
}

void disk_request_encode(struct buffer *out, const struct disk_request *request)
{
    buffer_put_u8(out, (uint8_t)request->op);
    buffer_put_u8(out, request->slot);
    if (request->op == DISK_TOKEN) {
        buffer_put_sized(out, request->token);
        return;
    }
    buffer_put_u32(out, request->id);
    buffer_put_u8(out, request->inside_tls);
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
    reader_require(&in, request->op >= DISK_TOKEN && request->op <= DISK_ABANDON);
    reader_require(&in, request->slot < DISK_TOKEN_SLOTS);
    if (request->op == DISK_TOKEN) {
        request->token = reader_sized(&in);
        return reader_finish(&in, "request");
    }
    request->id = reader_u32(&in);
    request->inside_tls = take_flag(&in);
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
    buffer_put_u8(out, reply->stale);
    buffer_put_sized(out, reply->detail);
}

status disk_reply_decode(struct span bytes, struct disk_reply *reply)
{
    struct reader in = {bytes};

    reply->id = reader_u32(&in);
    reply->code = reader_u8(&in);
    reply->stale = take_flag(&in);
    reply->detail = reader_sized(&in);
    reader_require(&in, reply->code <= CONFLICT && !(reply->stale && reply->code == OK));
    return reader_finish(&in, "reply");
}
