/* Escaped lines, JSON and tables, with every write checked. */
#include "admin/cli/output.h"

#include "common/base/text.h"
#include "common/config/quantity.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

enum {
    LINE_SIZE = 4096,
    ESCAPED_SIZE = 4 * LINE_SIZE,
    CELL_SIZE = 600,
    COLUMNS_MAX = 8,
};

struct output_style output_style;
static int write_errno;
static bool status_line_shown;

static void check_write(bool succeeded)
{
    if (!succeeded && write_errno == 0)
        write_errno = errno;
}

PRINTF_LIKE(2, 0)
static const char *format_escaped(char out[ESCAPED_SIZE], const char *format, va_list arguments)
{
    char line[LINE_SIZE];
    if (vsnprintf(line, sizeof line, format, arguments) < 0)
        line[0] = '\0';
    return text_escape(out, ESCAPED_SIZE, line);
}

void print_line(const char *format, ...)
{
    char line[ESCAPED_SIZE];
    va_list arguments;

    va_start(arguments, format);
    check_write(puts(format_escaped(line, format, arguments)) >= 0);
    va_end(arguments);
}

/* Unlike a name, a document keeps its lines, tabs and backslashes. */
static void print_for_terminal(struct span text)
{
    for (size_t at = 0, length; at < text.length; at += length) {
        char next[5] = "", escaped[32];
        uint32_t c;

        memcpy(next, text.data + at, MIN(text.length - at, sizeof next - 1));
        length = text_character(next, &c);
        length = MAX(length, 1);
        if (next[0] == '\r' && next[1] == '\n')
            continue;
        next[length] = '\0';
        bool harmless = strchr("\n\t\\", next[0]);
        check_write(fputs(harmless ? next : text_escape(escaped, sizeof escaped, next), stdout) >=
                    0);
    }
}

void print_document(struct span text)
{
    if (isatty(STDOUT_FILENO))
        print_for_terminal(text);
    else
        check_write(fwrite(text.data, 1, text.length, stdout) == text.length);
}

status print_json(const json_t *object)
{
    AUTO(free_pointer) char *line = json_dumps(object, JSON_COMPACT | JSON_ENSURE_ASCII);
    if (!line)
        return fail_memory();
    check_write(puts(line) >= 0);
    return output_status();
}

status print_fields(const struct field_out *fields, size_t count)
{
    json_auto_t *object = json_object();
    TRY(message_put(object, fields, count));
    return print_json(object);
}

status print_word(const char *field, const char *word)
{
    if (output_style.json)
        return PRINT_FIELDS({field, VAL(word)});
    print_line("%s", word);
    return OK;
}

status print_rendering(const json_t *object)
{
    if (output_style.json)
        return print_json(object);
    AUTO(free_pointer) char *text = json_dumps(object, JSON_INDENT(2));
    if (!text)
        return fail_memory();
    print_document(span_of_text(text));
    print_document(span_of_text("\n"));
    return output_status();
}

status field_put_text(json_t *object, const char *field, struct span text)
{
    json_auto_t *exact = json_stringn((const char *)text.data, text.length);
    if (exact)
        return MESSAGE_PUT(object, {field, VAL(exact)});

    char hex_field[64];
    size_t size = 4 * text.length + 5;
    AUTO(free_pointer) char *copy = strndup((const char *)text.data, text.length);
    AUTO(free_pointer) char *spelled = malloc(size);
    if (!copy || !spelled)
        return fail_memory();
    TRY(text_format(hex_field, sizeof hex_field, "%s_hex", field));
    TRY(MESSAGE_PUT(object, {field, VAL(text_escape(spelled, size, copy))}));
    return MESSAGE_PUT(object, {hex_field, VAL(hex_encode(spelled, text))});
}

static const char *join_words(char out[CELL_SIZE], const json_t *words)
{
    *out = '\0';
    for (size_t i = 0; i < json_array_size(words); i++) {
        size_t used = strlen(out);
        snprintf(out + used, CELL_SIZE - used, "%s%s", i > 0 ? "," : "",
                 json_string_value(json_array_get(words, i)));
    }
    return out;
}

/* A NULL row is the heading. */
static const char *cell_text(char out[CELL_SIZE], const json_t *row, const struct column *column)
{
    const json_t *value = json_object_get(row, column->field);
    if (!row)
        return column->heading;
    if (json_is_string(value))
        return json_string_value(value);
    if (json_is_array(value))
        return join_words(out, value);
    if (json_is_boolean(value))
        return json_is_true(value) ? "yes" : "no";
    if (!json_is_integer(value))
        return "none";
    text_copy(out, CELL_SIZE, size_text((uint64_t)json_integer_value(value)).text);
    return out;
}

static void print_row(const json_t *row, const struct column *columns, const size_t *widths,
                      size_t count)
{
    char line[LINE_SIZE] = "", cell[CELL_SIZE];
    for (size_t i = 0; i < count; i++) {
        size_t used = strlen(line);
        int width = i + 1 < count ? (int)widths[i] + 2 : 0;
        snprintf(line + used, sizeof line - used, "%-*s", width, cell_text(cell, row, &columns[i]));
    }
    print_line("%s", line);
}

status print_table(const json_t *rows, const struct column *columns, size_t count)
{
    size_t widths[COLUMNS_MAX] = {0}, row_count = json_array_size(rows);
    char cell[CELL_SIZE];

    if (output_style.json) {
        for (size_t r = 0; r < row_count; r++)
            TRY(print_json(json_array_get(rows, r)));
        return OK;
    }
    count = MIN(count, COUNT_OF(widths));
    for (size_t i = 0; i < count; i++) {
        widths[i] = strlen(columns[i].heading);
        for (size_t r = 0; r < row_count; r++) {
            size_t width = strlen(cell_text(cell, json_array_get(rows, r), &columns[i]));
            widths[i] = MAX(widths[i], width);
        }
    }
    print_row(NULL, columns, widths, count);
    for (size_t r = 0; r < row_count; r++)
        print_row(json_array_get(rows, r), columns, widths, count);
    return output_status();
}

void print_details_of(const json_t *row, const struct column *columns, size_t count)
{
    char cell[CELL_SIZE];
    for (size_t i = 0; i < count; i++)
        print_line("%-9s %s", columns[i].heading, cell_text(cell, row, &columns[i]));
}

status output_status(void)
{
    if (write_errno != 0)
        return fail(FAILED, "cannot write to standard output: %s", strerror(write_errno));
    return OK;
}

status output_finish(void)
{
    check_write(fflush(stdout) == 0 && !ferror(stdout));
    return output_status();
}

bool output_is_unwanted(void)
{
    struct pollfd out = {.fd = STDOUT_FILENO};
    return poll(&out, 1, 0) == 1 && (out.revents & POLLERR);
}

PRINTF_LIKE(1, 0) static void say(const char *format, va_list arguments)
{
    char line[ESCAPED_SIZE];
    format_escaped(line, format, arguments);
    status_line("");
    check_write(fflush(stdout) == 0); /* keeps the order where both go to one file */
    fprintf(stderr, "%s: %s\n", output_style.program, line);
}

void remark(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!output_style.quiet)
        say(format, arguments);
    va_end(arguments);
}

void complain(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

void status_line(const char *text)
{
    if (*text || status_line_shown)
        fprintf(stderr, "\r%s\033[K", text);
    status_line_shown = *text;
}
