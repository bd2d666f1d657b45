/*
 * usage: torture [seconds=N] [faults=N] [seed=N]
 *
 * Harms a busy cluster, in rounds. Faults that pass can strike any daemon. Lasting damage strikes
 * one disk server a round, since a write is acknowledged with a single lane to spare. After each
 * round the cluster must heal, and hold exactly what the model does.
 */
#include "tests/faults/rig.h"
#include "tests/faults/version.h"
#include "tests/faults/workload.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DISKS = 7, AILING_MAX = 3, ROUND = 250, PAUSE_LONGEST = 120 };

static uint64_t dice;

static unsigned below(uint64_t limit)
{
    return (unsigned)(random_next(&dice) % limit);
}

/* Faults that pass */

static void freeze(struct process *daemon)
{
    kill(daemon->pid, SIGSTOP);
}

static void thaw(struct process *daemon)
{
    kill(daemon->pid, SIGCONT);
}

static void fail_calls(struct process *daemon, enum call_kind kinds, int error)
{
    daemon->board->error = error;
    daemon->board->failing = kinds;
}

static void cut_off(struct process *daemon)
{
    fail_calls(daemon, CALL_NETWORK, ECONNRESET);
}

static void fill_disk(struct process *daemon)
{
    fail_calls(daemon, CALL_DISK_GROWS, ENOSPC);
}

static void break_disk(struct process *daemon)
{
    fail_calls(daemon, CALL_DISK, EIO);
}

static void allow_calls(struct process *daemon)
{
    daemon->board->failing = 0;
}

/* Lasting damage. Each says whether it was done, since the shard can be deleted meanwhile. */

static bool flip(const char *path, off_t at)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);
    uint8_t byte;

    if (fd < 0)
        return false;
    bool done = pread(fd, &byte, 1, at) == 1 && pwrite(fd, &(uint8_t){byte ^ 0x10}, 1, at) == 1;
    close(fd);
    return done;
}

static bool cut_short(const char *path, off_t at)
{
    return truncate(path, at) == 0;
}

static bool delete_shard(const char *path, off_t at)
{
    (void)at;
    return unlink(path) == 0;
}

static struct fault {
    const char *name;
    unsigned weight;
    enum { ANY_DISK, MANAGER } target;
    void (*begin)(struct process *daemon), (*end)(struct process *daemon);
    bool (*damage)(const char *shard, off_t at);
    unsigned count;
} faults[] = {
    {"disk server killed", 12, ANY_DISK, daemon_kill, daemon_start},
    {"disk server frozen", 12, ANY_DISK, freeze, thaw},
    {"disk server cut off", 12, ANY_DISK, cut_off, allow_calls},
    {"disk full", 8, ANY_DISK, fill_disk, allow_calls},
    {"disk giving errors", 4, ANY_DISK, break_disk, allow_calls},
    {"manager killed", 2, MANAGER, daemon_kill, daemon_start},
    {"manager frozen", 2, MANAGER, freeze, thaw},
    {"manager cut off", 2, MANAGER, cut_off, allow_calls},
    {"shard flipped", 10, .damage = flip},
    {"shard truncated", 6, .damage = cut_short},
    {"shard deleted", 6, .damage = delete_shard},
};

/* By daemon. */
static struct ailment {
    const struct fault *fault;
    int64_t until;
} ailments[1 + DISKS];

/* Ends the faults that are due by then, and counts the others. */
static unsigned relieve(int64_t now)
{
    unsigned ailing = 0;

    for (unsigned i = 0; i <= DISKS; i++) {
        if (ailments[i].fault && ailments[i].until <= now)
            TAKE(ailments[i].fault)->end(&rig.daemons[i]);
        ailing += ailments[i].fault != NULL;
    }
    return ailing;
}

static bool afflict(const struct fault *fault, uint64_t luck)
{
    unsigned i = fault->target == MANAGER ? 0 : 1 + (unsigned)(random_next(&luck) % DISKS);
    /* A few last long enough for the manager to give the server up and rebuild its shards. */
    uint64_t longest = i > 0 && random_next(&luck) % 30 == 0 ? 8 * SECOND : 300;

    if (relieve(clock_steady()) >= AILING_MAX || ailments[i].fault)
        return false;
    if (fault->end == allow_calls && !rig.daemons[i].board->started)
        return false; /* it would rightly refuse to start */
    fault->begin(&rig.daemons[i]);
    ailments[i] = (struct ailment){fault, clock_steady() + (int64_t)(random_next(&luck) % longest)};
    return true;
}

