/* Unpacking: every path is opened part by part from the top, and no part may be a link. */
#include "admin/tree/unpack.h"

#include "admin/tree/draft.h"
#include "common/base/text.h"
#include "common/format/name.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* A directory that may get more contents. Its path is a prefix of the latest object's. */
struct open_directory {
    size_t length;
    struct sheaf_attributes attributes;
};

struct unpacker {
    char top_name[PATH_MAX];
    int top;

    /* Most objects lie beside the one before, so the latest parent stays open. */
    char parent_path[PATH_SIZE];
    int parent;

    /* The latest object. */
    char path[PATH_SIZE];
    struct sheaf_attributes attributes;
    bool receiving;
    struct draft draft;
    char link_target[PATH_MAX];

    /* A stack, each longer than the one below it, so a tree of any size fits. */
    struct open_directory directories[PATH_SIZE];
    size_t depth;
};

/* Puts the path before the reason of a failure. */
static status explain(const struct unpacker *unpacker, status result)
{
    const char *top = strcmp(unpacker->top_name, ".") == 0 ? "" : unpacker->top_name;
    bool slash = *top && top[strlen(top) - 1] != '/';

    if (result == OK)
        return OK;
    return fail(result, "cannot write %s%s%s: %s", top, slash ? "/" : "", unpacker->path,
                error_text());
}

