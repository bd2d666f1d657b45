/*
 * usage: nth_call [STRIDE [PART-OF-A-CASE'S-NAME [FIRST]]]
 *
 * Runs "sheaf put" and "sheaf get" again and again, each time failing a later allocation or I/O
 * call of one process, until a run no longer gets that far. With a STRIDE of 1 it fails every one.
 * Without one it takes a sample, which differs from run to run.
 */
#include "common/system/file.h"
#include "tests/faults/rig.h"
#include "tests/faults/version.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#define OBJECT "demo/set/object"

enum { SAMPLE = 5, SLOW = 5 * SECOND };

static long stride, first;
static const char *wanted = "";
static version stored;

/* Returns whether it succeeded. */
static bool run_sheaf(const char *verb, const char *from, const char *to, struct board *armed)
{
    struct stat log;

    unlink("client/log");
    process_spawn(&rig.client, (const char *[]){"sheaf", "-q", verb, from, to, NULL});
    int code = process_wait(&rig.client);
    armed->counted = 0;

    REQUIRE(code <= CONFLICT, "after %s failed, sheaf ended with code %d", armed->struck, code);
    REQUIRE(code == OK || armed->countdown <= 0, "sheaf failed without a fault");
    REQUIRE(code == OK || (stat("client/log", &log) == 0 && log.st_size > 0),
            "after %s failed, sheaf failed silently", armed->struck);
    return code == OK;
}

static bool put(struct board *armed)
{
    version before = stored, after = version_of_few_blocks(stored);
    AUTO(free_pointer) uint8_t *bytes = version_bytes(after);

    REQUIRE_OK(file_save("source", (struct span){bytes, version_size(after)}, 0644, FILE_REPLACE));
    REQUIRE_SYSTEM(utimensat(AT_FDCWD, "source", (struct timespec[]){{after}, {after}}, 0) == 0);
    bool succeeded = run_sheaf("put", "source", OBJECT, armed);
    REQUIRE_OK(version_get(rig.owner, OBJECT, 0, SHEAF_TO_END, &stored));
    REQUIRE(stored == after || (!succeeded && stored == before),
            "after %s failed, the put %s, but version %u is stored, not %u", armed->struck,
            succeeded ? "succeeded" : "failed", stored, after);
    return succeeded;
}

static bool get(struct board *armed)
{
    AUTO(free_pointer) uint8_t *bytes = version_bytes(stored);
    AUTO(buffer_free) struct buffer copy = {0};
    AUTO(globfree) glob_t left = {0};

    bool succeeded = run_sheaf("get", OBJECT, "out/copy", armed);
    if (file_load("out/copy", GIB, &copy) == OK)
        REQUIRE(copy.length == version_size(stored) && memcmp(copy.data, bytes, copy.length) == 0,
                "after %s failed, the get left a wrong copy", armed->struck);
    else
        REQUIRE(!succeeded, "after %s failed, the get succeeded without a copy", armed->struck);
    unlink("out/copy");
    REQUIRE(rmdir("out") == 0 && mkdir("out", 0700) == 0, "after %s failed, the get left litter",
            armed->struck);
    return succeeded;
}

/* A disk server is restarted, since it shuns a disk that has failed, and to hear of its leaks. */
static void recover(struct process *target)
{
    if (target == &rig.client)
        return;
    if (target != rig.daemons) {
        daemon_stop(target);
        daemon_start(target);
        await_disks();
    }
    await_health();
}

struct sweep {
    struct process *target;
    const char *verb;
    bool (*operation)(struct board *armed);
    const char *calls;
    enum call_kind kinds;
};

/* Returns how many calls there were, if fewer than `n`; else -1. */
static long fail_nth(const struct sweep *sweep, long n, unsigned *errors)
{
    struct board *board = sweep->target->board;
    int64_t began = clock_steady();

    board->countdown = n;
    board->counted = sweep->kinds;
    *errors += !sweep->operation(board);
    if (clock_steady() - began > SLOW)
        printf("# number %ld, %s, took %jd s\n", n, board->struck,
               (intmax_t)(clock_steady() - began) / SECOND);
    recover(sweep->target);
    return board->countdown > 0 ? n - board->countdown : -1;
}

