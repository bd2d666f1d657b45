/* The simulated cluster's disk servers, and the sockets that lead to them and nowhere else. */
#include "common/system/file.h"
#include "daemons/disk/heartbeat.h"
#include "daemons/disk/serve/connection.h"
#include "tests/fuzz/cluster/cluster.h"

#include <stdio.h>
#include <sys/eventfd.h>

WRAPPED(net_resolve);
WRAPPED(net_connect);
WRAPPED(net_datagrams);

bool disks_are_busy;
unsigned beats_left;

static struct server servers[DISK_COUNT];

/* The kernel gives it a name of its own, so that it can be answered. */
static int datagram_socket(void)
{
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    fuzz_require(fd >= 0 && bind(fd, &(struct sockaddr){AF_UNIX}, sizeof(sa_family_t)) == 0);
    return fd;
}

void disk_address(size_t disk, struct net_address *address)
{
    *address = (struct net_address){.length = sizeof address->storage};
    fuzz_require(getsockname(servers[disk].datagrams, (struct sockaddr *)&address->storage,
                             &address->length) == 0);
}

status stand_in_net_resolve(const char *text, struct net_address *address)
{
    if (!simulating)
        return real_net_resolve(text, address);
    TRY(net_check(text));
    for (size_t i = 0; i < DISK_COUNT; i++) {
        disk_address(i, address);
        if (strcmp(text, servers[i].settings.advertise) == 0)
            return OK;
    }
    return fail(UNAVAILABLE, "there is no such host");
}

status stand_in_net_connect(const struct net_address *address, int *fd)
{
    struct net_address own;
    int fds[2];

    if (!simulating)
        return real_net_connect(address, fd);
    for (size_t i = 0; i < DISK_COUNT; i++) {
        disk_address(i, &own);
        if (memcmp(&own.storage, &address->storage, own.length) != 0)
            continue;
        fuzz_require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
        *fd = fds[0];
        return connection_open(&servers[i], fds[1], address);
    }
    return fail(UNAVAILABLE, "there is no such host");
}

status stand_in_net_datagrams(const struct net_address *address, bool serve, int *fd)
{
    if (!simulating)
        return real_net_datagrams(address, serve, fd);
    *fd = datagram_socket();
    return OK;
}

static void inform(struct patron *patron, const struct revocation *revocation)
{
    gate_learn(&patron->gate, &(struct news){clock_wall() - clock_steady(),
                                             {*manager_token_key()},
                                             1,
                                             revocation,
                                             revocation != NULL,
                                             true});
}

