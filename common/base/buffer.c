/* The growing buffer and the bounded reader. */
#include "common/base/buffer.h"

uint8_t *buffer_extend(struct buffer *buffer, size_t length)
{
    if (buffer->failed || length > SIZE_MAX / 4 - buffer->length) {
        buffer->failed = true;
        return NULL;
    }
    size_t needed = buffer->length + length;
    if (needed > buffer->capacity || !buffer->data) {
        /* Not realloc, which would leave a copy of any secret behind. */
        size_t capacity = MAX(needed, 2 * buffer->capacity + 128);
        struct buffer larger = {malloc(capacity), buffer->length, capacity, false};
        if (!larger.data) {
            buffer->failed = true;
            return NULL;
        }
        if (buffer->data)
            memcpy(larger.data, buffer->data, buffer->length);
        buffer_free(buffer);
        *buffer = larger;
    }
    buffer->length = needed;
    return buffer->data + needed - length;
}

void buffer_put(struct buffer *buffer, struct span bytes)
{
    uint8_t *room = buffer_extend(buffer, bytes.length);
    if (room && bytes.length > 0)
        memcpy(room, bytes.data, bytes.length);
}

static void put_number(struct buffer *buffer, uint64_t value, size_t width)
{
    uint8_t *room = buffer_extend(buffer, width);
    for (size_t i = width; room && i > 0; i--, value >>= 8)
        room[i - 1] = (uint8_t)value;
}

void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    put_number(buffer, value, sizeof value);
}

void buffer_put_u16(struct buffer *buffer, uint16_t value)
{
    put_number(buffer, value, sizeof value);
}

void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    put_number(buffer, value, sizeof value);
}

void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    put_number(buffer, value, sizeof value);
}

void buffer_put_sized(struct buffer *buffer, struct span bytes)
{
    if (bytes.length > UINT32_MAX)
        buffer->failed = true;
    buffer_put_u32(buffer, (uint32_t)bytes.length);
    buffer_put(buffer, bytes);
}

status buffer_status(const struct buffer *buffer)
{
    return buffer->failed ? fail_memory() : OK;
}

void buffer_reset(struct buffer *buffer)
{
    buffer->length = 0;
    buffer->failed = false;
}

void buffer_free(struct buffer *buffer)
{
    if (buffer->data)
        explicit_bzero(buffer->data, buffer->length);
    free(buffer->data);
    *buffer = (struct buffer){0};
}

bool reader_require(struct reader *reader, bool condition)
{
    if (!condition)
        reader->failed = true;
    return !reader->failed;
}

struct span reader_take(struct reader *reader, size_t length)
{
    if (!reader_require(reader, length <= reader->rest.length) || length == 0)
        return span_of_text("");
    struct span taken = {reader->rest.data, length};
    reader->rest.data += length;
    reader->rest.length -= length;
    return taken;
}

void reader_copy(struct reader *reader, void *out, size_t length)
{
    struct span taken = reader_take(reader, length);
    if (taken.length == length)
        memcpy(out, taken.data, length);
    else
        memset(out, 0, length);
}

static uint64_t take_number(struct reader *reader, size_t width)
{
    struct span taken = reader_take(reader, width);
    uint64_t value = 0;
    for (size_t i = 0; i < taken.length; i++)
        value = value << 8 | taken.data[i];
    return value;
}

uint8_t reader_u8(struct reader *reader)
{
    return (uint8_t)take_number(reader, 1);
}

bool reader_flag(struct reader *reader)
{
    uint8_t byte = reader_u8(reader);
    return reader_require(reader, byte <= 1) && byte == 1;
}

uint16_t reader_u16(struct reader *reader)
{
    return (uint16_t)take_number(reader, 2);
}

uint32_t reader_u32(struct reader *reader)
{
    return (uint32_t)take_number(reader, 4);
}

uint64_t reader_u64(struct reader *reader)
{
    return take_number(reader, 8);
}

struct span reader_sized(struct reader *reader)
{
    return reader_take(reader, reader_u32(reader));
}

void reader_text(struct reader *reader, char *out, size_t size)
{
    struct span text = reader_sized(reader);
    if (!reader_require(reader, text.length < size && !memchr(text.data, 0, text.length)))
        text.length = 0;
    memcpy(out, text.data, text.length);
    out[text.length] = '\0';
}

status reader_version(struct reader *reader, uint8_t known, status code, const char *what)
{
    uint8_t version = reader_u8(reader);

    if (version > known)
        return fail(code, "%s has version %u, which needs a newer Sheaf", what, version);
    reader_require(reader, version == known);
    return OK;
}

status reader_finish(const struct reader *reader, const char *what)
{
    if (reader->failed || reader->rest.length > 0)
        return fail(INVALID, "malformed %s", what);
    return OK;
}

status array_grow(void *array_address, size_t count, size_t element_size)
{
    char **array = array_address;
    /* The capacity is the next power of two, so it need not be stored. */
    if ((count & (count - 1)) == 0) {
        char *larger = reallocarray(*array, count > 0 ? 2 * count : 1, element_size);
        if (!larger)
            return fail_memory();
        *array = larger;
    }
    memset(*array + count * element_size, 0, element_size);
    return OK;
}
