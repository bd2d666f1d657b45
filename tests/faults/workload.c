/*
 * The clients and their model. Each client changes only the names in its own data set, and reads
 * everybody's. So a name has one history, and a read must return a version that the name held at
 * some moment of that read. When a change fails, its client finds out whether it happened.
 */
#include "tests/faults/workload.h"

#include "common/system/thread.h"
#include "tests/faults/rig.h"
#include "tests/faults/version.h"

static const char *const layouts[] = {"copies:2", "copies:3", "parity:2+1", "parity:4+2"};

enum { CLIENTS = COUNT_OF(layouts), NAMES = 12, HISTORY = 4096, PAUSE_LONGEST = 40 };
enum verb { PUT, PUT_TWO, MOVE, REMOVE, GET, VERBS };

struct name {
    char text[32];
    version history[HISTORY]; /* a ring, far longer than any read lasts */
    uint64_t settled, latest; /* places in it, which differ while a change is under way */
};

static struct client {
    char set[16];
    struct name names[NAMES];
    struct sheaf *session;
    pthread_t thread;
    uint64_t random;
} clients[CLIENTS];

static pthread_mutex_t model = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool stopping;
static atomic_uint versions, succeeded[VERBS], failed[VERBS], happened_anyway;

/* The model */

static version current(const struct name *name)
{
    LOCKED(&model);
    return name->history[name->settled % HISTORY];
}

static void propose(struct name *name, version number)
{
    LOCKED(&model);
    name->history[++name->latest % HISTORY] = number;
}

static void settle(struct name *name, version number)
{
    propose(name, number);
    LOCKED(&model);
    name->settled = name->latest;
}

static uint64_t moment(const struct name *name)
{
    LOCKED(&model);
    return name->settled;
}

static bool has_held(const struct name *name, version number, uint64_t since)
{
    LOCKED(&model);
    for (uint64_t i = since; i <= name->latest; i++) {
        if (name->history[i % HISTORY] == number)
            return true;
    }
    return false;
}

/* The operations */

static unsigned below(struct client *client, uint64_t limit)
{
    return (unsigned)(random_next(&client->random) % limit);
}

static void count(enum verb verb, int result, const struct name *name)
{
    /* With enough servers away, what the others hold can be too little, and damaged too. */
    REQUIRE(result == OK || result == UNAVAILABLE || result == (verb == GET ? DAMAGED : OVER_LIMIT),
            "%s: no fault explains error %d: %s", name->text, result, sheaf_error());
    ++*(result == OK ? &succeeded[verb] : &failed[verb]);
}

static version look_up(struct client *client, const struct name *name)
{
    int64_t deadline = clock_steady() + MINUTE;
    version found;

    while (version_stat(client->session, name->text, &found) != OK)
        REQUIRE(clock_steady() < deadline, "cannot look %s up: %s", name->text, sheaf_error());
    return found;
}

/* What an operation is to make of two names. One that is about a single name leaves the second. */
struct change {
    enum verb verb;
    struct name *names[2];
    version after[2];
};

static int put_two(struct client *client, const struct change *change)
{
    struct sheaf_upload *upload;
    int result = OK;

    TRY(sheaf_upload_begin(client->session, client->set, 0, &upload));
    for (int i = 0; i < 2 && result == OK; i++)
        result = version_add(upload, strrchr(change->names[i]->text, '/') + 1, change->after[i]);
    if (result == OK)
        return sheaf_upload_finish(upload);
    sheaf_upload_discard(upload);
    return result;
}

static int perform(struct client *client, const struct change *change)
{
    const char *first = change->names[0]->text;

    switch (change->verb) {
    case PUT:
        return version_put(client->session, first, change->after[0]);
    case PUT_TWO: /* they share a segment, which gives the manager something to compact */
        return put_two(client, change);
    case MOVE:
        return sheaf_rename(client->session, first, change->names[1]->text, 0);
    default:
        return sheaf_remove(client->session, first, 0);
    }
}

static void make(struct client *client, const struct change *change)
{
    struct name *const *names = change->names;
    version before[2] = {current(names[0]), current(names[1])};
    version found[2] = {change->after[0], change->after[1]};

    propose(names[0], change->after[0]);
    propose(names[1], change->after[1]);
    int result = perform(client, change);
    count(change->verb, result, names[0]);
    if (result != OK) {
        found[0] = look_up(client, names[0]);
        found[1] = look_up(client, names[1]);
        bool half =
            change->verb == PUT_TWO && found[0] == change->after[0] && found[1] == before[1];
        bool whole = memcmp(found, change->after, sizeof found) == 0;
        REQUIRE(whole || half || memcmp(found, before, sizeof found) == 0,
                "%s and %s were to go from versions %u and %u to %u and %u, but hold %u and %u",
                names[0]->text, names[1]->text, before[0], before[1], change->after[0],
                change->after[1], found[0], found[1]);
        happened_anyway += whole;
    }
    settle(names[0], found[0]);
    settle(names[1], found[1]);
}