static void welcome_manager(struct server *server)
{
    const struct agreement_entry *entry = server->agreement->entries;
    struct patron *patron = server->patrons;
    json_auto_t *terms = NULL;

    *patron = (struct patron){.server = server,
                              .key = entry->manager,
                              .posts = {{patron, "manager:1"}},
                              .naming = PTHREAD_MUTEX_INITIALIZER,
                              .orders = PTHREAD_MUTEX_INITIALIZER,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    server->patron_count = 1;
    gate_init(&patron->gate, &identity_public(server->identity)->sign);
    gate_set_agreed(&patron->gate, true);
    inform(patron, NULL);
    ledger_init(&patron->ledger);
    ledger_set_agreement(&patron->ledger, entry);
    journal_init(&patron->journal, &server->store, &patron->key.sign);
    patron->journal.allowance = entry->journal;
    fuzz_ok(agreement_render_entry(server->agreement, entry, &terms));
    fuzz_ok(message_encode(terms, &patron->terms));
    scheduler_init(&server->scheduler, &server->loop, 2);
}

static void on_datagram(evutil_socket_t fd, short what, void *server)
{
    (void)fd, (void)what;
    beams_greet(server);
}

static void start(struct server *server, size_t number, struct span agreement)
{
    static char folders[DISK_COUNT][PATH_MAX];
    struct settings *settings = &server->settings;

    *settings = (struct settings){.data = &folders[number], .data_count = 1};
    fuzz_ok(text_format(*settings->data, PATH_MAX, "disk%zu", number));
    fuzz_ok(text_format(settings->advertise, ADDRESS_SIZE, "disk%zu:1", number));
    fuzz_ok(agreement_parse("agreement", agreement, &server->agreement));
    fuzz_ok(identity_generate(&server->identity));
    fuzz_ok(endpoint_new(server->identity, (struct span){0}, &server->endpoint));
    fuzz_ok(directory_make(*settings->data, 0700));
    fuzz_ok(disk_initialise(*settings->data, identity_public(server->identity)));
    fuzz_ok(store_open(&server->store, settings->data, 1, identity_public(server->identity)));
    fuzz_ok(loop_open(&server->loop));
    TAILQ_INIT(&server->strangers);
    TAILQ_INIT(&server->connections);
    server->run = random_id();
    server->stop_fd = eventfd(1, EFD_CLOEXEC); /* so that it calls the manager only once */
    server->datagrams = datagram_socket();
    event_assign(&server->greeted, server->loop.base, server->datagrams, EV_READ | EV_PERSIST,
                 on_datagram, server);
    fuzz_require(server->stop_fd >= 0 && event_add(&server->greeted, NULL) == 0);
    welcome_manager(server);
}

void disks_start(const struct public_key *manager)
{
    AUTO(buffer_free) struct buffer agreement = {0};

    buffer_print(&agreement,
                 "{\"version\": 1, \"labels\": {\"site\": \"a\"}, \"agreements\": [{\"manager\":"
                 " \"%s\", \"capacity\": \"8GiB\", \"rate\": \"1GB/s\","
                 " \"tenants\": {\"t\": {}, \"*\": {\"capacity\": \"1MiB\"}}}]}",
                 public_key_word(manager).text);
    for (size_t i = 0; i < DISK_COUNT; i++)
        start(&servers[i], i, buffer_span(&agreement));
}

static void empty(struct server *server)
{
    struct patron *patron = server->patrons;
    char folder[PATH_MAX];

    fuzz_require(server->tasks_out == 0 && LIST_EMPTY(&patron->uploads));
    uint64_t used = ledger_used(&patron->ledger);
    if (used > 0) {
        fuzz_ok(ledger_count(&patron->ledger, &server->store, &patron->key.sign, false));
        fuzz_require(ledger_used(&patron->ledger) == used);
    }
    scheduler_free(&server->scheduler);
    gate_free(&patron->gate);
    ledger_free(&patron->ledger);
    buffer_free(&patron->terms);
    fuzz_ok(text_format(folder, sizeof folder, "%s/%s", server->store.disks->path,
                        store_manager_directory(&patron->key.sign).text));
    remove_tree(folder);
    server->tally.read_bytes = 0;
}

void disks_rewind(void)
{
    for (size_t i = 0; i < DISK_COUNT; i++)
        connections_close(&servers[i]);
    world_settle();
    for (size_t i = 0; i < DISK_COUNT; i++) {
        empty(&servers[i]);
        welcome_manager(&servers[i]);
    }
}

const struct public_key *disk_key(size_t disk)
{
    return identity_public(servers[disk].identity);
}

/* Only what is queued now, so that requests can arrive while others are with the disk. */
bool disks_work(void)
{
    bool any = false;

    for (size_t i = 0; i < DISK_COUNT; i++) {
        struct task_queue *queue = &servers[i].store.disks->queue;
        struct task *task = STAILQ_FIRST(queue);
        if (!task)
            continue;
        STAILQ_REMOVE_HEAD(queue, next);
        task->run(task);
        any = true;
    }
    return any;
}

void disks_tick(void)
{
    for (size_t i = 0; i < DISK_COUNT; i++) {
        connections_sweep(&servers[i]);
        scheduler_sweep(&servers[i].scheduler, clock_steady());
    }
}

void disk_beat(size_t disk, unsigned count)
{
    beats_left = count;
    threads_run_at_once = true; /* that of a survey */
    heartbeat_main(servers[disk].patrons->posts);
    threads_run_at_once = false;
}

void disk_revoke(size_t disk, const struct id *scope)
{
    inform(servers[disk].patrons, &(struct revocation){*scope, 2, clock_wall() + MINUTE});
}

uint64_t disk_bytes_read(size_t disk)
{
    return servers[disk].tally.read_bytes;
}
