/* Encoding and decoding a shard's header. */
#include "daemons/disk/store/shard_format.h"

#include "common/format/erasure.h"

#define MAGIC "SHEAFSHD"

enum { SHARD_VERSION = 1, CHECKED_SIZE = SHARD_HEADER_SIZE - 4 };

void shard_header_encode(struct buffer *out, const struct shard_header *header)
{
    buffer_put(out, span_of_text(MAGIC));
    buffer_put_u32(out, SHARD_VERSION);
    buffer_put(out, SPAN_OF(header->key.manager));
    buffer_put_sized(out, span_of_text(header->key.tenant));
    buffer_put(out, SPAN_OF(header->key.name.segment));
    buffer_put_u8(out, header->key.name.lane);
    buffer_put_u8(out, header->shape.layout.data);
    buffer_put_u8(out, header->shape.layout.parity);
    buffer_put_u8(out, header->shape.groups);
    buffer_put_u32(out, header->length);
    buffer_put_u32(out, header->index_length);
    buffer_put(out, SPAN_OF(header->index));

    size_t padding = CHECKED_SIZE - out->length;
    uint8_t *zeros = buffer_extend(out, padding);
    if (!zeros)
        return;
    memset(zeros, 0, padding);
    buffer_put_u32(out, crc32c(buffer_span(out)));
}

status shard_header_decode(struct span bytes, struct shard_header *header)
{
    struct reader whole = {bytes};
    struct reader in = {reader_take(&whole, CHECKED_SIZE)};
    char magic[sizeof MAGIC] = "";

    reader_require(&in, reader_u32(&whole) == crc32c(in.rest));
    reader_copy(&in, magic, strlen(MAGIC));
    reader_require(&in, strcmp(magic, MAGIC) == 0);
    uint32_t version = reader_u32(&in);
    if (!in.failed && version != SHARD_VERSION)
        return fail(FAILED, "a shard has version %u, which needs a newer sheaf-diskd", version);

    reader_copy(&in, &header->key.manager, sizeof header->key.manager);
    reader_text(&in, header->key.tenant, sizeof header->key.tenant);
    reader_copy(&in, &header->key.name.segment, sizeof header->key.name.segment);
    header->key.name.lane = reader_u8(&in);
    header->shape.layout.data = reader_u8(&in);
    header->shape.layout.parity = reader_u8(&in);
    header->shape.groups = reader_u8(&in);
    header->length = reader_u32(&in);
    header->index_length = reader_u32(&in);
    reader_copy(&in, &header->index, sizeof header->index);
    reader_require(&in, header->length <= LANE_BYTES_MAX && header->index_length <= DISK_BODY_MAX);
    return in.failed ? fail(DAMAGED, "a shard's header is damaged") : OK;
}
