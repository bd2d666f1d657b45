/*
 * Starting, finding and stopping daemons. A process is held by a pidfd from before it is examined,
 * so a signal can never reach another that was given its number.
 */
#include "admin/local/daemon.h"

#include "admin/cli/output.h"
#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ARGUMENTS_MAX = 16, LOG_LINES_SHOWN = 8 };

status daemon_path(const struct daemon *daemon, const char *file, char out[PATH_MAX])
{
    return text_format(out, PATH_MAX, "%s/%s/%s", daemon->cluster, daemon->name, file);
}

static int hold_process(pid_t pid)
{
    return (int)syscall(SYS_pidfd_open, pid, 0);
}

static bool ends_by(int process, int64_t deadline)
{
    struct pollfd end = {.fd = process, .events = POLLIN};
    for (;;) {
        int64_t left = deadline - clock_steady();
        int ready = poll(&end, 1, (int)MAX(left, 0));
        if (ready >= 0 || errno != EINTR)
            return ready > 0;
    }
}

bool daemon_is_running(const struct daemon *daemon)
{
    return daemon->process >= 0 && !ends_by(daemon->process, 0);
}

void daemon_signal(const struct daemon *daemon, int number)
{
    if (daemon->process >= 0)
        syscall(SYS_pidfd_send_signal, daemon->process, number, NULL, 0);
}

/* Finding */

/* Adds a NUL. */
static bool load_text(const char *path, struct buffer *text)
{
    bool loaded = file_load(path, 16 * MIB, text) == OK;
    buffer_put_u8(text, 0);
    return loaded && !text->failed;
}

/* Devices are not compared, since some file systems give stat() another number than this list. */
static bool holds_lock(pid_t pid, ino_t directory)
{
    AUTO(buffer_free) struct buffer locks = {0};
    char pattern[64];

    snprintf(pattern, sizeof pattern, "* FLOCK * %d *:%ju *", pid, (uintmax_t)directory);
    if (!load_text("/proc/locks", &locks))
        return false;
    for (char *rest = (char *)locks.data, *line; (line = strsep(&rest, "\n"));)
        if (fnmatch(pattern, line, 0) == 0)
            return true;
    return false;
}

/* A daemon hides its working directory, so one with a relative path is known by what it locks. */
static bool is_own_config(const struct daemon *daemon, pid_t pid, const char *argument)
{
    bool relative = *argument != '/';
    char own[PATH_MAX];
    struct stat a, b;

    if (daemon_path(daemon, relative ? daemon->store : "config.json", own) != OK ||
        stat(own, &a) != 0)
        return false;
    if (relative)
        return holds_lock(pid, a.st_ino);
    return stat(argument, &b) == 0 && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static bool is_this_daemon(const struct daemon *daemon, pid_t pid, int process)
{
    AUTO(buffer_free) struct buffer line = {0};
    char path[32];

    snprintf(path, sizeof path, "/proc/%d/cmdline", pid);
    if (!load_text(path, &line))
        return false;
    /* A dying process loses its arguments before its ports and locks. */
    if (line.length == 1)
        ends_by(process, clock_steady() + SECOND);

    const char *word = (const char *)line.data, *end = word + line.length - 1;
    if (strcmp(basename(word), daemon->program) != 0)
        return false;
    while (word < end && strcmp(word, "-f") != 0)
        word += strlen(word) + 1;
    return word + sizeof "-f" < end && is_own_config(daemon, pid, word + sizeof "-f");
}

status daemon_find(struct daemon *daemon)
{
    AUTO(buffer_free) struct buffer text = {0};
    char path[PATH_MAX];

    TRY(daemon_path(daemon, "pid", path));
    long pid = load_text(path, &text) ? strtol((const char *)text.data, NULL, 10) : 0;
    if (pid <= 0 || pid > INT_MAX)
        return OK;

    daemon->process = hold_process((pid_t)pid);
    if (daemon->process < 0) /* gone, or now the number of a thread */
        return errno == ESRCH || errno == EINVAL || errno == ENOENT
                   ? OK
                   : fail(FAILED, "cannot watch process %ld: %m", pid);
    if (is_this_daemon(daemon, (pid_t)pid, daemon->process))
        return OK;
    if (daemon_is_running(daemon))
        remark("%s names process %ld, which is not this daemon and is left alone", path, pid);
    close_descriptor(&daemon->process);
    return OK;
}

/* Starting */

/* Returns an errno. The child gets a session of its own and none of this one's descriptors. */
static int spawn_detached(const char *const *argv, int output, int log, pid_t *pid)
{
    enum { FLAGS = POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK };
    posix_spawn_file_actions_t files;
    posix_spawnattr_t how;
    sigset_t all, none;

    sigfillset(&all);
    sigemptyset(&none);
    if (posix_spawnattr_init(&how) != 0 || posix_spawn_file_actions_init(&files) != 0)
        return ENOMEM;
    bool failed =
        posix_spawnattr_setflags(&how, FLAGS) || posix_spawnattr_setsigdefault(&how, &all) ||
        posix_spawnattr_setsigmask(&how, &none) ||
        posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ||
        posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO) ||
        posix_spawn_file_actions_adddup2(&files, log, STDERR_FILENO) ||
        posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
    int error = failed ? ENOMEM : posix_spawnp(pid, argv[0], &files, &how, (char **)argv, environ);
    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&how);
    return error;
}

