/* The courier's process: a directory's files, or commands. */
#include "daemons/manager/archive/courier.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/handover.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SOCKET_FD = STDERR_FILENO + 1,
    COPY_SIZE = 256 << 10,
    STOP_CHECK = 50,
    COMPLAINT_SIZE = 400
};

struct task {
    const struct archive_settings *archive;
    struct delivery delivery;
    int fd;
    char name[sizeof(struct id_text) + sizeof ".crate"];
    uint64_t copied;
};

static status disk_failure(const char *deed)
{
    return fail(errno == ENOSPC || errno == EDQUOT || errno == EFBIG ? OVER_LIMIT : UNAVAILABLE,
                "cannot %s: %m", deed);
}

/* One read's worth. `*ended` is set at the source's end, and once the crate's length is reached. */
static status copy_some(struct task *task, int from, int to, bool *ended)
{
    static uint8_t bytes[COPY_SIZE];
    ssize_t got = read(
        from, bytes, (size_t)MIN((uint64_t)sizeof bytes, task->delivery.length + 1 - task->copied));

    if (got < 0)
        return disk_failure("read a crate");
    task->copied += (uint64_t)got;
    *ended = got == 0 || task->copied > task->delivery.length;
    return file_write_at(to, (struct span){bytes, (size_t)got}, -1) == OK
               ? OK
               : disk_failure("write a crate");
}

static status copy_all(struct task *task, int from, int to)
{
    for (bool ended = false; !ended;)
        TRY(copy_some(task, from, to, &ended));
    return OK;
}

/* A crate counts only once it has been read back, so it needs no name for while it is written. */
static status put_file(struct task *task, int directory)
{
    AUTO(close_descriptor)
    int file = openat(directory, task->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (file < 0)
        return disk_failure("make a file in the archive");
    TRY(copy_all(task, task->fd, file));
    if (fsync(file) != 0 || fsync(directory) != 0)
        return disk_failure("sync the archive");
    posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED); /* so that reading it back tests the medium */
    return OK;
}

/* The catalog forgets it next, so one that came back after a power cut would stay for good. */
static status remove_file(const struct task *task, int directory)
{
    if (unlinkat(directory, task->name, 0) != 0 && errno != ENOENT)
        return disk_failure("remove a crate");
    return fsync(directory) == 0 ? OK : disk_failure("sync the archive");
}

static status use_directory(struct task *task)
{
    AUTO(close_descriptor)
    int directory = open(task->archive->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (directory < 0)
        return disk_failure("open the archive's directory");
    if (task->delivery.verb == ARCHIVE_PUT)
        return put_file(task, directory);
    if (task->delivery.verb == ARCHIVE_REMOVE)
        return remove_file(task, directory);

    AUTO(close_descriptor)
    int file = openat(directory, task->name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return errno == ENOENT ? fail(DAMAGED, "the archive has lost %s", task->name)
                               : disk_failure("open a crate");
    return copy_all(task, file, task->fd);
}

/* Commands */

struct child {
    pid_t pid;
    int process, output, complaints;
};

static void child_end(struct child *child)
{
    if (child->pid > 0) {
        kill(-child->pid, SIGKILL);
        waitpid(child->pid, NULL, 0);
    }
    close_descriptor(&child->process);
    close_descriptor(&child->output);
    close_descriptor(&child->complaints);
}

/* Returns an errno. In a group of its own, so that whatever it starts can be ended with it. */
static int spawn(struct child *child, char *const *words, int input, int output)
{
    posix_spawn_file_actions_t files;
    posix_spawnattr_t manner;
    sigset_t none;
    sigset_t all;

    sigemptyset(&none);
    sigfillset(&all);
    if (posix_spawn_file_actions_init(&files) != 0 || posix_spawnattr_init(&manner) != 0)
        return ENOMEM;
    bool failed = posix_spawn_file_actions_adddup2(&files, input, STDIN_FILENO) ||
                  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO) ||
                  posix_spawn_file_actions_adddup2(&files, child->complaints, STDERR_FILENO) ||
                  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1) ||
                  posix_spawnattr_setsigmask(&manner, &none) ||
                  posix_spawnattr_setsigdefault(&manner, &all) ||
                  posix_spawnattr_setflags(&manner, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK |
                                                        POSIX_SPAWN_SETSIGDEF);
    int error =
        failed ? ENOMEM : posix_spawnp(&child->pid, words[0], &files, &manner, words, environ);
    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&manner);
    return error;
}

