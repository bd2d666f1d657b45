/* Inside the sandbox, a process reaches the files that it was given and can start nothing. */
#include "security/sandbox.h"

#include "common/system/file.h"
#include "common/system/thread.h"
#include "tests/unit/core/bytes.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Check's own assertions need files, so the confined process only names the line that failed. */
#define EXPECT(condition) ((condition) ? (void)0 : _exit(__LINE__))
#define EXPECT_ERROR(error, call) EXPECT((call) == -1 && errno == (error))

static int remove_one(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info, (void)type, (void)walk;
    return remove(path);
}

static void confine(void)
{
    AUTO(sandbox_end) struct sandbox sandbox = {-1};

    EXPECT(sandbox_drop_privilege("", ".") == OK && sandbox_begin(&sandbox) == OK);
    EXPECT(sandbox_allow_writing(&sandbox, "state") == OK);
    EXPECT(sandbox_allow_rereading(&sandbox, "etc/config") == OK);
    EXPECT(sandbox_enter(&sandbox) == OK);
}

static void run_confined(void (*expectations)(void))
{
    char directory[] = "/tmp/sheaf-test-XXXXXX";
    int outcome;

    ck_assert(mkdtemp(directory) && chdir(directory) == 0);
    ck_ok(directory_make("state", 0700));
    ck_ok(directory_make("etc", 0700));
    ck_ok(file_save("etc/config", BYTES("{}"), 0600, FILE_CREATE));
    ck_ok(file_save("secret", BYTES("secret"), 0600, FILE_CREATE));
    ck_assert_int_eq(symlink("../secret", "state/link"), 0);

    pid_t child = fork();
    if (child == 0) {
        confine();
        expectations();
        _exit(0);
    }
    ck_assert_int_eq(waitpid(child, &outcome, 0), child);
    ck_assert_int_eq(nftw(directory, remove_one, 4, FTW_DEPTH | FTW_PHYS), 0);
    ck_assert_msg(outcome == 0, "line %d does not hold (wait status %d)", WEXITSTATUS(outcome),
                  outcome);
}

static void *expect_secret_closed(void *unused)
{
    EXPECT_ERROR(EACCES, open("secret", O_RDONLY));
    return unused;
}

static void expect_of_files(void)
{
    pthread_t thread;

    EXPECT(file_save("state/new", BYTES("new"), 0600, FILE_REPLACE) == OK);
    EXPECT(open("etc/config", O_RDONLY) >= 0);
    EXPECT_ERROR(EACCES, open("etc/config", O_WRONLY));
    EXPECT_ERROR(EACCES, open("/etc/passwd", O_RDONLY));
    EXPECT_ERROR(EACCES, open("state/link", O_RDONLY));
    EXPECT_ERROR(EACCES, open("new", O_WRONLY | O_CREAT, 0600));
    EXPECT_ERROR(EACCES, unlink("secret"));
    EXPECT(link("secret", "state/stolen") != 0 && rename("secret", "state/stolen") != 0);
    EXPECT(thread_start(&thread, expect_secret_closed, NULL) == OK);
    EXPECT(pthread_join(thread, NULL) == 0);
}

START_TEST(only_the_given_files_are_within_reach)
{
    AUTO(sandbox_end) struct sandbox probe = {-1};

    ck_ok(sandbox_begin(&probe));
    if (probe.rules < 0)
        printf("# this kernel has no Landlock, so nothing was tested\n");
    else
        run_confined(expect_of_files);
}
END_TEST

static void expect_of_calls(void)
{
    char *const arguments[] = {(char *)"false", NULL};
    int tcp = socket(AF_INET, SOCK_STREAM, 0);

    EXPECT(tcp >= 0);
    EXPECT_ERROR(ENOSYS, execv("/bin/false", arguments));
    EXPECT_ERROR(ENOSYS, listen(tcp, 1));
    EXPECT_ERROR(ENOSYS, socket(AF_UNIX, SOCK_STREAM, 0));
    EXPECT_ERROR(ENOSYS, kill(getpid(), 0));
    EXPECT_ERROR(ENOSYS, chmod("secret", 0644));
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    EXPECT(prctl(PR_GET_DUMPABLE) == 0); /* only the sanitizers may still ask, and fork */
#else
    EXPECT_ERROR(ENOSYS, fork());
#endif
}

START_TEST(no_program_runs_and_no_port_opens)
{
    run_confined(expect_of_calls);
}
END_TEST

UNIT_MAIN(only_the_given_files_are_within_reach, no_program_runs_and_no_port_opens)
