/* Splitting a trace into lines, and those into fields. */
#include "admin/lab/log.h"

#include "admin/cli/output.h"

#include <errno.h>
#include <stdio.h>

enum { HEAD_FIELDS = 5, BILLION = 1000000000, DIGITS_MAX = 18 };

static status parse_number(const char *text, uint64_t *number)
{
    size_t digits = strspn(text, "0123456789");

    *number = strtoull(text, NULL, 10);
    return digits > 0 && digits <= DIGITS_MAX && text[digits] == '\0' ? OK : INVALID;
}

status log_number(const struct log_line *line, size_t index, uint64_t *number)
{
    return index < line->data_count ? parse_number(line->data[index], number) : INVALID;
}

/* Every field ends in a semicolon, so a line that was cut off shows. */
static status parse_line(char *text, struct log_line *line)
{
    const char *fields[HEAD_FIELDS + LOG_DATA_MAX];
    size_t count = 0;
    uint64_t seconds;
    uint64_t nanoseconds;

    for (char *end; count < COUNT_OF(fields) && (end = strchr(text, ';')); text = end + 1) {
        *end = '\0';
        fields[count++] = text + strspn(text, " ");
    }
    if (count < HEAD_FIELDS || text[strspn(text, " \r")] != '\0')
        return INVALID;
    TRY(parse_number(fields[2], &seconds));
    TRY(parse_number(fields[3], &nanoseconds));
    if (seconds == 0 || seconds > UINT32_MAX / 2 * 2 || nanoseconds >= BILLION)
        return INVALID;
    *line = (struct log_line){fields[0], fields[1], fields[4],
                              (int64_t)(seconds * BILLION + nanoseconds),
                              .data_count = count - HEAD_FIELDS};
    memcpy(line->data, fields + HEAD_FIELDS, line->data_count * sizeof *fields);
    return OK;
}

static void close_file(FILE **file)
{
    if (*file)
        ignore(fclose(*file)); /* it was only read */
}

/* Returns false at the end. A line that is too long or has a NUL comes back as "?". */
static bool next_line(FILE *file, char text[TRACE_LINE_MAX])
{
    size_t length = 0;
    bool sound = true;
    int byte;

    while ((byte = getc_unlocked(file)) != EOF && byte != '\n') {
        sound &= byte != '\0' && length < TRACE_LINE_MAX - 1;
        text[sound ? length++ : 0] = (char)(sound ? byte : '?');
    }
    text[sound ? length : 1] = '\0';
    return byte != EOF || *text;
}

status log_read(const char *path, log_taker *take, void *context, uint64_t *skipped)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    AUTO(close_file) FILE *file = fopen(strcmp(path, "-") == 0 ? "/dev/stdin" : path, "re");
    char text[TRACE_LINE_MAX];

    if (!file)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot read %s: %m", path);
    while (next_line(file, text)) {
        char *start = text + (strncmp(text, byte_order_mark, 3) == 0 ? 3 : 0);
        struct log_line line;
        if (start[strspn(start, " \r")] == '\0')
            continue;
        status result = parse_line(start, &line);
        if (result == OK)
            result = take(context, &line);
        if (result != OK && result != INVALID)
            return result;
        *skipped += result == INVALID;
    }
    return ferror(file) ? fail(errno == EISDIR ? INVALID : FAILED, "cannot read %s: %m", path) : OK;
}

void log_warn_skipped(uint64_t skipped)
{
    if (skipped > 0)
        complain("warning: skipped %ju line%s that could not be used", (uintmax_t)skipped,
                 plural(skipped));
}