static void change_something(struct client *client, enum verb verb)
{
    unsigned first = below(client, NAMES), second = (first + 1 + below(client, NAMES - 1)) % NAMES;
    struct change change = {verb, {&client->names[first], &client->names[second]}};
    version held = current(change.names[0]);

    if (held == ABSENT && verb != PUT_TWO)
        change.verb = verb = PUT;
    change.after[0] = verb == PUT || verb == PUT_TWO ? ++versions : ABSENT;
    change.after[1] = verb == PUT_TWO ? ++versions : verb == MOVE ? held : current(change.names[1]);
    make(client, &change);
}

static void get_something(struct client *client)
{
    struct name *name = &clients[below(client, CLIENTS)].names[below(client, NAMES)];
    bool whole = below(client, 3) > 0;
    uint64_t offset = whole ? 0 : below(client, version_size(current(name)) + 1);
    uint64_t length = whole ? SHEAF_TO_END : 1 + below(client, MIB);
    uint64_t began = moment(name);
    version found;

    int result = version_get(client->session, name->text, offset, length, &found);
    count(GET, result, name);
    REQUIRE(result != OK || has_held(name, found, began), "%s gave version %u, but holds %u",
            name->text, found, current(name));
}

static void *work(void *argument)
{
    struct client *client = argument;

    while (!stopping) {
        unsigned verb = below(client, 2 * GET);
        if (verb < GET)
            change_something(client, verb);
        else
            get_something(client);
        clock_sleep(below(client, PAUSE_LONGEST));
    }
    return NULL;
}

/* The whole */

void workload_open(uint64_t seed)
{
    for (unsigned i = 0; i < CLIENTS; i++) {
        struct client *client = &clients[i];
        snprintf(client->set, sizeof client->set, "demo/set%u", i);
        for (unsigned j = 0; j < NAMES; j++)
            snprintf(client->names[j].text, sizeof client->names[j].text, "demo/set%u/%u", i, j);
        run("sheaf -q create %s --layout %s --block-size 64KiB", client->set, layouts[i]);
        client->random = random_next(&seed);
        client->session = new_session();
    }
}

void workload_start(void)
{
    stopping = false;
    for (unsigned i = 0; i < CLIENTS; i++)
        REQUIRE_OK(thread_start(&clients[i].thread, work, &clients[i]));
}

void workload_stop(void)
{
    struct timespec deadline = {time(NULL) + 120, 0};

    stopping = true;
    for (unsigned i = 0; i < CLIENTS; i++)
        REQUIRE(pthread_timedjoin_np(clients[i].thread, NULL, &deadline) == 0,
                "the client of %s hangs", clients[i].set);
}

static int count_down(void *left, const struct sheaf_info *info)
{
    (void)info;
    --*(int *)left;
    return OK;
}

uint64_t workload_verify(void)
{
    uint64_t bytes = 0;

    for (struct client *client = clients; client < clients + CLIENTS; client++) {
        int unlisted = 0;
        for (struct name *name = client->names; name < client->names + NAMES; name++) {
            version found;
            REQUIRE(version_get(rig.owner, name->text, 0, SHEAF_TO_END, &found) == OK,
                    "%s is LOST: %s", name->text, sheaf_error());
            REQUIRE(found == current(name), "%s holds version %u, not %u", name->text, found,
                    current(name));
            bytes += version_size(found);
            unlisted += found != ABSENT;
        }
        REQUIRE_OK(sheaf_list(rig.owner, client->set, SHEAF_RECURSIVE, count_down, &unlisted));
        REQUIRE(unlisted == 0, "the listing of %s is off by %d", client->set, unlisted);
    }
    return bytes;
}

void workload_close(void)
{
    static const char *const words[] = {"put", "put two", "move", "remove", "get"};

    for (unsigned i = 0; i < CLIENTS; i++) {
        REQUIRE_OK(session_ask(clients[i].session, "ping", NULL, NULL, 0));
        sheaf_free(clients[i].session);
    }
    for (int verb = 0; verb < VERBS; verb++)
        printf("# %-10s %7u succeeded, %u failed\n", words[verb], succeeded[verb], failed[verb]);
    printf("# %u changes failed, but had happened\n", happened_anyway);
}

void workload_remove_all(void)
{
    for (unsigned i = 0; i < CLIENTS; i++)
        REQUIRE_OK(sheaf_remove(rig.owner, clients[i].set, SHEAF_RECURSIVE));
}
