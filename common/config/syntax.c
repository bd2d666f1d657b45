/* From a file as an editor saved it to JSON: encodings, comments and trailing commas. */
#include "common/config/config.h"

#include "common/base/text.h"
#include "common/config/spelling.h"
#include "common/system/file.h"

/* Encodings */

struct encoding {
    size_t width; /* of a code unit */
    bool big_endian;
};

static uint32_t unit_at(const uint8_t *at, struct encoding encoding)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.width; i++)
        unit = unit << 8 | at[encoding.big_endian ? i : encoding.width - 1 - i];
    return unit;
}

/* A file starts with a byte-order mark or with ASCII, and either gives its encoding away. */
static struct encoding detect_encoding(struct span bytes)
{
    static const struct encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};

    for (size_t i = 0; i < COUNT_OF(wide); i++) {
        uint32_t first = bytes.length >= wide[i].width ? unit_at(bytes.data, wide[i]) : 0;
        if (first == 0xfeff || (first > 0 && first < 0x80))
            return wide[i];
    }
    return (struct encoding){1, false};
}

static void put_utf8(struct buffer *out, uint32_t c)
{
    static const uint8_t lead[] = {0x00, 0xc0, 0xe0, 0xf0};
    unsigned more = c < 0x80 ? 0 : c < 0x800 ? 1 : c < 0x10000 ? 2 : 3;

    buffer_put_u8(out, (uint8_t)(lead[more] | c >> 6 * more));
    while (more-- > 0)
        buffer_put_u8(out, (uint8_t)(0x80 | (c >> 6 * more & 0x3f)));
}

/* A lone surrogate passes here, to be refused with its line as broken UTF-8. */
static bool transcode(struct span bytes, struct encoding encoding, struct buffer *out)
{
    if (bytes.length % encoding.width != 0)
        return false;
    for (size_t i = 0; i < bytes.length; i += encoding.width) {
        uint32_t c = unit_at(bytes.data + i, encoding);
        size_t next = i + encoding.width;
        uint32_t low = next < bytes.length ? unit_at(bytes.data + next, encoding) : 0;
        if (c >> 10 == 0xd800 >> 10 && low >> 10 == 0xdc00 >> 10) {
            c = 0x10000 + ((c & 0x3ff) << 10 | (low & 0x3ff));
            i = next;
        }
        if (c > 0x10ffff)
            return false;
        put_utf8(out, c);
    }
    return true;
}

/* Leaves a string in `text` whose lines all end in a line feed. */
static status decode(const char *origin, struct span bytes, struct buffer *text)
{
    struct encoding encoding = detect_encoding(bytes);

    if (encoding.width == 1)
        buffer_put(text, bytes);
    else if (!transcode(bytes, encoding, text))
        return fail(INVALID, "%s is not whole UTF-%zu text: save it as UTF-8", origin,
                    8 * encoding.width);
    buffer_put_u8(text, 0);
    TRY(buffer_status(text));
    if (strlen((char *)text->data) != text->length - 1)
        return fail(INVALID, "%s is not a text file: it holds a NUL byte", origin);
    for (char *at = (char *)text->data; (at = strchr(at, '\r')); at++)
        *at = at[1] == '\n' ? ' ' : '\n';
    return OK;
}

/* What JSON lacks is overwritten with spaces, so that Jansson's line numbers stay true. */

struct scanner {
    const char *origin, *start;
    char *at;
    char *comma; /* a trailing one, if a bracket comes next */
    char last;   /* the first byte of the latest token */
    int depth;
};

static status mistake(const struct scanner *scanner, const char *what)
{
    int line = 1;
    for (const char *c = scanner->start; c < scanner->at; c++)
        line += *c == '\n';
    return fail(INVALID, "%s: line %d: %s", scanner->origin, line, what);
}

static void blank_until(struct scanner *scanner, const char *end)
{
    for (; scanner->at < end; scanner->at++)
        if (*scanner->at != '\n')
            *scanner->at = ' ';
}

static status blank_spaces_and_comments(struct scanner *scanner)
{
    for (;;) {
        const char *end = skip_blanks(scanner->at);
        if (end > scanner->at || take_word(&end, "\n") || take_word(&end, "\ufeff")) {
            blank_until(scanner, end);
        } else if (take_word(&end, "//") || take_word(&end, "#")) {
            blank_until(scanner, end + strcspn(end, "\n"));
        } else if (take_word(&end, "/*")) {
            end = strstr(end, "*/");
            if (!end)
                return mistake(scanner, "this comment is never closed with */");
            blank_until(scanner, end + 2);
        } else {
            return OK;
        }
    }
}

