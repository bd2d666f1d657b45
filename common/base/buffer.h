/* The one writer and the one bounded reader behind every binary format. Numbers are big-endian. */
#pragma once

#include "common/base/error.h"

/*
 * Growing bytes; starts as {0}. After a failed allocation further puts do nothing, so an encoder
 * calls buffer_status() once, at its end.
 */
struct buffer {
    uint8_t *data;
    size_t length, capacity;
    bool failed;
};

/* Adds `length` uninitialised bytes and returns them, or NULL. */
uint8_t *buffer_extend(struct buffer *buffer, size_t length);
void buffer_put(struct buffer *buffer, struct span bytes);
void buffer_put_u8(struct buffer *buffer, uint8_t value);
void buffer_put_u16(struct buffer *buffer, uint16_t value);
void buffer_put_u32(struct buffer *buffer, uint32_t value);
void buffer_put_u64(struct buffer *buffer, uint64_t value);
/* A 32-bit length, then the bytes. */
void buffer_put_sized(struct buffer *buffer, struct span bytes);
MUST_USE status buffer_status(const struct buffer *buffer);
/* Empties the buffer and keeps its memory. */
void buffer_reset(struct buffer *buffer);
/* Wipes and frees the memory, and leaves an empty buffer. */
void buffer_free(struct buffer *buffer);

static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data, buffer->length};
}

/*
 * Reading past the end yields zeros and marks the reader, so a decoder calls reader_finish() once,
 * before anything acts on what it read.
 */
struct reader {
    struct span rest;
    bool failed;
};

struct span reader_take(struct reader *reader, size_t length);
void reader_copy(struct reader *reader, void *out, size_t length);
uint8_t reader_u8(struct reader *reader);
/* A u8 that is 0 or 1, so that no statement has two spellings. */
bool reader_flag(struct reader *reader);
uint16_t reader_u16(struct reader *reader);
uint32_t reader_u32(struct reader *reader);
uint64_t reader_u64(struct reader *reader);
struct span reader_sized(struct reader *reader);
/* Sized bytes that hold no NUL and fit `out` with one added. */
void reader_text(struct reader *reader, char *out, size_t size);
/* Marks the reader unless `condition` holds, and returns whether it is still sound. */
bool reader_require(struct reader *reader, bool condition);
/*
 * Reads a format's version, a u8. Fails with `code` if that is above `known`, and marks the reader
 * if it is below. `what` is the subject of the message, such as "the grant".
 */
MUST_USE status reader_version(struct reader *reader, uint8_t known, status code, const char *what);
/* INVALID if the reader is marked or bytes are left over. `what` names the format. */
MUST_USE status reader_finish(const struct reader *reader, const char *what);

/* Makes room for element `count` of a growing array and zeroes it. */
#define ARRAY_GROW(array, count) array_grow(&(array), count, sizeof *(array))
MUST_USE status array_grow(void *array_address, size_t count, size_t element_size);
