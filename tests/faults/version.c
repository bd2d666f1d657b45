/* Making, storing and checking versions. */
#include "tests/faults/version.h"

#include "tests/faults/rig.h"

uint64_t random_next(uint64_t *state)
{
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

size_t version_size(version number)
{
    uint64_t state = number;
    uint64_t limit = 2 * MIB >> (random_next(&state) % 4 * 3);
    return number % 50 == 0 ? 0 : random_next(&state) % limit;
}

version version_of_few_blocks(version number)
{
    do
        number++;
    while (version_size(number) / (64 * KIB) != 5);
    return number;
}

uint8_t *version_bytes(version number)
{
    size_t count = version_size(number) / sizeof(uint64_t) + 1;
    uint64_t *words = calloc(count, sizeof *words);
    uint64_t state = (uint64_t)number << 32;

    REQUIRE_SYSTEM(words);
    for (size_t i = 0; i < count; i++)
        words[i] = random_next(&state);
    return (uint8_t *)words;
}

int version_add(struct sheaf_upload *upload, const char *path, version number)
{
    AUTO(free_pointer) uint8_t *bytes = version_bytes(number);
    struct sheaf_attributes attributes = {SHEAF_FILE, 0644, number};

    return sheaf_upload_bytes(upload, path, &attributes, bytes, version_size(number));
}

int version_put(struct sheaf *session, const char *name, version number)
{
    struct sheaf_upload *upload;

    TRY(sheaf_upload_begin(session, name, 0, &upload));
    int result = version_add(upload, "", number);
    if (result == OK)
        return sheaf_upload_finish(upload);
    sheaf_upload_discard(upload);
    return result;
}

static version version_of(const struct sheaf_info *info)
{
    version number = (version)info->attributes.modified_seconds;
    REQUIRE(info->size == version_size(number), "%s has the wrong size for version %u", info->name,
            number);
    return number;
}

int version_stat(struct sheaf *session, const char *name, version *found)
{
    struct sheaf_info *info = NULL;

    int result = sheaf_stat(session, name, &info);
    *found = result == OK ? version_of(info) : ABSENT;
    sheaf_info_free(info);
    return result == NOT_FOUND ? OK : result;
}

struct comparison {
    const char *name;
    version found;
    uint8_t *expected;
    uint64_t at, end;
};

static int begin_comparing(void *context, const struct sheaf_info *info)
{
    struct comparison *with = context;

    with->found = version_of(info);
    with->expected = version_bytes(with->found);
    with->end = MAX(with->at, MIN(with->end, info->size));
    return OK;
}

static int compare(void *context, const void *bytes, size_t length)
{
    struct comparison *with = context;

    REQUIRE(length <= with->end - with->at && memcmp(bytes, with->expected + with->at, length) == 0,
            "%s, version %u, has WRONG BYTES after %ju", with->name, with->found,
            (uintmax_t)with->at);
    with->at += length;
    return OK;
}

static int end_comparing(void *context, const struct sheaf_info *info)
{
    (void)context, (void)info;
    return OK;
}

int version_get(struct sheaf *session, const char *name, uint64_t offset, uint64_t length,
                version *found)
{
    struct comparison with = {name, ABSENT, NULL, offset, offset + MIN(length, GIB)};
    struct sheaf_sink sink = {begin_comparing, compare, end_comparing, &with};

    int result = sheaf_download(session, name, offset, length, &sink);
    free(with.expected);
    REQUIRE(result != OK || with.at == with.end, "%s, version %u, was cut short", name, with.found);
    *found = with.found;
    return result == NOT_FOUND && with.found == ABSENT ? OK : result;
}
