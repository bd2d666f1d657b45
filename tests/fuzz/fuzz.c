/* The list of targets, their seeds and their working directory. */
#include "common/base/text.h"
#include "common/system/file.h"
#include "tests/fuzz/driver.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

enum { MOST_TARGETS = 64 };

const struct fuzz_target *fuzz_targets[MOST_TARGETS + 1];
struct buffer *fuzz_seeds;
size_t fuzz_seed_count;
unsigned fuzz_mutations = 2000;
char fuzz_top[PATH_MAX];

static char origin[PATH_MAX], scratch[PATH_MAX];

void fuzz_fail(const char *file, int line, const char *condition)
{
    char latest[ERROR_TEXT_SIZE];

    fprintf(stderr, "%s:%d: does not hold: %s\nthe latest error: %s\n", file, line, condition,
            text_escape(latest, sizeof latest, error_text()));
    abort();
}

void fuzz_register(const struct fuzz_target *target)
{
    static size_t count;
    size_t at = count++;

    fuzz_require(count <= MOST_TARGETS);
    for (; at > 0 && strcmp(fuzz_targets[at - 1]->name, target->name) > 0; at--)
        fuzz_targets[at] = fuzz_targets[at - 1];
    fuzz_targets[at] = target;
}

const struct fuzz_target *fuzz_find(const char *name)
{
    for (size_t i = 0; fuzz_targets[i]; i++) {
        if (strcmp(fuzz_targets[i]->name, name) == 0)
            return fuzz_targets[i];
    }
    fprintf(stderr, "there is no target \"%s\"; there are", name);
    for (size_t i = 0; fuzz_targets[i]; i++)
        fprintf(stderr, " %s", fuzz_targets[i]->name);
    fprintf(stderr, "\n");
    exit(INVALID);
}

void fuzz_seed(struct span input)
{
    fuzz_ok(ARRAY_GROW(fuzz_seeds, fuzz_seed_count));
    buffer_put(&fuzz_seeds[fuzz_seed_count], input);
    fuzz_ok(buffer_status(&fuzz_seeds[fuzz_seed_count++]));
}

/* Emptying a file first would make ext4 write it out when it is closed. */
void fuzz_write(const char *path, struct span bytes)
{
    AUTO(close_descriptor) int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    fuzz_require(fd >= 0);
    fuzz_ok(file_write_at(fd, bytes, 0));
    fuzz_require(ftruncate(fd, (off_t)bytes.length) == 0);
}

void fuzz_source(const char *path, struct buffer *out)
{
    char whole[PATH_MAX];

    fuzz_ok(text_format(whole, sizeof whole, "%s/%s", fuzz_top, path));
    fuzz_ok(file_load(whole, MIB, out));
}

/* The compiler was given this file's path from the top of the build tree. */
static void find_source_tree(void)
{
    char path[PATH_MAX];

    fuzz_ok(path_beside(path, __FILE__, "../.."));
    if (access(__FILE__, F_OK) == 0 && realpath(path, fuzz_top))
        return;
    fprintf(stderr, "run this from the top of the build tree\n");
    exit(INVALID);
}

void fuzz_enter(void)
{
    const char *parent = getenv("TMPDIR");

    find_source_tree();
    fuzz_require(getcwd(origin, sizeof origin));
    fuzz_ok(text_format(scratch, sizeof scratch, "%s/sheaf-fuzz.XXXXXX", parent ?: "/tmp"));
    fuzz_require(mkdtemp(scratch) && chdir(scratch) == 0);
}

static int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts;
    (void)kind;
    (void)place;
    remove(path);
    return 0;
}

void fuzz_leave(void)
{
    if (chdir(origin) == 0)
        nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}