static status cannot_run(const char *program)
{
    if (errno == ENOENT)
        return fail(FAILED, "%s is neither beside sheaf-admin nor on PATH: install it", program);
    return fail(FAILED, "cannot run %s: %m", program);
}

status daemon_become(const char **arguments)
{
    char program[PATH_MAX];

    execvp(program_locate(arguments[0], program), (char **)arguments);
    return cannot_run(arguments[0]);
}

/* With `output` -1, standard output goes to the log too. */
static status spawn(const struct daemon *daemon, const char *const *arguments, int output,
                    pid_t *pid)
{
    char program[PATH_MAX], config[PATH_MAX], log_path[PATH_MAX];
    const char *argv[ARGUMENTS_MAX] = {program_locate(daemon->program, program), "-f", config};

    for (size_t i = 3; *arguments && i < ARGUMENTS_MAX - 1; i++)
        argv[i] = *arguments++;
    TRY(daemon_path(daemon, "config.json", config));
    TRY(daemon_path(daemon, "log", log_path));
    AUTO(close_descriptor)
    int log = open(log_path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (log < 0)
        return fail(FAILED, "cannot write %s: %m", log_path);

    errno = spawn_detached(argv, output >= 0 ? output : log, log, pid);
    return errno == 0 ? OK : cannot_run(argv[0]);
}

/* Returns its exit code, or FAILED if a signal ended it. */
static int reap(pid_t child)
{
    int how = 0;
    while (waitpid(child, &how, 0) < 0 && errno == EINTR)
        continue;
    return WIFEXITED(how) ? WEXITSTATUS(how) : FAILED;
}

/* The daemons' exit codes mean the same as the tools'. */
static status report_end(const struct daemon *daemon, int code, const char *what)
{
    daemon_show_log(daemon);
    return fail(code > OK && code <= CONFLICT ? code : FAILED, "%s %s: see %s/%s/log", daemon->name,
                what, daemon->cluster, daemon->name);
}

status daemon_initialise(const struct daemon *daemon, const char *const *arguments,
                         struct public_key *key)
{
    struct key_word word = {""};
    size_t length = 0;
    int ends[2];
    pid_t child = 0;

    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(FAILED, "cannot make a pipe: %m");
    status result = spawn(daemon, arguments, ends[1], &child);
    close(ends[1]);
    if (result == OK)
        result = file_read_at(ends[0], word.text, sizeof word.text - 1, -1, &length);
    close(ends[0]);

    int code = child > 0 ? reap(child) : OK;
    if (code != OK)
        return report_end(daemon, code, "could not be set up");
    TRY(result);
    word.text[strcspn(word.text, "\n")] = '\0';
    return public_key_parse(word.text, key);
}

static status start(struct daemon *daemon)
{
    char path[PATH_MAX], text[16];

    TRY(daemon_path(daemon, "pid", path));
    TRY(spawn(daemon, (const char *[]){NULL}, -1, &daemon->child));
    daemon->process = hold_process(daemon->child);
    if (daemon->process < 0) {
        kill(daemon->child, SIGKILL);
        return fail(FAILED, "cannot watch %s: %m", daemon->name);
    }
    TRY(text_format(text, sizeof text, "%d\n", daemon->child));
    return file_save(path, span_of_text(text), 0644, FILE_REPLACE);
}

status daemon_keep_running(struct daemon *daemon)
{
    if (daemon_is_running(daemon))
        return OK;
    if (daemon->child > 0)
        return report_end(daemon, reap(daemon->child), "did not start");
    close_descriptor(&daemon->process);
    return start(daemon);
}

/* Stopping */

void daemon_ask_to_stop(const struct daemon *daemon)
{
    daemon_signal(daemon, SIGCONT); /* a stopped process would never see the other */
    daemon_signal(daemon, SIGTERM);
}

status daemon_await_stop(struct daemon *daemon, int64_t deadline)
{
    char path[PATH_MAX];
    bool stopped = daemon->process < 0 || ends_by(daemon->process, deadline);

    if (!stopped) {
        daemon_signal(daemon, SIGKILL);
        if (!ends_by(daemon->process, clock_steady() + 5 * (int64_t)SECOND))
            return fail(FAILED, "%s cannot be stopped: is it another user's?", daemon->name);
    }
    close_descriptor(&daemon->process);
    TRY(daemon_path(daemon, "pid", path));
    unlink(path);
    return stopped ? OK : fail(FAILED, "%s did not stop when asked, and was killed", daemon->name);
}

void daemon_show_log(const struct daemon *daemon)
{
    char path[PATH_MAX], tail[4096] = "", *rest = NULL;
    size_t length = 0;

    if (daemon_path(daemon, "log", path) != OK)
        return;
    AUTO(close_descriptor) int log = open(path, O_RDONLY | O_CLOEXEC);
    off_t from = lseek(log, 0, SEEK_END) - (off_t)(sizeof tail - 1);
    if (log < 0 || file_read_at(log, tail, sizeof tail - 1, MAX(from, 0), &length) != OK)
        return;

    char *first = tail + length;
    for (unsigned breaks = 0; first > tail; first--)
        if (first[-1] == '\n' && ++breaks > LOG_LINES_SHOWN)
            break;
    for (char *line = strtok_r(first, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
        complain("%s/log: %s", daemon->name, line);
}