static void run_sweep(const struct sweep *sweep)
{
    unsigned runs = 0, errors = 0;
    char name[64];

    REQUIRE_OK(text_format(name, sizeof name, "%s of %s in a %s", sweep->calls, sweep->target->name,
                           sweep->verb));
    if (!strstr(name, wanted))
        return;
    trying("counting the %s", name);
    long calls = fail_nth(sweep, INT32_MAX, &errors);
    REQUIRE(calls > 0, "there are none: is the library preloaded?");

    /* Their number varies a little, so the first runs that fall short need not be the last. */
    long step = stride > 0 ? stride : calls / SAMPLE + 1;
    long n = first > 0 ? first : 1 + clock_wall() % step;
    for (bool struck = true; struck || n <= calls; n += step) {
        trying("number %ld of the %s", n, name);
        struck = fail_nth(sweep, n, &errors) < 0;
        runs += struck;
    }
    passed("%s: %u of about %ld failed in turn, and %u ended in an error", name, runs, calls,
           errors);
}

static void sweep_all(struct process *target)
{
    run_sweep(&(struct sweep){target, "put", put, "I/O calls", CALL_IO});
    run_sweep(&(struct sweep){target, "get", get, "I/O calls", CALL_IO});
    run_sweep(&(struct sweep){target, "put", put, "allocations", CALL_MEMORY});
    run_sweep(&(struct sweep){target, "get", get, "allocations", CALL_MEMORY});
}

static void set_up(unsigned disks, const char *layout)
{
    rig_open(disks);
    run("mkdir out && sheaf -q create demo/set --layout %s", layout);
    stored = version_of_few_blocks(0);
    REQUIRE_OK(version_put(rig.owner, OBJECT, stored));
}

static void check_for_leaks(const char *of_what)
{
    trying("looking for what %s leaked", of_what);
    REQUIRE_OK(sheaf_remove(rig.owner, OBJECT, 0));
    await_collection();
    await_tidy_disks();
    run("! find disk*/data -mindepth 3 | grep . && sheaf --json usage demo | grep -q "
        "'used_bytes\":0'");
    rig_close();
    passed("%s leak neither space nor memory", of_what);
}

static bool is_syncing_a_draft(const struct board *board)
{
    AUTO(globfree) glob_t drafts = {0};
    struct stat info;

    while (board->syncing == 0)
        clock_sleep(1);
    return glob("disk1/data/*/*/*.draft", 0, NULL, &drafts) == 0 &&
           stat(drafts.gl_pathv[0], &info) == 0 && info.st_ino == board->syncing;
}

/* One failure leaves a draft to remove, and a disk that goes on failing will not let it go. */
static void check_for_drafts(void)
{
    trying("breaking off a put while the disk gives errors");
    set_up(1, "stripe");
    struct board *board = rig.daemons[1].board;
    board->holding_syncs = true;
    process_spawn(&rig.client, (const char *[]){"sheaf", "put", "client.json", OBJECT, NULL});
    while (!is_syncing_a_draft(board)) {
        board->syncing = 0;
        clock_sleep(10);
    }
    board->error = EIO;
    board->failing = CALL_DISK_GROWS | CALL_DISK_OTHER;
    board->holding_syncs = false;
    run("until grep -q 'cannot name a shard' disk1/log; do sleep 0.1; done; sleep 0.3;"
        "ls disk1/data/*/*/*.draft >/dev/null");
    REQUIRE_SYSTEM(kill(rig.client.pid, SIGINT) == 0);
    process_wait(&rig.client);
    board->failing = 0;
    await_collection();
    await_tidy_disks();
    rig_close();
    passed("a draft that could not be removed goes when its disk works again");
}

int main(int argc, char **argv)
{
    stride = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
    wanted = argc > 2 ? argv[2] : "";
    first = argc > 3 ? strtol(argv[3], NULL, 10) : 0;

    check_for_drafts();
    set_up(3, "parity:2+1");
    sweep_all(&rig.client);
    check_for_leaks("the client's failures");

    /* Without redundancy, which would hide a disk server's false success. */
    set_up(1, "stripe");
    sweep_all(&rig.daemons[1]);
    sweep_all(&rig.daemons[0]);
    check_for_leaks("the daemons' failures");
    return EXIT_SUCCESS;
}
