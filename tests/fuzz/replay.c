/*
 * Runs fuzz targets without libFuzzer: replay [TARGET [FILE]...]. A target gets the files, or else
 * its seeds, its kept findings and mutations that are the same each time.
 */
#include "common/base/text.h"
#include "common/system/file.h"
#include "tests/fuzz/driver.h"

#include <glob.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* The time is only there to end a hang. */
enum { MOST_INPUT = 1 << 20, SECONDS_PER_INPUT = 120 };

/* Shared with the child, so that the input that ended it can be saved. */
static struct {
    size_t count, length;
    uint8_t bytes[MOST_INPUT];
} * latest;

static size_t below(size_t bound)
{
    static uint64_t state = 1;

    state = state * 6364136223846793005u + 1442695040888963407u;
    return bound == 0 ? 0 : (size_t)(state >> 33) % bound;
}

/* A copy of the exact size lets ASan see a read past the end. */
static void try_input(const struct fuzz_target *target, struct span input)
{
    AUTO(free_pointer) uint8_t *copy = malloc(MAX(input.length, 1));

    fuzz_require(copy && input.length <= MOST_INPUT);
    if (input.length > 0) {
        memcpy(copy, input.data, input.length);
        memcpy(latest->bytes, input.data, input.length);
    }
    latest->length = input.length;
    latest->count++;
    alarm(SECONDS_PER_INPUT);
    target->run((struct span){copy, input.length});
}

/* Puts `with` in the place of up to `length` bytes. */
static void replace(struct buffer *input, size_t at, size_t length, struct span with)
{
    struct reader old = {buffer_span(input)};
    struct buffer changed = {0};

    buffer_put(&changed, reader_take(&old, at));
    buffer_put(&changed, with);
    reader_take(&old, MIN(length, old.rest.length));
    buffer_put(&changed, old.rest);
    fuzz_ok(buffer_status(&changed));
    buffer_free(input);
    *input = changed;
}

static struct span piece_of_a_seed(void)
{
    struct reader seed = {buffer_span(&fuzz_seeds[below(fuzz_seed_count)])};

    reader_take(&seed, below(seed.rest.length));
    size_t length = 1 + below(32);
    return reader_take(&seed, MIN(length, seed.rest.length));
}

static void mutate(struct buffer *input)
{
    static const uint8_t extremes[] = {0x00, 0x01, 0x7f, 0x80, 0xff, '9'};
    size_t at = below(input->length), length = (size_t)1 << below(4);
    uint8_t bytes[8];

    switch (below(8)) {
    case 0:
        input->length = at;
        break;
    case 1:
        replace(input, at, length, (struct span){0});
        break;
    case 2:
        replace(input, at, 0, piece_of_a_seed());
        break;
    case 3:
    case 4:
        memset(bytes, extremes[below(sizeof extremes)], length);
        replace(input, at, length, (struct span){bytes, length});
        break;
    default:
        if (input->length > 0)
            input->data[at] ^= (uint8_t)(1u << below(8));
    }
}

static void try_mutations(const struct fuzz_target *target)
{
    for (unsigned i = 0; i < fuzz_mutations; i++) {
        AUTO(buffer_free) struct buffer input = {0};

        buffer_put(&input, buffer_span(&fuzz_seeds[i % fuzz_seed_count]));
        do
            mutate(&input);
        while (below(2));
        try_input(target, buffer_span(&input));
    }
}

static void try_files(const struct fuzz_target *target, char **paths)
{
    for (; *paths; paths++) {
        AUTO(buffer_free) struct buffer input = {0};

        fuzz_ok(file_load(*paths, MOST_INPUT, &input));
        try_input(target, buffer_span(&input));
    }
}

static void try_findings(const struct fuzz_target *target)
{
    char folder[PATH_MAX];
    glob_t found;

    /* By way of a link, since the tree's own path may hold what glob() takes for a pattern. */
    fuzz_ok(
        text_format(folder, sizeof folder, "%s/tests/fuzz/findings/%s", fuzz_top, target->name));
    fuzz_require(symlink(folder, "findings") == 0);
    if (glob("findings/*", 0, NULL, &found) == 0)
        try_files(target, found.gl_pathv);
    globfree(&found);
}

static void exercise(const struct fuzz_target *target, char **files)
{
    alarm(SECONDS_PER_INPUT);
    if (target->prepare)
        target->prepare();
    if (*files) {
        try_files(target, files);
        return;
    }
    if (fuzz_seed_count == 0)
        fuzz_seed((struct span){0});
    for (size_t i = 0; i < fuzz_seed_count; i++)
        try_input(target, buffer_span(&fuzz_seeds[i]));
    try_findings(target);
    try_mutations(target);
}

static bool passes(const struct fuzz_target *target, char **files)
{
    char path[PATH_MAX];
    int ending = 0;

    latest->count = latest->length = 0;
    fuzz_enter();
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        exercise(target, files);
        exit(OK);
    }
    fuzz_require(child > 0 && waitpid(child, &ending, 0) == child);
    fuzz_leave();
    if (ending != 0 && latest->count > 0 && !*files) {
        fuzz_ok(text_format(path, sizeof path, "tests/fuzz/%s.failed", target->name));
        fuzz_write(path, (struct span){latest->bytes, latest->length});
        printf("# its last input is in %s\n", path);
    }
    return ending == 0;
}

int main(int count, char **words)
{
    const struct fuzz_target *only = count > 1 ? fuzz_find(words[1]) : NULL;
    char **files = words + MIN(count, 2);
    unsigned cases = 0, failures = 0;

    for (char **file = files; *file; file++) {
        *file = realpath(*file, NULL);
        if (!*file) {
            perror("replay: a file cannot be found");
            return INVALID;
        }
    }
    latest = mmap(NULL, sizeof *latest, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    fuzz_require(latest != MAP_FAILED);
    for (const struct fuzz_target **target = fuzz_targets; *target; target++) {
        if (only && *target != only)
            continue;
        bool good = passes(*target, files);
        failures += !good;
        printf("%s %u - %s withstands %zu inputs\n", good ? "ok" : "not ok", ++cases,
               (*target)->name, latest->count);
    }
    printf("1..%u\n", cases);
    return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
