/* A session's insides: its keys, its connection to the manager, its keeper and its engine. */
#pragma once

#include "common/system/clock.h"
#include "libclient/engine/engine.h"
#include "libclient/engine/plan.h"
#include "libclient/session/call.h"
#include "libclient/session/config.h"
#include "libclient/session/grant_file.h"
#include "security/channel/channel.h"
#include "security/login/x509.h"
#include "security/statement/custody.h"

/* How long a manager that is restarting, or waiting for its database, is tried again. */
enum { RETURN_WITHIN = 30 * SECOND, RETRY_PAUSE = 100 };

enum session_option {
    SESSION_CONFIG,
    SESSION_IDENTITY,
    SESSION_PASSPHRASE,
    SESSION_KERBEROS,
    SESSION_CERT,
    SESSION_KEY,
    SESSION_GRANT,
    SESSION_RECOVERY_KEY,
    SESSION_OPTION_COUNT,
};

/* A thread that renews tokens, and keeps the connection up while it stands for leases. */
struct keeper {
    struct renewer renewer;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    pthread_t thread;
    bool started, stopping;
    struct plan *queue;
    size_t lease_count;
    struct lease *unended; /* released while no manager could be told */
};

struct sheaf {
    char *options[SESSION_OPTION_COUNT];
    atomic_bool interrupted;
    int interrupt_fd;

    /* Set by sheaf_connect(), and read-only after it. */
    bool connected;
    struct client_config config;
    struct identity *user, *recovery; /* each of these is there only if the options ask for it */
    struct x509_credential *certificate;
    struct grant_file grant;
    struct key_table granted_keys;
    struct identity *holder; /* made for this session: tokens name it and keys are sealed to it */
    struct endpoint *endpoint;
    char principal[PRINCIPAL_SIZE], grant_principal[PRINCIPAL_SIZE];

    pthread_mutex_t lock; /* for one exchange with the manager at a time */
    struct channel *channel;
    size_t manager;                  /* which of the config's */
    bool told_to_wait;               /* by one of them, at the latest dial */
    atomic_bool unjournalled;        /* a change was made that would not survive a recovery yet */
    _Atomic uint32_t manager_number; /* of its key */
    atomic_uint doubts; /* counts hints that an open transfer may have lost its right */
    atomic_uint dials;  /* counts connections */

    sheaf_notice *on_staging;
    void *staging_context;

    struct keeper keeper;
    struct steward *steward;
    struct engine engine;
};

MUST_USE status credentials_load(struct sheaf *session);
void credentials_free(struct sheaf *session);
/* The key whose signatures the manager takes as the principal's. */
const struct identity *session_signer(const struct sheaf *session);

/* INTERRUPTED once sheaf_interrupt() has been called. */
MUST_USE status session_check(const struct sheaf *session);

/* Reaches one of the managers and logs in. The caller holds the lock. */
MUST_USE status session_dial(struct sheaf *session, char principal[PRINCIPAL_SIZE]);

/* From now on this user's clients refuse that manager's keys of lower numbers. */
void session_note_manager_key(const struct public_key *manager, uint32_t number);

/* Starts a request about an object: a new message with "tenant", "set" and "path". */
MUST_USE status request_about(const struct object_name *name, json_t **request);

/* The manager's lease on one transfer. Counted, and thread-safe. */
struct lease {
    struct sheaf *session;
    struct id id;
    atomic_uint references;
    bool keep;          /* when it ends, what it has stored is kept for another attempt */
    atomic_uint doubts; /* the session's, when its right was last confirmed */
    struct lease *next;
};

/* Takes over the lease that a reply names. */
MUST_USE status lease_adopt(struct sheaf *session, const json_t *reply, struct lease **lease);
/* DENIED once the right behind it is known to be gone. It rarely has to ask the manager. */
MUST_USE status lease_check(struct lease *lease);
/* The last one ends it, which returns what it held. */
void lease_release(struct lease **lease);

void keeper_init(struct keeper *keeper);
void keeper_stop(struct keeper *keeper);
