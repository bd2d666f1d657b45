/* Founding the simulated cluster, and bringing it and its clients back to where an input starts. */
#include "tests/fuzz/cluster/cluster.h"

#include "common/base/text.h"
#include "libclient/control.h"
#include "libclient/edit/steward.h"
#include "libclient/session/session.h"
#include "libclient/write/upload.h"

#include <sys/eventfd.h>
#include <unistd.h>

WRAPPED(malloc);
WRAPPED(free);

struct sheaf *residents[RESIDENT_COUNT];

/* Under ASan a new spool would cost more than all the rest of an input, so one is lent out. */
static void *spool;
static bool spool_is_lent;

void *stand_in_malloc(size_t size)
{
    if (size != SPOOL_SIZE || !simulating || spool_is_lent)
        return real_malloc(size);
    spool = spool ? spool : real_malloc(size);
    spool_is_lent = true;
    return spool;
}

void stand_in_free(void *memory)
{
    if (!memory || memory != spool) {
        real_free(memory);
        return;
    }
    fuzz_require(spool_is_lent);
    spool_is_lent = false;
}

static struct identity *new_identity(const char *path)
{
    struct identity *identity;

    fuzz_ok(identity_generate(&identity));
    fuzz_ok(identity_save(identity, path, NULL));
    return identity;
}

static void move_in(enum resident resident, const char *identity, const char *option,
                    const char *value)
{
    fuzz_ok(sheaf_new(&residents[resident]));
    fuzz_ok(sheaf_set_option(residents[resident], "identity", identity));
    fuzz_ok(sheaf_set_option(residents[resident], option, value));
    fuzz_ok(sheaf_connect(residents[resident]));
}

static void enrol_disks(void)
{
    char name[NAME_SIZE];

    for (size_t i = 0; i < DISK_COUNT; i++) {
        fuzz_ok(text_format(name, sizeof name, "disk%zu", i));
        fuzz_ok(SESSION_ASK(residents[ALICE], "disk.add", NULL, {"name", VAL(name)},
                            {"key", VAL_RAW(*disk_key(i))}));
    }
    for (size_t i = 0; i < DISK_COUNT; i++)
        disk_beat(i, 4);
}

static void grant_to(const struct identity *holder)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    struct grant_link link = {*identity_public(holder), .rights = 15,
                              .expires = clock_wall() + (int64_t)60 * MINUTE};

    fuzz_ok(control_issue_grant(residents[ALICE], "t/s", &link, &file));
    fuzz_ok(grant_file_save(&file, "grant"));
}

void cluster_start(void)
{
    char state[PATH_MAX];

    world_start();
    AUTO(identity_free) struct identity *root = new_identity("recovery");
    AUTO(identity_free) struct identity *alice = new_identity("alice");
    AUTO(identity_free) struct identity *bob = new_identity("bob");
    json_auto_t *managers = json_pack("[s]", "manager:1");

    fuzz_ok(directory_make("state", 0700));
    fuzz_require(realpath("state", state) && setenv("XDG_STATE_HOME", state, true) == 0 &&
                 setenv("SHEAF_CONFIG", "client.json", true) == 0);
    fuzz_ok(client_config_save("client.json", managers, identity_public(root), "", "alice"));
    manager_start(root, identity_public(alice));
    disks_start(identity_public(root));
    move_in(ALICE, "alice", "recovery-key", "recovery");
    enrol_disks();
    fuzz_ok(SESSION_ASK(residents[ALICE], "user.add", NULL, {"name", VAL("bob")},
                        {"key", VAL_RAW(*identity_public(bob))}));
    move_in(BOB, "bob", "config", "client.json");
    scenes_set_stage();
    grant_to(bob);
    move_in(GRANTEE, "bob", "grant", "grant");
    manager_tidy();
    manager_mark();
    cluster_rewind();
}

/* All but its keys and its connection to the manager starts anew. */
static void rest(struct sheaf *session)
{
    eventfd_t count;

    sheaf_interrupt(session);
    steward_stop(session->steward);
    engine_close(&session->engine);
    keeper_stop(&session->keeper);
    steward_init(session->steward, session);
    engine_init(&session->engine, session->endpoint);
    session->engine.worker_count = 1;
    keeper_init(&session->keeper);
    session->keeper.renewer.manager = session->config.key.sign;
    session->interrupted = false;
    eventfd_read(session->interrupt_fd, &count);
}

void cluster_rewind(void)
{
    for (size_t i = 0; i < RESIDENT_COUNT; i++)
        rest(residents[i]);
    fuzz_require(!spool_is_lent);
    remove_tree("state");
    world_rewind();
    manager_rewind();
    disks_rewind();
    for (size_t i = 0; i < RESIDENT_COUNT; i++) {
        residents[i]->manager_number = manager_token_key()->number;
        fuzz_ok(SESSION_ASK(residents[i], "ping", NULL)); /* connects it again, if need be */
    }
    clients_hear_manager();
    world_rewind();
}

/* A keeper that is stopping renews what is queued, and returns. */
bool clients_work(void)
{
    static bool working;
    bool any = false;

    for (size_t i = 0; i < RESIDENT_COUNT && residents[i] && !working; i++) {
        struct keeper *keeper = &residents[i]->keeper;
        if (!keeper->queue || keeper->stopping)
            continue;
        any = working = keeper->stopping = true;
        thread_run(keeper->thread);
        working = keeper->stopping = false;
    }
    return any;
}

void clients_hear_manager(void)
{
    for (size_t i = 0; i < RESIDENT_COUNT && residents[i]; i++)
        residents[i]->steward->heard_at = clock_steady();
}