static bool damage(const struct fault *fault, unsigned victim, uint64_t luck)
{
    AUTO(globfree) glob_t shards = {0};
    char pattern[64];
    struct stat info;

    snprintf(pattern, sizeof pattern, "disk%u/data/*/*/*[0-9]", victim);
    if (glob(pattern, 0, NULL, &shards) != 0)
        return false;
    const char *path = shards.gl_pathv[random_next(&luck) % shards.gl_pathc];
    return stat(path, &info) == 0 && info.st_size > 0 &&
           fault->damage(path, (off_t)(random_next(&luck) % (uint64_t)info.st_size));
}

static struct fault *choose_fault(void)
{
    struct fault *chosen = faults;
    unsigned total = 0;

    for (struct fault *fault = faults; fault < faults + COUNT_OF(faults); fault++) {
        total += fault->weight;
        if (below(total) < fault->weight)
            chosen = fault;
    }
    return chosen;
}

/* Returns how many faults it injected. */
static unsigned storm(uint64_t most, int64_t until)
{
    unsigned victim = 1 + below(DISKS), count = 0;

    workload_start();
    while (count < most && clock_steady() < until) {
        struct fault *fault = choose_fault();
        uint64_t luck = random_next(&dice);
        unsigned pause = below(PAUSE_LONGEST);
        bool done = fault->damage ? damage(fault, victim, luck) : afflict(fault, luck);
        fault->count += done;
        count += done;
        clock_sleep(done ? pause : 5);
        relieve(clock_steady());
    }
    relieve(INT64_MAX);
    workload_stop();
    return count;
}

/* Nothing but a scrub finds damage in what nobody reads. */
static void heal(void)
{
    await_disks();
    REQUIRE_OK(session_ask(rig.owner, "cluster.scrub", NULL, NULL, 0));
    await_health();
}

static void check_space(uint64_t recount)
{
    await_collection();
    await_health();
    await_tidy_disks();
    run("test $(sheaf --json usage demo | jq .used_bytes) = %ju", (uintmax_t)recount);
}

static uint64_t setting(char **arguments, const char *name, uint64_t otherwise)
{
    size_t length = strlen(name);

    for (; *arguments; arguments++) {
        if (strncmp(*arguments, name, length) == 0 && (*arguments)[length] != '\0')
            return strtoull(*arguments + length, NULL, 10);
    }
    return otherwise;
}

int main(int argc, char **argv)
{
    uintmax_t seed = setting(argv, "seed=", (uint64_t)clock_wall() % 1000000000);
    uint64_t wanted = setting(argv, "faults=", UINT32_MAX), injected = 0;
    uint64_t seconds = setting(argv, "seconds=", wanted == UINT32_MAX ? 60 : UINT32_MAX);

    (void)argc;
    rig_open(DISKS);
    printf("# SEED=%ju\n", seed);
    dice = seed;
    workload_open(random_next(&dice));

    int64_t began = clock_steady(), until = began + (int64_t)seconds * SECOND;
    for (unsigned round = 1; injected < wanted && clock_steady() < until; round++) {
        trying("round %u of SEED=%ju", round, seed);
        injected += storm(MIN((uint64_t)ROUND, wanted - injected), until);
        heal();
        workload_verify();
        printf("# round %u: %ju faults in %jd s\n", round, (uintmax_t)injected,
               (intmax_t)(clock_steady() - began) / SECOND);
    }
    for (const struct fault *fault = faults; fault < faults + COUNT_OF(faults); fault++)
        printf("# %-20s %5u\n", fault->name, fault->count);
    workload_close();
    passed("nothing is lost, wrong or back again after %ju faults", (uintmax_t)injected);

    trying("counting the space after SEED=%ju", seed);
    check_space(workload_verify());
    workload_verify();
    workload_remove_all();
    check_space(0);
    run("! find disk*/data -mindepth 3 | grep .");
    rig_close();
    passed("usage equals a recount, and no space has leaked");
    return EXIT_SUCCESS;
}