static status pass_string(struct scanner *scanner)
{
    for (scanner->at++; *scanner->at != '"';) {
        uint32_t c;
        if (*scanner->at == '\\') {
            scanner->at++;
            if (strncmp(scanner->at, "u0000", 5) == 0)
                return mistake(scanner, "a text cannot hold the character \\u0000");
            if (!*scanner->at || !strchr("\"\\/bfnrtu", *scanner->at))
                return mistake(scanner, "a backslash in a text must be doubled");
        }
        size_t length = text_character(scanner->at, &c);
        if (length == 0)
            return mistake(scanner, "this text is not UTF-8: save the file as UTF-8");
        if (c == '\0' || c == '\n')
            return mistake(scanner, "this text has no closing quote");
        scanner->at += length;
    }
    scanner->at++;
    return OK;
}

static status pass_token(struct scanner *scanner)
{
    char first = *scanner->at;
    uint32_t c;

    if ((first == '{' || first == '[') && ++scanner->depth > CONFIG_DEPTH_MAX)
        return mistake(scanner, "lists and objects are nested more than 32 levels deep");
    if (first == '}' || first == ']') {
        scanner->depth -= scanner->depth > 0;
        if (scanner->comma)
            *scanner->comma = ' ';
    }
    bool follows_value = !strchr("{[,:", scanner->last);
    scanner->comma = first == ',' && follows_value ? scanner->at : NULL;
    scanner->last = first;

    if (first == '"')
        return pass_string(scanner);
    if (strncmp(scanner->at, "```", 3) == 0)
        return mistake(scanner, "take out the lines with ```, which came with the pasted text");
    if (text_character(scanner->at, &c) > 0 && (c == '\'' || (c >= 0x2018 && c <= 0x201f)))
        return mistake(scanner, "write texts in straight double quotes (\")");
    scanner->at++;
    return OK;
}

static status reduce_to_json(struct scanner *scanner)
{
    TRY(blank_spaces_and_comments(scanner));
    if (!*scanner->at)
        return fail(INVALID, "%s is empty: expected an object in {braces}", scanner->origin);
    while (*scanner->at) {
        TRY(pass_token(scanner));
        TRY(blank_spaces_and_comments(scanner));
    }
    return OK;
}

static status explain(const char *origin, const json_error_t *error)
{
    const char *hint = "";

    if (json_error_code(error) == json_error_out_of_memory)
        return fail_memory();
    if (json_error_code(error) == json_error_duplicate_key)
        hint = ": keep one of the two";
    else if (json_error_code(error) == json_error_premature_end_of_input)
        hint = ": the file is cut short, or a bracket is missing";
    else if (strstr(error->text, "invalid token"))
        hint = ": expected a text in double quotes, a number, true or false";
    else if (strstr(error->text, "string or '}' expected"))
        hint = ": a key needs double quotes, and entries have one comma between them";
    else if (strstr(error->text, "'}' expected") || strstr(error->text, "']' expected"))
        hint = ": is a comma missing before it?";
    return fail(INVALID, "%s: line %d: %s%s", origin, error->line, error->text, hint);
}

status config_parse(const char *origin, struct span bytes, struct config *file)
{
    AUTO(buffer_free) struct buffer text = {0};
    json_error_t error;

    *file = (struct config){.origin = origin};
    if (bytes.length > CONFIG_SIZE_MAX)
        return fail(INVALID, "%s is larger than the limit of %d bytes", origin, CONFIG_SIZE_MAX);
    TRY(decode(origin, bytes, &text));
    struct scanner scanner = {origin, (char *)text.data, (char *)text.data};
    TRY(reduce_to_json(&scanner));
    file->json = json_loads(scanner.start, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &error);
    return file->json ? OK : explain(origin, &error);
}

status config_load(const char *path, struct config *file)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    *file = (struct config){.origin = path};
    TRY(file_load(path, CONFIG_SIZE_MAX, &bytes));
    return config_parse(path, buffer_span(&bytes), file);
}

void config_free(struct config *file)
{
    json_decref(TAKE(file->json));
}
