/* Drafts are nameless where the file system allows, so that even SIGKILL leaves nothing behind. */
#include "admin/tree/draft.h"

#include "common/base/text.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

struct sheaf_attributes attributes_of(const struct stat *facts)
{
    return (struct sheaf_attributes){
        .type = S_ISDIR(facts->st_mode)   ? SHEAF_DIRECTORY
                : S_ISLNK(facts->st_mode) ? SHEAF_LINK
                                          : SHEAF_FILE,
        .mode = facts->st_mode & ALLPERMS,
        .modified_seconds = facts->st_mtim.tv_sec,
        .modified_nanoseconds = (uint32_t)facts->st_mtim.tv_nsec,
    };
}

struct times {
    struct timespec accessed_and_modified[2];
};

static struct times times_of(const struct sheaf_attributes *attributes)
{
    return (struct times){{
        {.tv_nsec = UTIME_OMIT},
        {attributes->modified_seconds, attributes->modified_nanoseconds},
    }};
}

status attributes_apply(int fd, const struct sheaf_attributes *attributes)
{
    bool applied = futimens(fd, times_of(attributes).accessed_and_modified) == 0 &&
                   fchmod(fd, attributes->mode & RESTORED_MODE_BITS) == 0;
    /* File systems such as FAT keep no modes, and the content is still wanted there. */
    if (!applied && errno != EPERM && errno != EOPNOTSUPP)
        return fail(FAILED, "%m");
    return OK;
}

static status claim(struct draft *draft, int parent, const char *name)
{
    struct stat old;

    *draft = (struct draft){.fd = -1, .parent = parent};
    if (strlen(name) > NAME_MAX)
        return fail(FAILED, "%s", strerror(ENAMETOOLONG));
    TEXT_COPY(draft->name, name);
    if (fstatat(parent, name, &old, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT ? OK : fail(FAILED, "%m");
    if (!S_ISREG(old.st_mode) && !S_ISLNK(old.st_mode))
        return fail(CONFLICT, "%s is in the way",
                    S_ISDIR(old.st_mode) ? "a directory" : "a device, pipe or socket");
    return OK;
}

/* Random, so that neither an object's name nor another user can be there first. */
static status choose_temporary(struct draft *draft)
{
    uint8_t random[8];
    char hex[2 * sizeof random + 1];

    if (getentropy(random, sizeof random) != 0)
        return fail(FAILED, "%m");
    return text_format(draft->temporary, sizeof draft->temporary, ".sheaf-%s",
                       hex_encode(hex, SPAN_OF(random)));
}

static status rename_into_place(struct draft *draft)
{
    if (renameat(draft->parent, draft->temporary, draft->parent, draft->name) != 0)
        return fail(FAILED, "%m");
    draft->temporary[0] = '\0';
    return OK;
}

/* Without privilege, a nameless file can be named only through /proc. */
static bool can_name_later(void)
{
    static int answer = -1;
    if (answer < 0)
        answer = access("/proc/self/fd", X_OK) == 0;
    return answer;
}

static bool give_name(const struct draft *draft, const char *name)
{
    char self[32];
    snprintf(self, sizeof self, "/proc/self/fd/%d", draft->fd);
    return linkat(AT_FDCWD, self, draft->parent, name, AT_SYMLINK_FOLLOW) == 0;
}

status draft_begin(struct draft *draft, int parent, const char *name)
{
    TRY(claim(draft, parent, name));
    if (can_name_later())
        draft->fd = openat(parent, ".", O_WRONLY | O_TMPFILE | O_CLOEXEC, 0600);
    if (draft->fd >= 0)
        return OK;
    TRY(choose_temporary(draft));
    draft->fd = openat(parent, draft->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return draft->fd >= 0 ? OK : fail(FAILED, "%m");
}

status draft_commit(struct draft *draft, const struct sheaf_attributes *attributes)
{
    TRY(attributes_apply(draft->fd, attributes));
    if (!*draft->temporary && !give_name(draft, draft->name)) {
        /* A link cannot replace a file; only a rename can. */
        TRY(choose_temporary(draft));
        if (!give_name(draft, draft->temporary))
            return fail(FAILED, "%m");
    }

    /* NFS reports a failed write only now. */
    int closed = close(draft->fd);
    draft->fd = -1;
    if (closed != 0)
        return fail(FAILED, "%m");
    return *draft->temporary ? rename_into_place(draft) : OK;
}

void draft_discard(struct draft *draft)
{
    close_descriptor(&draft->fd);
    if (*draft->temporary)
        unlinkat(draft->parent, draft->temporary, 0);
    draft->temporary[0] = '\0';
}

status draft_link(int parent, const char *name, const char *target,
                  const struct sheaf_attributes *attributes)
{
    AUTO(draft_discard) struct draft draft = DRAFT_NONE;

    TRY(claim(&draft, parent, name));
    TRY(choose_temporary(&draft));
    if (symlinkat(target, parent, draft.temporary) != 0 ||
        utimensat(parent, draft.temporary, times_of(attributes).accessed_and_modified,
                  AT_SYMLINK_NOFOLLOW) != 0)
        return fail(FAILED, "%m");
    return rename_into_place(&draft);
}

struct sheaf_attributes attributes_of_pipe(void)
{
    struct stat facts = {0};
    mode_t mask = umask(0);

    umask(mask);
    facts.st_mode = S_IFREG | (DEFFILEMODE & ~mask);
    clock_gettime(CLOCK_REALTIME, &facts.st_mtim);
    return attributes_of(&facts);
}
