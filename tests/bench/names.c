/*
 * usage: names fill|stat|open|list SET COUNT [FIRST]
 * Fills a data set with small objects, a thousand to a directory, or prints the nanoseconds that a
 * request takes, for objects or directories drawn from the first COUNT.
 */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "libclient/sheaf.h"

#include <stdio.h>

enum { FILES = 1000, REPEATS = 1000, TEXT_SIZE = 256 };

static struct sheaf *session;

static status fill(const char *set, uint64_t directory)
{
    struct sheaf_attributes attributes = {SHEAF_FILE, 0644};
    struct sheaf_upload *upload;
    char name[TEXT_SIZE];

    TRY(text_format(name, sizeof name, "%s/%ju", set, (uintmax_t)directory));
    TRY(sheaf_upload_begin(session, name, 0, &upload));
    for (unsigned file = 0; file < FILES; file++) {
        TRY(text_format(name, sizeof name, "%u", file));
        TRY(sheaf_upload_bytes(upload, name, &attributes, name, strlen(name)));
    }
    return sheaf_upload_finish(upload);
}

static int count_one(void *count, const struct sheaf_info *info)
{
    (void)info;
    ++*(unsigned *)count;
    return OK;
}

static status request(const char *verb, const char *set, uint64_t object)
{
    struct sheaf_file *file;
    char name[TEXT_SIZE];
    unsigned count = 0;

    if (strcmp(verb, "list") == 0) {
        TRY(text_format(name, sizeof name, "%s/%ju", set, (uintmax_t)object / FILES));
        TRY(sheaf_list(session, name, 0, count_one, &count));
        return count == FILES ? OK : fail(FAILED, "%s has %u objects", name, count);
    }
    TRY(text_format(name, sizeof name, "%s/%ju/%ju", set, (uintmax_t)object / FILES,
                    (uintmax_t)object % FILES));
    if (strcmp(verb, "stat") == 0) {
        struct sheaf_info *info;
        TRY(sheaf_stat(session, name, &info));
        sheaf_info_free(info);
        return OK;
    }
    TRY(sheaf_open(session, name, SHEAF_READ, &file));
    return sheaf_close(file);
}

static status run(const char *verb, const char *set, uint64_t count, uint64_t first)
{
    TRY(sheaf_new(&session));
    TRY(sheaf_connect(session));
    if (strcmp(verb, "fill") == 0) {
        for (uint64_t directory = first / FILES; directory < count / FILES; directory++)
            TRY(fill(set, directory));
        return OK;
    }

    uint64_t began = (uint64_t)clock_nanoseconds();
    uint64_t repeats = strcmp(verb, "list") == 0 ? REPEATS / 10 : REPEATS;
    for (uint64_t i = 0; i < repeats; i++)
        TRY(request(verb, set, ((began + i) * 0x9e3779b97f4a7c15U >> 20) % count));
    printf("%ju\n", (uintmax_t)(((uint64_t)clock_nanoseconds() - began) / repeats));
    return OK;
}

int main(int argc, char **argv)
{
    status result = argc < 4 ? fail(INVALID, "see the usage")
                             : run(argv[1], argv[2], strtoull(argv[3], NULL, 10),
                                   argv[4] ? strtoull(argv[4], NULL, 10) : 0);

    if (result != OK)
        ignore(fprintf(stderr, "names: %s\n", error_text()));
    sheaf_free(session);
    return (int)result;
}
