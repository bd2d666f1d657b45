/*
 * Runs one target under libFuzzer: libfuzzer --target=NAME [-OPTION]... CORPUS. The seeds are
 * added to CORPUS. Paths must be absolute. With no arguments it lists the targets.
 */
#include "common/base/text.h"
#include "tests/fuzz/driver.h"

#include <stdio.h>
#include <sys/stat.h>

int LLVMFuzzerInitialize(int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length);

static const struct fuzz_target *target;

static void save_seeds(const char *corpus)
{
    char path[PATH_MAX];
    struct stat facts;

    if (stat(corpus, &facts) != 0 || !S_ISDIR(facts.st_mode))
        return;
    for (size_t i = 0; i < fuzz_seed_count; i++) {
        fuzz_ok(text_format(path, sizeof path, "%s/seed-%zu", corpus, i));
        fuzz_write(path, buffer_span(&fuzz_seeds[i]));
    }
}

/* libFuzzer passes over a word that starts with two dashes. */
int LLVMFuzzerInitialize(int *count, char ***words)
{
    static const char option[] = "--target=";

    if (*count == 1) {
        for (size_t i = 0; fuzz_targets[i]; i++)
            puts(fuzz_targets[i]->name);
        exit(OK);
    }
    const char *first = (*words)[1];
    target = fuzz_find(strncmp(first, option, strlen(option)) ? first : first + strlen(option));
    fuzz_enter();
    atexit(fuzz_leave);
    if (target->prepare)
        target->prepare();
    save_seeds((*words)[*count - 1]);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    target->run((struct span){data, length});
    return 0;
}
