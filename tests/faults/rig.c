/* Starting and ending the cluster's processes, and reporting. */
#include "tests/faults/rig.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { END_WITHIN = 90 * SECOND };

struct rig rig;

static char build[PATH_MAX], scratch[PATH_MAX], attempt[256] = "setting up";
static unsigned cases;

#define WITH_ARGUMENTS(format, statement) \
    do {                                  \
        va_list arguments;                \
        va_start(arguments, format);      \
        statement;                        \
        va_end(arguments);                \
    } while (0)

void trying(const char *format, ...)
{
    WITH_ARGUMENTS(format, vsnprintf(attempt, sizeof attempt, format, arguments));
}

void passed(const char *format, ...)
{
    printf("ok %u - ", ++cases);
    WITH_ARGUMENTS(format, vprintf(format, arguments));
    printf("\n");
}

static bool shell(const char *command)
{
    return system(command) == 0; /* NOLINT(cert-env33-c): the tests' own words */
}

/* The daemons end with this process. */
void give_up(const char *format, ...)
{
    static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER;
    int error = errno;

    pthread_mutex_lock(&first);
    printf("not ok %u - %s\n# ", ++cases, attempt);
    errno = error;
    WITH_ARGUMENTS(format, vprintf(format, arguments));
    printf("\n# kept %s\n", scratch);
    if (rig.disks > 0)
        shell("{ grep -ahE -A25 'Sanitizer|runtime error' */log || tail -n 4 */log; } |"
              " sed 's/^/# /'");
    _exit(EXIT_FAILURE);
}

void run(const char *format, ...)
{
    char command[2 * PATH_MAX];

    WITH_ARGUMENTS(format, vsnprintf(command, sizeof command, format, arguments));
    REQUIRE(shell(command), "this failed: %s", command);
}

struct sheaf *new_session(void)
{
    struct sheaf *session;

    REQUIRE_OK(sheaf_new(&session));
    REQUIRE_OK(sheaf_connect(session));
    return session;
}

struct path {
    char text[PATH_MAX];
};

static struct path path_in(const char *directory, const char *name)
{
    struct path path;
    REQUIRE_OK(text_format(path.text, sizeof path.text, "%s/%s", directory, name));
    return path;
}

void process_spawn(struct process *process, const char *const *arguments)
{
    char preload[2 * PATH_MAX], board[64], counts[PATH_MAX];
    const char *profile = getenv("LLVM_PROFILE_FILE"); /* see tests/coverage */
    /* A sanitizer's exit status must not pass for one of the tools' own. */
    const char *environment[] = {preload,
                                 board,
                                 "SHEAF_CONFIG=client.json",
                                 "HOME=/nonexistent",
                                 "ASAN_OPTIONS=exitcode=99:verify_asan_link_order=0",
                                 "UBSAN_OPTIONS=exitcode=99:print_stacktrace=1",
                                 "TSAN_OPTIONS=exitcode=99:halt_on_error=1",
                                 profile ? counts : NULL,
                                 NULL};
    struct path program = path_in(path_in(build, "bin").text, arguments[0]);
    int log =
        open(path_in(process->name, "log").text, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);

    snprintf(preload, sizeof preload, "LD_PRELOAD=%s/tests/faults/preload.so", build);
    snprintf(counts, sizeof counts, "LLVM_PROFILE_FILE=%s", profile ? profile : "");
    snprintf(board, sizeof board, BOARD_VARIABLE "=%s/board", process->name);
    process->board->started = false;
    REQUIRE_SYSTEM(log >= 0 && (process->pid = fork()) >= 0);
    if (process->pid == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && dup2(log, STDOUT_FILENO) >= 0 &&
            dup2(log, STDERR_FILENO) >= 0)
            execve(program.text, (char **)arguments, (char **)environment);
        _exit(127);
    }
    close(log);
}

static int exit_code(int how)
{
    return WIFEXITED(how) ? WEXITSTATUS(how) : 128 + WTERMSIG(how);
}

int process_wait(struct process *process)
{
    struct pollfd end = {(int)syscall(SYS_pidfd_open, process->pid, 0), POLLIN, 0};
    int how;

    REQUIRE(poll(&end, 1, END_WITHIN) == 1, "%s hangs", process->name);
    REQUIRE_SYSTEM(waitpid(process->pid, &how, 0) == process->pid);
    close(end.fd);
    process->pid = 0;
    return exit_code(how);
}

void daemon_start(struct process *daemon)
{
    const char *program = daemon == rig.daemons ? "sheaf-managerd" : "sheaf-diskd";
    struct path config = path_in(daemon->name, "config.json");

    process_spawn(daemon, (const char *[]){program, "-f", config.text, NULL});
}

void daemon_check(struct process *daemon)
{
    int how = 0;
    REQUIRE(daemon->pid > 0 && waitpid(daemon->pid, &how, WNOHANG) == 0,
            "%s ended by itself, with code %d", daemon->name, exit_code(how));
}

void daemon_kill(struct process *daemon)
{
    daemon_check(daemon);
    kill(daemon->pid, SIGKILL);
    process_wait(daemon);
}

void daemon_stop(struct process *daemon)
{
    daemon_check(daemon);
    kill(daemon->pid, SIGTERM);
    int code = process_wait(daemon);
    REQUIRE(code == 0, "%s stopped with code %d", daemon->name, code);
}

static void make_board(struct process *process)
{
    int fd = open(path_in(process->name, "board").text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    REQUIRE_SYSTEM(fd >= 0 && ftruncate(fd, sizeof *process->board) == 0);
    process->board = mmap(NULL, sizeof *process->board, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    REQUIRE_SYSTEM(process->board != MAP_FAILED);
    close(fd);
}

static void enter_scratch(void)
{
    const char *tree = getenv("SHEAF_BUILD"), *temporary = getenv("TMPDIR");
    char path[2 * PATH_MAX];

    if (!*build) {
        setlinebuf(stdout);
        REQUIRE_SYSTEM(realpath(tree ? tree : ".", build));
        REQUIRE_OK(text_format(path, sizeof path, "%s/bin:%s", build, getenv("PATH")));
        setenv("PATH", path, 1);
        setenv("SHEAF_CONFIG", "client.json", 1);
        unsetenv("SHEAF_IDENTITY");
    }
    TEXT_COPY(scratch, path_in(temporary ? temporary : "/tmp", "sheaf-faults-XXXXXX").text);
    REQUIRE_SYSTEM(mkdtemp(scratch) && chdir(scratch) == 0);
    setenv("XDG_STATE_HOME", scratch, 1);
}

void rig_open(unsigned disks)
{
    enter_scratch();
    run("sheaf-admin -q local up . --disks %u && sheaf-admin -q local down . && mkdir client &&"
        " jq '.repair_after = \"1s\"' manager/config.json >edited && mv edited manager/config.json",
        disks);
    rig = (struct rig){disks, {{"manager"}}, {"client"}};
    make_board(&rig.client);
    EACH_DAEMON (daemon) {
        if (daemon != rig.daemons)
            snprintf(daemon->name, sizeof daemon->name, "disk%hhu",
                     (uint8_t)(daemon - rig.daemons));
        make_board(daemon);
        daemon_start(daemon);
    }
    await_health();
}

void rig_close(void)
{
    sheaf_free(TAKE(rig.owner));
    for (unsigned i = rig.disks + 1; i-- > 0;)
        daemon_stop(&rig.daemons[i]);
    REQUIRE_SYSTEM(chdir("/") == 0);
    rig.disks = 0;
    run("rm -rf '%s'", scratch);
}
