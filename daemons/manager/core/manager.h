/* The manager as a whole, its sessions, and one request on its way. */
#pragma once

#include "common/format/entry.h"
#include "common/system/pace.h"
#include "common/system/thread.h"
#include "daemons/manager/catalog/db.h"
#include "daemons/manager/core/keyring.h"
#include "daemons/manager/core/settings.h"
#include "daemons/monitor.h"
#include "policy/agreement.h"
#include "policy/policy.h"
#include "security/channel/channel.h"
#include "security/statement/checkpoint.h"
#include "security/statement/grant.h"

#include <stdatomic.h>
#include <sys/queue.h>

struct session;
struct stakes;

enum { STAKES_CACHED = 64 };

/* A disk server that is in contact. */
struct presence {
    char name[NAME_SIZE], domain[NAME_SIZE], address[ADDRESS_SIZE];
    struct sign_public key;
    struct agreement *agreement; /* its labels, and its one entry for this manager */
    uint64_t used_bytes, free_bytes;
    struct tenant_use {
        char name[NAME_SIZE];
        uint64_t bytes;
    } * tenants;
    size_t tenant_count;
    uint32_t disks, failed_disks;
    uint64_t disk_rate; /* as it has measured one of them */
    bool writable;
    bool keeper;      /* of the journal, */
    uint64_t chapter; /* which it has up to here */
    char journal_trouble[200];
    uint64_t serial;            /* of the latest revocation that it has confirmed */
    uint64_t deletions_skipped; /* orders that it could not carry out, and that must not block the
                                   rest */
    int64_t heard;              /* on clock_steady() */
    bool informed;              /* it has been sent every revocation */
    bool serving;               /* and has been heard since, so it honours tokens */
    int wake_fd;                /* written when there is news for it */
    TAILQ_ENTRY(presence) next;
};

enum { OPERATIONS_MAX = 128 };

struct tally {
    struct outcomes replies;
    struct {
        _Atomic uint64_t count, milliseconds;
    } operations[OPERATIONS_MAX]; /* in the order of operations[] */

    /* The monitor's own: the latest reply to "cluster.status", and its times on clock_steady(). */
    json_t *census;
    int64_t census_taken, census_due;
};

/* This manager among those of its catalog. See seat.h. */
struct seat {
    char name[NAME_SIZE + ADDRESS_SIZE];
    struct identity *key; /* which new keyrings are sealed to */
    struct id run;
    bool joined; /* if not, clients are sent away */
    bool leads;  /* as of its latest transaction */
    int64_t last_round, timely_since;
};

/* How far a snapshot of the catalog has come. */
struct snapshot {
    uint64_t first; /* its first chapter, or 0 */
    size_t table;
    struct buffer cursor;
    uint64_t bytes;
};

static inline void snapshot_forget(struct snapshot *snapshot)
{
    buffer_free(&snapshot->cursor);
    *snapshot = (struct snapshot){0};
}

struct journal {
    uint64_t safe; /* the last whole chapter that enough disk servers are known to have */
    size_t quorum; /* how many are enough: most of the keepers that are still waited for */
    bool vouched;  /* half of them have called since the start, so an old copy would be known */
    struct snapshot snapshot;
};

#define BEHIND_ADVICE                                                                            \
    "the catalog is an old copy, so this manager serves and deletes nothing. Stop it, move its " \
    "catalog away and run \"sheaf-admin recover\"; or give up the later changes with "           \
    "\"sheaf-managerd --accept-catalog\""

/* A thread for each connection does the waiting. All that they share is under `lock`. */
struct manager {
    int stop_fd; /* readable once the manager is stopping */
    int64_t started;
    struct tally tally;
    struct courier *courier; /* the archivist's alone */

