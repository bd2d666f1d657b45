/* Bounded strings, hex and base64, and making anyone's bytes safe to show. */
#pragma once

#include "common/base/buffer.h"

/* INVALID if the result does not fit, and `out` then holds as much as does. */
MUST_USE status text_format(char *out, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);

/* Appends up to 511 bytes, and leaves a NUL behind them. More marks the buffer as failed. */
void buffer_print(struct buffer *out, const char *format, ...) PRINTF_LIKE(2, 3);

/* For text whose length is already known to fit, or that may be cut. */
void text_copy(char *out, size_t size, const char *text);
#define TEXT_COPY(array, text) text_copy(array, sizeof(array), text)

/* The length of the well-formed UTF-8 character that `text` starts with, or 0. */
size_t text_character(const char *text, uint32_t *code_point);

/*
 * Copies `text`, writing as \xNN each byte of a control or direction character and of broken
 * UTF-8, and doubling backslashes. Cuts what does not fit. Returns `out`.
 */
const char *text_escape(char *out, size_t size, const char *text);

/* `out` takes 2 * length + 1 bytes. Returns `out`. */
const char *hex_encode(char *out, struct span bytes);
/* Exactly `length` bytes, in lower case. */
MUST_USE status hex_decode(const char *text, void *out, size_t length);

struct id_text {
    char text[2 * sizeof(struct id) + 1];
};
struct id_text id_text(const struct id *id);

/* The URL alphabet, without padding. Both append to `out`; each value has only one spelling. */
void base64_encode(struct buffer *out, struct span bytes);
MUST_USE status base64_decode(struct buffer *out, struct span text);
