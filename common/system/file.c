/* Whole and durable file operations. */
#include "common/system/file.h"

#include "common/base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

void close_descriptor(int *fd)
{
    int saved = errno;
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    errno = saved;
}

status file_read_at(int fd, void *out, size_t length, off_t offset, size_t *got)
{
    for (*got = 0; *got < length;) {
        char *at = (char *)out + *got;
        ssize_t n = offset < 0 ? read(fd, at, length - *got)
                               : pread(fd, at, length - *got, offset + (off_t)*got);
        if (n == 0)
            break;
        if (n > 0)
            *got += (size_t)n;
        else if (errno != EINTR)
            return fail(FAILED, "%m");
    }
    return OK;
}

status file_write_at(int fd, struct span bytes, off_t offset)
{
    for (size_t done = 0; done < bytes.length;) {
        const uint8_t *at = bytes.data + done;
        ssize_t n = offset < 0 ? write(fd, at, bytes.length - done)
                               : pwrite(fd, at, bytes.length - done, offset + (off_t)done);
        if (n > 0)
            done += (size_t)n;
        else if (n == 0 || errno != EINTR)
            return fail(FAILED, "%m");
    }
    return OK;
}

status file_load(const char *path, size_t most, struct buffer *out)
{
    enum { STEP = 16 << 10 };
    AUTO(close_descriptor) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot open %s: %m", path);

    size_t start = out->length;
    for (size_t got = STEP; got == STEP;) {
        uint8_t *room = buffer_extend(out, STEP);
        if (!room)
            return fail_memory();
        status result = file_read_at(fd, room, STEP, -1, &got);
        out->length -= STEP - got;
        if (result != OK)
            return fail(errno == EISDIR ? INVALID : FAILED, "cannot read %s: %m", path);
        if (out->length - start > most)
            return fail(INVALID, "%s is larger than the limit of %zu bytes", path, most);
    }
    return OK;
}

status file_rewrite(const char *path)
{
    uint8_t piece[16 << 10];
    AUTO(close_descriptor) int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot open %s: %m", path);

    off_t at = 0;
    for (size_t got = sizeof piece; got == sizeof piece; at += (off_t)got) {
        if (file_read_at(fd, piece, sizeof piece, at, &got) != OK ||
            file_write_at(fd, (struct span){piece, got}, at) != OK)
            return fail(FAILED, "cannot rewrite %s: %m", path);
    }
    return at == 0 || fdatasync(fd) == 0 ? OK : fail(FAILED, "cannot sync %s: %m", path);
}

status path_beside(char *out, const char *file, const char *path)
{
    const char *slash = strrchr(file, '/');
    int keep = slash && path[0] != '/' ? (int)(slash - file) + 1 : 0;
    return text_format(out, PATH_MAX, "%.*s%s", keep, file, path);
}

static status sync_parent(const char *path)
{
    char parent[PATH_MAX];
    TRY(path_beside(parent, path, "."));
    AUTO(close_descriptor) int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || fsync(fd) != 0)
        return fail(FAILED, "cannot sync the directory of %s: %m", path);
    return OK;
}

status file_save(const char *path, struct span bytes, mode_t mode, enum file_mode how)
{
    char draft[PATH_MAX];
    TRY(path_beside(draft, path, ".sheaf-XXXXXX"));
    AUTO(close_descriptor) int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0)
        return fail(FAILED, "cannot write %s: %m", path);

    /* Unlike RENAME_NOREPLACE, link works on network file systems, where keys often live. */
    bool saved = file_write_at(fd, bytes, 0) == OK && fchmod(fd, mode) == 0 && fsync(fd) == 0 &&
                 (how == FILE_REPLACE ? rename(draft, path) : link(draft, path)) == 0;
    status result = saved             ? OK
                    : errno == EEXIST ? fail(CONFLICT, "%s exists already", path)
                                      : fail(FAILED, "cannot write %s: %m", path);
    if (!saved || how == FILE_CREATE)
        unlink(draft);
    return result == OK ? sync_parent(path) : result;
}

/* If its name is not synced it goes again, or the next attempt would take it for durable. */
static status make_one(const char *path, mode_t mode)
{
    if (mkdir(path, mode) != 0)
        return errno == EEXIST ? OK : fail(FAILED, "cannot make the directory %s: %m", path);
    status synced = sync_parent(path);
    if (synced != OK)
        unlinkat(AT_FDCWD, path, AT_REMOVEDIR);
    return synced;
}

status directory_make(const char *path, mode_t mode)
{
    char partial[PATH_MAX];
    TRY(text_format(partial, sizeof partial, "%s/", path));
    for (char *slash = strchr(partial + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        TRY(make_one(partial, mode));
        *slash = '/';
    }
    return OK;
}

status directory_lock(const char *path, int *fd)
{
    *fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*fd < 0)
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot open %s: %m", path);
    if (flock(*fd, LOCK_EX | LOCK_NB) == 0)
        return OK;
    close_descriptor(fd);
    if (errno == EWOULDBLOCK)
        return fail(CONFLICT, "%s is in use by another process", path);
    return fail(FAILED, "cannot lock %s: %m", path);
}

const char *program_locate(const char *program, char *out)
{
    char self[PATH_MAX];
    bool beside = realpath("/proc/self/exe", self) && path_beside(out, self, program) == OK &&
                  access(out, X_OK) == 0;
    return beside ? out : program;
}
