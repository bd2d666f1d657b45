/*
 * The ordered walk. A directory's contents need not follow it directly: "a" < "a.c" < "a/b". So a
 * directory is sorted twice among its siblings, as "a" to visit it and as "a/" to descend.
 */
#include "admin/tree/walk.h"

#include "common/base/text.h"
#include "common/format/name.h"
#include "common/system/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

struct walk {
    const struct walker *walker;
    char path[PATH_SIZE + NAME_MAX + 2]; /* with room to name what is too long */
};

struct steps {
    char **names;
    size_t count;
};

static void steps_free(struct steps *steps)
{
    for (size_t i = 0; i < steps->count; i++)
        free(steps->names[i]);
    free(steps->names);
}

static status steps_add(struct steps *steps, const char *name, const char *suffix)
{
    char step[NAME_MAX + 2];
    TRY(text_format(step, sizeof step, "%s%s", name, suffix));
    TRY(ARRAY_GROW(steps->names, steps->count));
    steps->names[steps->count] = strdup(step);
    return steps->names[steps->count++] ? OK : fail_memory();
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static bool is_directory(int parent, const struct dirent *entry)
{
    struct stat facts;
    if (entry->d_type != DT_UNKNOWN)
        return entry->d_type == DT_DIR;
    return fstatat(parent, entry->d_name, &facts, AT_SYMLINK_NOFOLLOW) == 0 &&
           S_ISDIR(facts.st_mode);
}

static void close_listing(DIR **listing)
{
    if (*listing)
        closedir(*listing);
}

static status steps_read(int directory, struct steps *steps)
{
    /* A descriptor of its own, so that the stream's buffer is not held during the descent. */
    int fd = openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    AUTO(close_listing) DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (!listing) {
        close_descriptor(&fd);
        return fail(FAILED, "%m");
    }
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(listing);
        if (!entry)
            break;
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        TRY(steps_add(steps, entry->d_name, ""));
        if (is_directory(directory, entry))
            TRY(steps_add(steps, entry->d_name, "/"));
    }
    if (errno != 0)
        return fail(FAILED, "%m");
    if (steps->count > 0)
        qsort(steps->names, steps->count, sizeof *steps->names, compare_names);
    return OK;
}

static status miss(const struct walk *walk, const char *reason)
{
    if (walk->walker->miss)
        walk->walker->miss(walk->walker->context, walk->path, reason);
    return OK;
}

static status visit(const struct walk *walk, int parent, const char *name)
{
    struct walk_entry entry = {.path = walk->path, .parent = parent, .name = name};

    if (strlen(walk->path) > walk->walker->longest)
        return miss(walk, "its path in the data set would be longer than 1024 bytes");
    if (fstatat(parent, name, &entry.facts, AT_SYMLINK_NOFOLLOW) != 0)
        return miss(walk, strerror(errno));
    return walk->walker->visit(walk->walker->context, &entry);
}

/* Walks the directory `name`, whose path and closing slash are in `walk`. */
static status descend(struct walk *walk, int parent, const char *name)
{
    size_t start = strlen(walk->path);
    if (start > walk->walker->longest + 1)
        return OK; /* reported when it was to be visited */

    AUTO(steps_free) struct steps steps = {0};
    AUTO(close_descriptor)
    int directory = openat(parent, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (directory < 0)
        return miss(walk, strerror(errno));
    if (steps_read(directory, &steps) != OK)
        return miss(walk, error_text());

    for (size_t i = 0; i < steps.count; i++) {
        char *step = steps.names[i], *slash = strchr(step, '/');
        text_copy(walk->path + start, sizeof walk->path - start, step);
        if (slash)
            *slash = '\0'; /* with it, O_NOFOLLOW would follow */
        TRY(slash ? descend(walk, directory, step) : visit(walk, directory, step));
    }
    return OK;
}

status tree_walk(int top, const struct walker *walker)
{
    struct walk walk = {.walker = walker};
    return descend(&walk, top, ".");
}
