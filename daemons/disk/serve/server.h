/* The disk server as a whole, and the managers that it serves. */
#pragma once

#include "daemons/disk/core/gate.h"
#include "daemons/disk/core/ledger.h"
#include "daemons/disk/core/settings.h"
#include "daemons/disk/serve/scheduler.h"
#include "daemons/disk/store/disk.h"
#include "daemons/disk/store/journal.h"
#include "daemons/monitor.h"
#include "security/channel/endpoint.h"

struct server;
struct connection;

/* One address of a manager, and the thread that keeps in touch with it. */
struct post {
    struct patron *patron;
    char address[ADDRESS_SIZE]; /* under the patron's lock; empty while there is none */
    pthread_t thread;
    bool started;
};

/* One manager's standing here, or that of several with one key. It lasts until the server ends,
 * also if the config drops it. */
struct patron {
    struct server *server;
    struct public_key key;
    struct gate gate;
    struct ledger ledger;
    struct journal journal;
    pthread_mutex_t naming; /* held to give one of its shards a name, or to remove one */

    pthread_mutex_t lock;
    struct post posts[ADDRESSES_MAX];
    struct buffer terms;         /* its own part of the agreement, as it is shown */
    _Atomic uint64_t user_bytes; /* asked for, in all */

    pthread_mutex_t orders; /* held to act on a heartbeat's answer, and for these: */
    bool prepared;
    uint32_t key_number; /* the highest of the manager's that was seen */
    uint64_t term;       /* the same, of its leaders */

    LIST_HEAD(, upload) uploads; /* on all connections; the event loop's own */
};

/* Written by the event loop, for the monitor. */
struct tally {
    struct outcomes replies;
    _Atomic uint64_t read_bytes, written_bytes;
    /* As of the latest tick. */
    _Atomic int64_t ticked;
    _Atomic size_t connections, waiting, in_service, patrons;
};

TAILQ_HEAD(connection_list, connection);

struct server {
    const char *config_path;
    struct settings settings; /* as at the start */
    struct identity *identity;
    struct endpoint *endpoint;
    struct store store;
    struct id run; /* drawn at each start, after which anything may have become of the disks */
    int stop_fd;   /* readable once the server is stopping */
    struct monitor *monitor;
    struct tally tally;

    /* The rest belongs to the event loop's thread. */
    struct loop loop;
    struct agreement *agreement;
    struct patron patrons[PATRONS_MAX];
    size_t patron_count;
    int listener, datagrams; /* the second is -1 if its port was in use */
    struct event accepting, greeted, ticking, signalled;
    /* A connection is a stranger until one of its requests has passed the gate. */
    struct connection_list strangers, connections;
    size_t stranger_count, connection_count;
    struct scheduler scheduler;
    _Atomic uint64_t replacements; /* counts what may have put other files under open shards */
    size_t tasks_out;              /* with the disks' workers */
};
