/* Control messages: JSON objects, read and written by lists of typed fields. Bytes are base64. */
#pragma once

#include "common/base/value.h"

enum {
    MESSAGE_MAX = 4 << 20,
    LOGIN_MESSAGE_MAX = 128 << 10, /* from a peer that has not logged in */
};

struct field_out {
    const char *name;
    struct value value;
};

struct field_in {
    const char *name;
    struct slot slot;
    bool optional; /* if absent, the slot keeps what it holds */
};
#define OPTIONAL .optional = true

/* Sets fields: MESSAGE_PUT(message, {"size", VAL(size)}, ...). A NULL message is out of memory. */
#define MESSAGE_PUT(message, ...) message_put(message, LIST_OF(struct field_out, __VA_ARGS__))
MUST_USE status message_put(json_t *message, const struct field_out *fields, size_t count);

/* Appends a new object with these fields to an array. */
#define MESSAGE_APPEND(array, ...) MESSAGE_PUT(message_append(array), __VA_ARGS__)

/* Reads fields: MESSAGE_GET(message, {"size", INTO(size)}, ...). Others are passed over. */
#define MESSAGE_GET(message, ...) message_get(message, LIST_OF(struct field_in, __VA_ARGS__))
MUST_USE status message_get(const json_t *message, const struct field_in *fields, size_t count);

/* Both return a new, empty member that its parent owns, or NULL if memory or the parent is. */
json_t *message_append(json_t *array);
json_t *message_array(json_t *message, const char *name);

/* The array `name`, borrowed. INVALID if it is missing or has more than `most` elements. */
MUST_USE status message_list(const json_t *message, const char *name, size_t most, json_t **list);

MUST_USE status message_encode(const json_t *message, struct buffer *out);
MUST_USE status message_decode(struct span bytes, json_t **message);
