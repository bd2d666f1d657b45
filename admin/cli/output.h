/*
 * Results go to standard output and messages to standard error. Each line is escaped as a whole,
 * so no caller can forget to escape a name.
 */
#pragma once

#include "common/format/message.h"

struct output_style {
    const char *program;
    bool json, quiet;
};

/* Set once, before the verb runs. */
extern struct output_style output_style;

/* One line of a result. A failed write is remembered for output_status(). */
void print_line(const char *format, ...) PRINTF_LIKE(1, 2);

/* The text of a file: byte for byte, except to a terminal. */
void print_document(struct span text);

/* One object on one line, in ASCII. */
MUST_USE status print_json(const json_t *object);

/* The same, from fields: PRINT_FIELDS({"name", VAL(name)}, ...). */
#define PRINT_FIELDS(...) print_fields(LIST_OF(struct field_out, __VA_ARGS__))
MUST_USE status print_fields(const struct field_out *fields, size_t count);

/* A result that is one word: bare, or with --json as this field. */
MUST_USE status print_word(const char *field, const char *word);

/* A file as it was understood: indented, or on one line with --json. */
MUST_USE status print_rendering(const json_t *object);

/*
 * Sets a field to any bytes. If they are not UTF-8 it gets them escaped, and FIELD_hex gets them
 * exactly.
 */
MUST_USE status field_put_text(json_t *object, const char *field, struct span text);

/* Numbers are shown as sizes, lists of words with commas, and null as "none". */
struct column {
    const char *heading, *field;
};

/* An array of objects, in aligned columns or, with --json, one a line. */
#define PRINT_TABLE(rows, ...) print_table(rows, LIST_OF(struct column, __VA_ARGS__))
MUST_USE status print_table(const json_t *rows, const struct column *columns, size_t count);

/* One object, with a line for each field and its heading before it. */
#define PRINT_DETAILS(row, ...) print_details_of(row, LIST_OF(struct column, __VA_ARGS__))
void print_details_of(const json_t *row, const struct column *columns, size_t count);

/* Whether all writes so far succeeded. The second flushes first. */
MUST_USE status output_status(void);
MUST_USE status output_finish(void);

/* Whether the reader of standard output has gone, as head(1) does when it has enough. */
bool output_is_unwanted(void);

/* A remark, which -q silences, and a warning or error, which it does not. */
void remark(const char *format, ...) PRINTF_LIKE(1, 2);
void complain(const char *format, ...) PRINTF_LIKE(1, 2);

/* Shows a line on standard error until the next one, or any message, replaces it. "" clears it. */
void status_line(const char *text);

static inline const char *decision_word(bool permit)
{
    return permit ? "permit" : "deny";
}

/* The ending of a regular noun, for `count` of them. */
static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
