/*
 * usage: messages [FILE]
 * Prints each sample as a name and hexadecimal, or holds today's code to a file of such lines.
 */
#include "common/base/text.h"
#include "common/system/file.h"
#include "tests/compat/sample.h"

#include <stdio.h>

enum { SAMPLE_MAX = 4096 };

static struct identity *people[PERSON_COUNT];
static struct buffer file; /* empty when recording */
static size_t lines_used;

const struct identity *person(enum person who)
{
    return people[who];
}

static status print(const char *name, struct span bytes)
{
    char text[2 * SAMPLE_MAX + 1];

    EXPECT(bytes.length <= SAMPLE_MAX);
    printf("%s %s\n", name, hex_encode(text, bytes));
    return OK;
}

status sample_swap(const char *name, struct buffer *made)
{
    char text[2 * SAMPLE_MAX + 1];

    TRY(buffer_status(made));
    if (file.length == 0)
        return print(name, buffer_span(made));

    TRY(text_format(text, sizeof text, "\n%s ", name));
    const char *line = strstr((const char *)file.data, text);
    if (!line)
        return OK; /* it came after that release */
    line += strlen(text);
    lines_used++;
    TRY(text_format(text, sizeof text, "%.*s", (int)strcspn(line, "\n"), line));
    buffer_reset(made);
    EXPECT(buffer_extend(made, strlen(text) / 2));
    return hex_decode(text, made->data, made->length);
}

status sample_same(const char *name, struct span made)
{
    AUTO(buffer_free) struct buffer recorded = {0};

    buffer_put(&recorded, made);
    TRY(sample_swap(name, &recorded));
    if (same_bytes(made, buffer_span(&recorded)))
        return OK;
    TRY(print(name, made));
    return fail(FAILED, "%s no longer has its recorded bytes", name);
}

static status load(const char *path, size_t *lines)
{
    AUTO(buffer_free) struct buffer text = {0};

    TRY(file_load(path, MIB, &text));
    for (size_t i = 0; i < text.length; i++)
        *lines += text.data[i] == '\n';
    EXPECT(*lines > 0);
    buffer_put_u8(&file, '\n');
    buffer_put(&file, buffer_span(&text));
    buffer_put_u8(&file, 0);
    return buffer_status(&file);
}

static status run(const char *path)
{
    size_t lines = 0;

    TRY(security_start());
    for (int who = ROOT; who < PERSON_COUNT; who++) {
        struct secret seed;
        FILL(seed, who);
        TRY(identity_from_seed(&seed, &people[who]));
    }
    if (path)
        TRY(load(path, &lines));
    TRY(sample_keys());
    TRY(sample_wire());
    TRY(sample_statements());
    return lines_used == lines ? OK : fail(FAILED, "%s has samples that are no longer made", path);
}

int main(int argc, char **argv)
{
    status result = run(argc > 1 ? argv[1] : NULL);

    if (result != OK)
        fprintf(stderr, "messages: %s\n", error_text());
    return result != OK;
}