    pthread_mutex_t lock;
    pthread_cond_t changed;           /* a session has ended, or a disk server was heard */
    pthread_cond_t chores;            /* the mender may have something to do */
    struct sign_public own_holder;    /* of the mender's tokens */
    _Atomic int64_t users_busy_until; /* on clock_steady() */
    bool settled; /* the disk servers have had time to come back since the start */
    struct settings settings;
    struct keyring *keyring;
    struct endpoint *endpoint;
    uint32_t saved_master;    /* the newest master key that the keyring's file is known to have */
    struct identity *set_key; /* the latest used, since making one from its seed is slow */
    struct logins logins;
    struct pace refused_logins;
    struct digest last_checkpoint; /* signed here, so its signature need not be checked */
    struct chain_end last_chain;
    struct db *db;
    struct seat seat;
    struct journal journal;
    struct stakes *stakes[STAKES_CACHED];
    TAILQ_HEAD(, presence) presences;
    TAILQ_HEAD(, session) sessions;
    _Atomic size_t session_count; /* the monitor reads it without the lock */
    size_t stranger_count;
};

enum role {
    ROLE_STRANGER = 1 << 0,
    ROLE_USER = 1 << 1,
    ROLE_ADMIN = 1 << 2,
    ROLE_GRANTEE = 1 << 3,
    ROLE_DISK = 1 << 4,
};

struct session {
    struct manager *manager;
    struct channel *channel; /* its peer key is the holder of the session's tokens */
    struct net_address peer;
    pthread_t thread;
    struct id id;
    bool ended, evicted, dismissed;
    struct buffer trailer; /* sized frames, which follow the reply */
    TAILQ_ENTRY(session) next;

    enum role role; /* ROLE_ADMIN is never kept here, but looked up for each request */
    char principal[PRINCIPAL_SIZE]; /* under a grant, its issuer */
    enum auth auth;
    _Atomic int64_t until; /* when its ticket or certificate runs out */
    bool recovery;         /* it has shown the recovery key */
    struct sign_public holder;
    struct sign_public signer; /* the key whose signatures count as the principal's */
    struct box_public box;     /* keys are sealed to this */
    struct grant *grant;
    struct grant_name grant_name;
    struct buffer chain; /* of the principal's certificates */
    struct kerberos_login *kerberos;
    uint64_t pinged_serial;

    struct signer next_signer; /* an administrator's rotations */
    struct id rewrap_cursors[2];
    struct presence presence; /* of a disk server */
};

/* One transaction, under the manager's lock: a request, or the janitor's work. */
struct call {
    struct manager *manager;
    struct db *db;
    int64_t now;
    struct session *session; /* NULL for the janitor */
    uint64_t term;           /* of this manager as the leader, or 0 if it is not */
    bool behind;             /* the catalog is older than its journal */
    unsigned roles;
    const struct operation *operation;
    const json_t *request;
    json_t *reply;

    /* The strictest of what the decisions so far allow the call's tokens. */
    struct limits limits;
    int64_t until;

    bool news;        /* for the disk servers */
    uint64_t revoked; /* the reply waits until they have this revocation */
    uint64_t chapter; /* or this chapter of the journal */

    /* For the audit log. */
    const char *action;
    bool in_set;
    struct id set;
    char object[OBJECT_NAME_SIZE];
    char detail[OBJECT_NAME_SIZE];
    const struct error *failure;
    bool chain_open;
    struct chain_end chain;
};

typedef status handler(struct call *call);

struct operation {
    const char *name;
    unsigned roles;
    enum durability durability;
    handler *run;
    const char *action; /* in the audit log, if not its name */
    bool quiet;         /* only its refusals are recorded there */
    bool repeatable;    /* though DURABLE, it does no harm twice, so its reply is not kept */
    bool journalled;    /* its reply waits until the disk servers have its changes */
    bool while_behind;

    handler *after; /* outside the transaction; it may let go of the lock to wait */
};
extern const struct operation operations[];
extern const size_t operation_count;

/* What the audit log says of the request, beyond its action and object. */
void call_detail(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);

/* Runs `work` in a transaction. The caller holds the lock. */
MUST_USE status call_run(struct call *call, enum durability durability, handler *work);

/* Brings the schema up to date. Fails on a catalog that is empty or of a newer version. */
MUST_USE handler manager_upgrade;

/* A thread that serves one connection. */
void *session_main(void *session);

/* Answers one request, whoever sent it. Takes the lock. The caller owns the reply, if any. */
json_t *dispatch(struct session *session, const json_t *request);