status unpack_open(const char *top, struct unpacker **unpacker)
{
    AUTO(unpack_free) struct unpacker *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->draft = DRAFT_NONE;
    made->parent = -1;
    made->top = open(top, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (made->top < 0)
        return fail(FAILED, "cannot write into %s: %m", top);
    TEXT_COPY(made->top_name, top);
    *unpacker = TAKE(made);
    return OK;
}

/* Moves `*fd` one level down. A parent that was not sent, as a policy may hide it, is made. */
static status step_down(int *fd, const char *name)
{
    enum { FLAGS = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC };

    int next = openat(*fd, name, FLAGS);
    if (next < 0 && errno == ENOENT && mkdirat(*fd, name, ACCESSPERMS) == 0)
        next = openat(*fd, name, FLAGS);
    close_descriptor(fd);
    *fd = next;
    if (next < 0 && errno == ENOTDIR)
        return fail(CONFLICT, "\"%s\" is a file or a symbolic link, not a directory", name);
    return next >= 0 ? OK : fail(FAILED, "%m");
}

/* Makes `parent` the directory that holds `path`, in which `*name` then names it. */
static status reach(struct unpacker *unpacker, const char **name)
{
    char parts[PATH_SIZE], *rest = NULL;
    const char *path = unpacker->path, *slash = strrchr(path, '/');

    *name = slash ? slash + 1 : *path ? path : ".";
    text_copy(parts, slash ? (size_t)(slash - path) + 1 : 1, path);
    if (unpacker->parent >= 0 && strcmp(parts, unpacker->parent_path) == 0)
        return OK;

    TEXT_COPY(unpacker->parent_path, parts);
    close_descriptor(&unpacker->parent);
    unpacker->parent = fcntl(unpacker->top, F_DUPFD_CLOEXEC, 0);
    if (unpacker->parent < 0)
        return fail(FAILED, "%m");
    for (char *part = strtok_r(parts, "/", &rest); part; part = strtok_r(NULL, "/", &rest))
        TRY(step_down(&unpacker->parent, part));
    return OK;
}

/* Leaves a real directory that its owner can fill. A new one is private until it is complete. */
static status make_directory(int parent, const char *name)
{
    struct stat old;

    if (mkdirat(parent, name, S_IRWXU) == 0)
        return OK;
    if (errno != EEXIST || fstatat(parent, name, &old, AT_SYMLINK_NOFOLLOW) != 0)
        return fail(FAILED, "%m");
    if (S_ISLNK(old.st_mode)) {
        bool replaced = unlinkat(parent, name, 0) == 0 && mkdirat(parent, name, S_IRWXU) == 0;
        return replaced ? OK : fail(FAILED, "%m");
    }
    if (!S_ISDIR(old.st_mode))
        return fail(CONFLICT, "a file is in the way of this directory");
    /* If this fails, the first write into it says why. */
    if ((old.st_mode & S_IRWXU) != S_IRWXU)
        ignore(fchmodat(parent, name, (old.st_mode & ALLPERMS) | S_IRWXU, AT_SYMLINK_NOFOLLOW));
    return OK;
}

static status complete_directory(struct unpacker *unpacker, const struct open_directory *directory)
{
    const char *name;

    unpacker->path[directory->length] = '\0';
    TRY(reach(unpacker, &name));
    AUTO(close_descriptor)
    int fd = openat(unpacker->parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return fd >= 0 ? attributes_apply(fd, &directory->attributes) : fail(FAILED, "%m");
}

/* Whether a path at or after `next`, in byte order, can lie in the directory: "a.c" < "a/b". */
static bool may_grow(const char *path, size_t length, const char *next)
{
    if (strlen(next) <= length || memcmp(path, next, length) != 0)
        return false;
    return length == 0 || (unsigned char)next[length] <= '/';
}

static status complete_directories_before(struct unpacker *unpacker, const char *next)
{
    while (unpacker->depth > 0) {
        const struct open_directory *last = &unpacker->directories[unpacker->depth - 1];
        if (may_grow(unpacker->path, last->length, next))
            break;
        unpacker->depth--;
        TRY(complete_directory(unpacker, last));
    }
    return OK;
}

static status begin(struct unpacker *unpacker, const char *path,
                    const struct sheaf_attributes *attributes)
{
    const char *name;

    TRY(complete_directories_before(unpacker, path));
    TEXT_COPY(unpacker->path, path);
    unpacker->attributes = *attributes;
    unpacker->link_target[0] = '\0';
    TRY(reach(unpacker, &name));

    switch (attributes->type) {
    case SHEAF_FILE:
        return draft_begin(&unpacker->draft, unpacker->parent, name);
    case SHEAF_DIRECTORY:
        TRY(make_directory(unpacker->parent, name));
        unpacker->directories[unpacker->depth++] =
            (struct open_directory){strlen(path), *attributes};
        return OK;
    case SHEAF_LINK:
        return OK;
    }
    return fail(FAILED, "it is of an unknown type");
}

status unpack_begin(struct unpacker *unpacker, const char *path,
                    const struct sheaf_attributes *attributes)
{
    if (unpacker->receiving)
        return explain(unpacker, fail(FAILED, "it was cut short"));
    if (path_check(path) != OK)
        return fail(FAILED, "refusing a name that was sent: %s", error_text());
    TRY(explain(unpacker, begin(unpacker, path, attributes)));
    unpacker->receiving = true;
    return OK;
}

static status take_bytes(struct unpacker *unpacker, struct span bytes)
{
    if (!unpacker->receiving || unpacker->attributes.type == SHEAF_DIRECTORY)
        return fail(FAILED, "bytes were sent that belong to no file");
    if (unpacker->attributes.type == SHEAF_FILE)
        return file_write_at(unpacker->draft.fd, bytes, -1);

    size_t used = strlen(unpacker->link_target);
    if (bytes.length >= sizeof unpacker->link_target - used || memchr(bytes.data, 0, bytes.length))
        return fail(FAILED, "the link's target is not a path");
    memcpy(unpacker->link_target + used, bytes.data, bytes.length);
    unpacker->link_target[used + bytes.length] = '\0';
    return OK;
}

status unpack_bytes(struct unpacker *unpacker, struct span bytes)
{
    return bytes.length > 0 ? explain(unpacker, take_bytes(unpacker, bytes)) : OK;
}

static status end(struct unpacker *unpacker)
{
    const char *name;

    if (!unpacker->receiving)
        return fail(FAILED, "it ended without having begun");
    unpacker->receiving = false;
    if (unpacker->attributes.type == SHEAF_FILE)
        return draft_commit(&unpacker->draft, &unpacker->attributes);
    if (unpacker->attributes.type == SHEAF_DIRECTORY)
        return OK;
    TRY(reach(unpacker, &name));
    return draft_link(unpacker->parent, name, unpacker->link_target, &unpacker->attributes);
}

status unpack_end(struct unpacker *unpacker)
{
    return explain(unpacker, end(unpacker));
}

status unpack_finish(struct unpacker *unpacker)
{
    if (unpacker->receiving)
        return explain(unpacker, fail(FAILED, "it was cut short"));
    return explain(unpacker, complete_directories_before(unpacker, ""));
}

void unpack_free(struct unpacker **unpacker)
{
    struct unpacker *gone = TAKE(*unpacker);
    if (!gone)
        return;
    draft_discard(&gone->draft);
    /* After a failure too, no directory should keep its working mode. The first error stands. */
    struct error first = {0};
    error_keep(&first, FAILED);
    while (gone->depth > 0)
        ignore(complete_directory(gone, &gone->directories[--gone->depth]));
    ignore(error_raise(&first));

    close_descriptor(&gone->parent);
    close_descriptor(&gone->top);
    free(gone);
}
