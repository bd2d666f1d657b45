/* Starting and ending the helper that reads and writes image files. */
#include "admin/media/helper.h"

#include "admin/cli/interrupt.h"
#include "common/config/quantity.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns an errno. */
static int spawn(struct helper *helper, const char *const *argv, int input, int output)
{
    posix_spawn_file_actions_t files;

    if (posix_spawn_file_actions_init(&files) != 0)
        return ENOMEM;
    bool failed = posix_spawn_file_actions_adddup2(&files, input, STDIN_FILENO) ||
                  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO) ||
                  posix_spawn_file_actions_adddup2(&files, helper->complaints, STDERR_FILENO) ||
                  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
    int error =
        failed ? ENOMEM : posix_spawnp(&helper->pid, argv[0], &files, NULL, (char **)argv, environ);
    posix_spawn_file_actions_destroy(&files);
    return error;
}

status helper_start(struct helper *helper, const char *verb, const char *suffix, int input,
                    int output)
{
    char path[PATH_MAX];
    const char *argv[] = {program_locate("sheaf-tiler", path), verb, suffix, NULL};

    helper->complaints = memfd_create("complaints", MFD_CLOEXEC);
    int error = helper->complaints < 0 ? errno : spawn(helper, argv, input, output);
    if (error == ENOENT)
        return fail(FAILED, "image files need sheaf-tiler, which is built where libvips is found");
    errno = error;
    return error == 0 ? OK : fail(FAILED, "cannot start sheaf-tiler: %m");
}

status helper_finish(struct helper *helper)
{
    char words[ERROR_TEXT_SIZE / 2] = "";
    size_t length;
    int how;

    while (waitpid(helper->pid, &how, 0) < 0) {
        if (errno != EINTR)
            return fail(FAILED, "cannot wait for sheaf-tiler: %m");
        TRY(interrupt_check());
    }
    helper->pid = 0;
    TRY(interrupt_check());
    if (!WIFEXITED(how))
        return fail(FAILED, "sheaf-tiler was ended by signal %d", WTERMSIG(how));
    if (WEXITSTATUS(how) == OK)
        return OK;
    TRY(file_read_at(helper->complaints, words, sizeof words - 1, 0, &length));
    return fail(WEXITSTATUS(how) == INVALID ? INVALID : FAILED, "%.*s", (int)strcspn(words, "\n"),
                words);
}

void helper_stop(struct helper *helper)
{
    if (helper->pid > 0 && kill(helper->pid, SIGKILL) == 0)
        waitpid(helper->pid, NULL, 0);
    helper->pid = 0;
    close_descriptor(&helper->complaints);
}

status scratch_open(uint64_t size, int *fd)
{
    const char *chosen = getenv("TMPDIR");
    const char *directory = chosen && *chosen ? chosen : "/var/tmp";

    *fd = open(directory, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    /* Nothing is taken yet, since the size is only what a file claims. */
    struct statvfs room;
    bool known = *fd >= 0 && fstatvfs(*fd, &room) == 0;
    if (known)
        errno = ENOSPC;
    if (!known || size / room.f_frsize > room.f_bavail)
        return fail(FAILED, "cannot keep %s of pixels in %s: %m; set TMPDIR to another place",
                    size_text(size).text, directory);
    return OK;
}