static status child_start(const struct task *task, struct child *child)
{
    const struct archive_command *command = &task->archive->commands[task->delivery.verb];
    static char filled[COMMAND_WORDS_MAX][COMMAND_WORD_SIZE + sizeof task->name];
    char *words[COMMAND_WORDS_MAX + 1] = {filled[0]};
    AUTO(close_descriptor) int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    int ends[2];

    for (size_t i = 0; i < command->count; i++) {
        const char *word = command->words[i];
        const char *mark = strstr(word, "{}");
        TRY(text_format(words[i] = filled[i], sizeof filled[i], "%.*s%s%s",
                        mark ? (int)(mark - word) : INT_MAX, word, mark ? task->name : "",
                        mark ? mark + 2 : ""));
    }
    child->complaints = memfd_create("complaints", MFD_CLOEXEC);
    if (nothing < 0 || child->complaints < 0 || pipe2(ends, O_CLOEXEC) != 0)
        return disk_failure("start the archive's command");
    AUTO(close_descriptor) int output = ends[1];
    child->output = ends[0];
    errno = spawn(child, words, task->delivery.verb == ARCHIVE_PUT ? task->fd : nothing,
                  task->delivery.verb == ARCHIVE_GET ? output : nothing);
    if (errno != 0 || (child->process = (int)syscall(SYS_pidfd_open, child->pid, 0)) < 0)
        return disk_failure("start the archive's command");
    return OK;
}

/* Its own words may name hosts and accounts, so they go to the log and not to the user. */
static status judge_exit(const struct task *task, struct child *child)
{
    char words[COMPLAINT_SIZE] = "";
    siginfo_t end = {0};
    size_t length;

    if (waitid(P_PID, (id_t)child->pid, &end, WEXITED | WNOWAIT) != 0)
        return disk_failure("wait for the archive's command");
    if (end.si_code == CLD_EXITED && end.si_status == 0)
        return OK;
    ignore(file_read_at(child->complaints, words, sizeof words - 1, 0, &length));
    log_event("the archive's command for %s said: %s", task->name, words);
    bool missing = end.si_code == CLD_EXITED && (end.si_status == 3 || end.si_status == 4);
    if (missing && task->delivery.verb != ARCHIVE_PUT)
        return task->delivery.verb == ARCHIVE_REMOVE
                   ? OK
                   : fail(DAMAGED, "the archive has lost %s", task->name);
    return fail(UNAVAILABLE,
                "the archive's command ended with %s %d; the manager's log has its words",
                end.si_code == CLD_EXITED ? "status" : "signal", end.si_status);
}

static status use_command(struct task *task)
{
    AUTO(child_end) struct child child = {0, -1, -1, -1};
    int64_t deadline = clock_steady() + task->archive->timeout;
    bool ended = false;

    TRY(child_start(task, &child));
    for (;;) {
        struct pollfd watched[] = {{SOCKET_FD, POLLIN, 0},
                                   {ended ? child.process : child.output, POLLIN, 0}};
        int64_t left = deadline - clock_steady();
        if (left <= 0)
            return fail(UNAVAILABLE, "the archive's command took more than %s",
                        duration_text(task->archive->timeout).text);
        if (poll(watched, COUNT_OF(watched), (int)MIN(left, (int64_t)MINUTE)) <= 0)
            continue;
        if (watched[0].revents)
            return fail(INTERRUPTED, "the manager has gone");
        if (ended)
            return judge_exit(task, &child);
        TRY(copy_some(task, child.output, task->fd, &ended));
        if (task->copied > task->delivery.length)
            return OK; /* the manager will find it too long */
    }
}

/* The process */

static void serve(const struct archive_settings *archive)
{
    for (;;) {
        struct task task = {archive};
        struct error outcome = {OK};
        if (handover_receive(SOCKET_FD, &task.delivery, sizeof task.delivery, &task.fd) != OK ||
            task.delivery.verb > ARCHIVE_REMOVE)
            return;
        error_keep(&outcome, text_format(task.name, sizeof task.name, "%s.crate",
                                         id_text(&task.delivery.crate).text));
        error_keep(&outcome, *archive->directory ? use_directory(&task) : use_command(&task));
        close_descriptor(&task.fd);
        if (handover_send(SOCKET_FD, SPAN_OF(outcome), -1) != OK)
            return;
    }
}

status courier_start(const struct archive_settings *archive, struct courier *courier)
{
    int ends[2];

    if (!archive->configured)
        return OK;
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(FAILED, "cannot start the courier: %m");
    courier->socket = ends[0];
    pid_t child = fork();
    if (child == 0) {
        if (dup2(ends[1], SOCKET_FD) == SOCKET_FD) {
            closefrom(SOCKET_FD + 1);
            serve(archive);
        }
        _exit(OK);
    }
    close(ends[1]);
    return child > 0 ? OK : fail(FAILED, "cannot start the courier: %m");
}

/* It ends by itself at that. */
void courier_stop(struct courier *courier)
{
    close_descriptor(&courier->socket);
}

status courier_ask(const struct courier *courier, struct delivery delivery, int fd,
                   const atomic_bool *stopping)
{
    AUTO(close_descriptor) int none = -1;
    struct error outcome;

    if (handover_send(courier->socket, SPAN_OF(delivery), fd) != OK)
        return fail(UNAVAILABLE, "the manager's courier has died: restart the manager");
    while (poll(&(struct pollfd){courier->socket, POLLIN, 0}, 1, STOP_CHECK) <= 0) {
        if (*stopping)
            return fail(INTERRUPTED, "interrupted");
    }
    if (handover_receive(courier->socket, &outcome, sizeof outcome, &none) != OK)
        return fail(UNAVAILABLE, "the manager's courier has died: restart the manager");
    outcome.text[sizeof outcome.text - 1] = '\0';
    return error_raise(&outcome);
}
