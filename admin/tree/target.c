/* Where a download goes: into a stream, to one name, or below a directory. */
#include "admin/tree/target.h"

#include "admin/tree/draft.h"
#include "common/base/text.h"
#include "common/format/name.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DESCRIPTORS_SEARCHED = 256 };

static bool is_standard_output(const char *path)
{
    return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0;
}

/* The descriptor that a link such as /dev/fd/3 stands for, or -1. */
static int descriptor_behind(const char *path, const struct stat *facts)
{
    struct stat other;

    if (lstat(path, &other) != 0 || !S_ISLNK(other.st_mode))
        return -1;
    for (int i = 1; i <= DESCRIPTORS_SEARCHED; i++) {
        int fd = i % DESCRIPTORS_SEARCHED; /* standard input last */
        if (fstat(fd, &other) == 0 && other.st_dev == facts->st_dev &&
            other.st_ino == facts->st_ino)
            return fd;
    }
    return -1;
}

static status stream_failure(const struct target *target)
{
    return fail(FAILED, "cannot write to %s: %m",
                is_standard_output(target->path) ? "standard output" : target->path);
}

status target_open(struct target *target, const char *object, const char *path, bool tree)
{
    struct stat facts;
    int inherited = STDOUT_FILENO;

    *target = (struct target){.object = object, .path = path, .tree = tree, .stream = -1};
    if (!*path)
        return fail(INVALID, "the target's name is empty");
    if (!is_standard_output(path)) {
        if (stat(path, &facts) != 0 || S_ISDIR(facts.st_mode))
            return OK;
        /* Opening these again would lose the file's position, or fail for a socket. */
        bool must_share = S_ISREG(facts.st_mode) || S_ISSOCK(facts.st_mode);
        inherited = must_share ? descriptor_behind(path, &facts) : -1;
        if (inherited < 0 && S_ISREG(facts.st_mode))
            return OK;
    }
    target->stream = inherited >= 0 ? fcntl(inherited, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_WRONLY | O_NOCTTY | O_CLOEXEC);
    return target->stream >= 0 ? OK : stream_failure(target);
}

static status begin_single(struct target *target, const struct sheaf_attributes *attributes)
{
    char parent[PATH_MAX];
    struct stat facts;
    const char *path = target->path, *name = basename(path);

    target->state = TARGET_SINGLE;
    if (target->stream >= 0)
        return OK;
    if (!*name || (stat(path, &facts) == 0 && S_ISDIR(facts.st_mode))) {
        TRY(unpack_open(path, &target->unpacker));
        return unpack_begin(target->unpacker, basename(target->object), attributes);
    }

    /* The user's own path is followed. As a link, it would send the next get where a peer chose. */
    if (attributes->type == SHEAF_LINK)
        return fail(INVALID,
                    "%s is a symbolic link: get it into an existing directory, or to - to see "
                    "where it points",
                    target->object);
    TRY(text_format(parent, sizeof parent, "%.*s", (int)(name - path), path));
    TRY(unpack_open(*parent ? parent : ".", &target->unpacker));
    return unpack_begin(target->unpacker, name, attributes);
}

/* One whose mode is still to come is private until then. */
static status make_top(const char *path, bool mode_follows)
{
    TRY(directory_make(path, ACCESSPERMS));
    if (mode_follows)
        ignore(chmod(path, S_IRWXU)); /* fails only where there are no modes */
    return OK;
}

/* `top` is NULL if the tree's own directory was not sent. */
static status begin_tree(struct target *target, const struct sheaf_attributes *top)
{
    struct stat old;

    if (target->stream >= 0)
        return fail(INVALID, "%s is a directory, and cannot go into a pipe or a device",
                    target->object);
    if (!target->tree)
        return fail(INVALID, "%s is a directory: add -r to get the tree", target->object);
    bool existed = stat(target->path, &old) == 0;
    if (existed && !S_ISDIR(old.st_mode))
        return fail(CONFLICT, "%s exists, and is not a directory", target->path);
    if (!existed)
        TRY(make_top(target->path, top != NULL));
    TRY(unpack_open(target->path, &target->unpacker));
    target->state = TARGET_TREE;

    /* It may be /tmp or a home directory, whose mode is not for a peer to change. */
    if (!top || (existed && (old.st_mode & ALLPERMS) != (top->mode & RESTORED_MODE_BITS)))
        return OK;
    TRY(unpack_begin(target->unpacker, "", top));
    return unpack_end(target->unpacker);
}

status target_begin(struct target *target, const struct sheaf_info *info)
{
    const struct sheaf_attributes *attributes = &info->attributes;
    bool below = path_covers(target->object, info->name);
    const char *path = below ? path_below(target->object, info->name) : "";

    if (!below || target->state == TARGET_SINGLE || (target->state == TARGET_TREE && !*path))
        return fail(FAILED, "refusing %s, which was sent but not asked for", info->name);
    target->passing_over = !*path && attributes->type == SHEAF_DIRECTORY;
    if (!*path)
        return target->passing_over ? begin_tree(target, attributes)
                                    : begin_single(target, attributes);
    if (target->state == TARGET_WAITING)
        TRY(begin_tree(target, NULL));
    return unpack_begin(target->unpacker, path, attributes);
}

status target_begin_new(struct target *target)
{
    return target_begin(
        target, &(struct sheaf_info){.name = target->object, .attributes = attributes_of_pipe()});
}

status target_bytes(struct target *target, struct span bytes)
{
    if (target->stream >= 0)
        return file_write_at(target->stream, bytes, -1) == OK ? OK : stream_failure(target);
    return target->unpacker ? unpack_bytes(target->unpacker, bytes) : OK;
}

status target_end(struct target *target)
{
    return target->unpacker && !target->passing_over ? unpack_end(target->unpacker) : OK;
}

status target_finish(struct target *target)
{
    if (target->state == TARGET_WAITING)
        return fail(NOT_FOUND, "nothing was sent for %s", target->object);
    return target->unpacker ? unpack_finish(target->unpacker) : OK;
}

void target_free(struct target *target)
{
    close_descriptor(&target->stream);
    unpack_free(&target->unpacker);
}
