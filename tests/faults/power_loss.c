/*
 * usage: power_loss [all]
 *
 * Holds every sync of an operation, and saves what a power cut would leave just before it. Then
 * the cluster is started from each of those images. "all" adds two more operations, and the images
 * of an eager file system.
 */
#include "common/system/thread.h"
#include "tests/faults/platter.h"
#include "tests/faults/rig.h"
#include "tests/faults/version.h"

#define OBJECT "demo/set/object"

/* A slow sync gives an acknowledgement that does not wait for it the time to arrive first. */
enum { IMAGES_MAX = 256, SYNC_TIME = 20 };

struct scenario {
    const char *name;
    version before, after;
    void (*prepare)(void);
    void (*act)(const struct scenario *scenario);
    bool restores_redundancy, only_for_all;
};

static struct recording {
    const struct scenario *scenario;
    atomic_bool acknowledged, over;
    unsigned syncs, images;
    bool promised[IMAGES_MAX]; /* the operation was acknowledged before this image */
} recording;

static bool eager_too;

static void put(const struct scenario *scenario)
{
    REQUIRE_OK(version_put(rig.owner, OBJECT, scenario->after));
}

static void delete_shard(void)
{
    run("rm disk1/data/*/*/*");
}

static void truncate_shard(void)
{
    run("truncate -s -9 disk1/data/*/*/*");
}

static void repair(const struct scenario *scenario)
{
    (void)scenario;
    REQUIRE_OK(session_ask(rig.owner, "cluster.repair", NULL, NULL, 0));
    await_health();
}

static void *act(void *unused)
{
    recording.scenario->act(recording.scenario);
    recording.acknowledged = true;
    await_collection(); /* deleting the old version is part of it */
    recording.over = true;
    return unused;
}

static void save_images(void)
{
    for (int eager = 0; eager <= eager_too; eager++) {
        REQUIRE(recording.images < IMAGES_MAX, "the syncs do not end");
        recording.promised[recording.images] = recording.acknowledged;
        platter_save(recording.images++, eager);
    }
}

/* Ends with the daemons dead. */
static void record(const struct scenario *scenario, enum sync_kind ignored)
{
    pthread_t actor;

    recording = (struct recording){scenario};
    EACH_DAEMON (daemon)
        daemon->board->holding_syncs = true;
    platter_open(ignored);
    REQUIRE_OK(thread_start(&actor, act, NULL));
    while (!recording.over) {
        clock_sleep(1);
        EACH_DAEMON (daemon) {
            if (daemon->board->syncing == 0)
                continue;
            clock_sleep(SYNC_TIME);
            save_images();
            platter_sync(daemon->board->syncing);
            daemon->board->syncing = 0;
            recording.syncs++;
        }
    }
    pthread_join(actor, NULL);
    save_images();
    platter_close();
}

static void restart_from(unsigned image, const struct process *left_out)
{
    sheaf_free(TAKE(rig.owner));
    EACH_DAEMON (daemon) {
        daemon_kill(daemon);
        daemon->board->holding_syncs = false;
        daemon->board->syncing = 0;
    }
    platter_restore(image);
    EACH_DAEMON (daemon) {
        if (daemon != left_out)
            daemon_start(daemon);
        await_disks();
    }
}

static status examine(unsigned image)
{
    const struct scenario *scenario = recording.scenario;
    bool promised = recording.promised[image];
    /* Only the loss of another server shows whether a repair has held. */
    struct process *left_out = promised && scenario->restores_redundancy ? &rig.daemons[2] : NULL;
    version found;

    restart_from(image, left_out);
    status result = version_get(rig.owner, OBJECT, 0, SHEAF_TO_END, &found);
    if (left_out)
        daemon_start(left_out);
    TRY(result);
    if (found != scenario->after && (promised || found != scenario->before))
        return fail(FAILED, "it holds version %u, and version %u was%s acknowledged", found,
                    scenario->after, promised ? "" : " not");
    return OK;
}

/* Two data lanes and one of parity on three servers: a commit needs them all. */
static void set_up(const struct scenario *scenario)
{
    trying("%s", scenario->name);
    rig_open(3);
    run("sheaf -q create demo/set --layout parity:2+1");
    if (scenario->before != ABSENT)
        REQUIRE_OK(version_put(rig.owner, OBJECT, scenario->before));
    if (scenario->prepare)
        scenario->prepare();
}

static void survives(const struct scenario *scenario)
{
    set_up(scenario);
    record(scenario, SYNC_NONE);
    for (unsigned image = 0; image < recording.images; image++) {
        trying("%s, from image %u of %u", scenario->name, image, recording.images);
        REQUIRE(examine(image) == OK, "%s", error_text());
        await_health();
        await_tidy_disks();
    }
    rig_close();
    passed("%s survives a power cut at each of its %u syncs", scenario->name, recording.syncs);
}

static void is_lost_without(const struct scenario *scenario, enum sync_kind kind, const char *what)
{
    set_up(scenario);
    record(scenario, kind);
    trying("the control without the sync of %s", what);
    REQUIRE(examine(recording.images - 1 - eager_too) != OK, "the test no longer sees a loss");
    printf("# %s\n", error_text());
    rig_close();
    passed("control: %s is lost without the sync of %s", scenario->name, what);
}

int main(int argc, char **argv)
{
    version old = version_of_few_blocks(0), new = version_of_few_blocks(old);
    const struct scenario scenarios[] = {
        {"a first write", ABSENT, new, NULL, put, .only_for_all = true},
        {"a replacement", old, new, NULL, put},
        {"the repair of a missing shard", old, old, delete_shard, repair, true},
        {"the repair of a short shard", old, old, truncate_shard, repair, true, true},
    };

    eager_too = argc > 1 && strcmp(argv[1], "all") == 0;
    for (size_t i = 0; i < COUNT_OF(scenarios); i++) {
        if (eager_too || !scenarios[i].only_for_all)
            survives(&scenarios[i]);
    }
    is_lost_without(&scenarios[1], SYNC_SHARD, "a shard");
    is_lost_without(&scenarios[1], SYNC_DIRECTORY, "a directory");
    is_lost_without(&scenarios[0], SYNC_CATALOG, "the catalog's log");
    return EXIT_SUCCESS;
}
