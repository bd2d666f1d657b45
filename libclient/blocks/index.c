/* Encoding and decoding the records of an object's index. */
#include "libclient/blocks/index.h"

#include "libclient/sheaf.h"

#define MAGIC "SHEAFBLK"

enum { INDEX_VERSION = 1 };

void index_encode(struct buffer *out, const struct index_entry *entries,
                  const struct index_footer *footer)
{
    for (uint64_t i = footer->first; i < footer->count; i++) {
        buffer_put_u64(out, entries[i].offset);
        buffer_put_u32(out, entries[i].length);
        buffer_put_u64(out, (uint64_t)entries[i].time);
    }
    buffer_put_u8(out, footer->finished);
    buffer_put_u64(out, footer->first);
    buffer_put_u64(out, footer->count);
    buffer_put_u64(out, footer->previous);
    buffer_put_u64(out, footer->start);
    buffer_put(out, SPAN_OF(footer->description));
    buffer_put_u32(out, INDEX_VERSION);
    buffer_put(out, span_of_text(MAGIC));
}

status index_decode_footer(struct span bytes, uint64_t end, struct index_footer *footer)
{
    struct reader in = {bytes};
    char magic[sizeof MAGIC] = "";

    /* Apart, so that the magic is still read when this byte is wrong. */
    struct reader flag = {reader_take(&in, 1)};
    footer->finished = reader_flag(&flag);
    footer->first = reader_u64(&in);
    footer->count = reader_u64(&in);
    footer->previous = reader_u64(&in);
    footer->start = reader_u64(&in);
    reader_copy(&in, &footer->description, sizeof footer->description);
    uint32_t version = reader_u32(&in);
    reader_copy(&in, magic, strlen(MAGIC));
    if (strcmp(magic, MAGIC) != 0)
        return fail(NOT_FOUND, "it has no index of blocks");
    if (version != INDEX_VERSION)
        return fail(FAILED, "its index of blocks has version %u, which needs a newer Sheaf",
                    version);

    uint64_t size = (footer->count - footer->first) * INDEX_ENTRY_SIZE + INDEX_FOOTER_SIZE;
    if (footer->start != end - size)
        return fail(NOT_FOUND, "it has no index of blocks");
    if (flag.failed || footer->count > SHEAF_BLOCK_COUNT_MAX || footer->first > footer->count ||
        size > end || footer->previous > end - size ||
        (footer->first == 0) != (footer->previous == 0) ||
        (footer->first > 0 && footer->first == footer->count))
        return fail(DAMAGED, "its index of blocks is malformed");
    return OK;
}

status index_decode_entry(struct reader *in, uint64_t end, struct index_entry *entry)
{
    entry->offset = reader_u64(in);
    entry->length = reader_u32(in);
    entry->time = (int64_t)reader_u64(in);
    if (in->failed || entry->length > SHEAF_BLOCK_SIZE_MAX || entry->offset > end ||
        entry->length > end - entry->offset)
        return fail(DAMAGED, "its index of blocks is malformed");
    return OK;
}
