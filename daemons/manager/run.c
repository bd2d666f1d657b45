/* Starting and stopping the manager, taking connections, and the janitor's round. */
#include "daemons/manager/run.h"

#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "daemons/daemon.h"
#include "daemons/manager/archive/archivist.h"
#include "daemons/manager/archive/courier.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/mend/mender.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/metrics.h"
#include "daemons/manager/peers/seat.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/rights/standing.h"
#include "daemons/manager/transfer/lease.h"
#include "daemons/manager/transfer/reclaim.h"
#include "policy/zone.h"
#include "security/sandbox.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>

enum { SESSIONS_MAX = 4096, STRANGERS_MAX = 512, JANITOR_PERIOD = SECOND };

/* The oldest goes, so that idle strangers cannot keep a user out. */
static void evict_stranger(struct manager *manager)
{
    struct session *session;
    TAILQ_FOREACH (session, &manager->sessions, next) {
        if (session->role == ROLE_STRANGER && !session->ended && !session->evicted) {
            session->evicted = true;
            shutdown(channel_fd(session->channel), SHUT_RDWR);
            return;
        }
    }
}

static status admit(struct manager *manager, int fd, const struct net_address *peer)
{
    AUTO(channel_free) struct channel *channel = NULL;

    LOCKED(&manager->lock);
    TRY(channel_new(manager->endpoint, fd, MANAGER_PROTOCOL, NULL, &channel));
    if (manager->session_count >= SESSIONS_MAX)
        return fail(UNAVAILABLE, "there are %d connections already", SESSIONS_MAX);
    if (manager->stranger_count >= STRANGERS_MAX)
        evict_stranger(manager);

    AUTO(free_pointer) struct session *session = malloc(sizeof *session);
    if (!session)
        return fail_memory();
    *session =
        (struct session){manager, channel, *peer, .role = ROLE_STRANGER, .presence.wake_fd = -1};
    TRY(thread_start(&session->thread, session_main, session));
    TAILQ_INSERT_TAIL(&manager->sessions, session, next);
    manager->session_count++;
    manager->stranger_count++;
    session = NULL;
    channel = NULL;
    return OK;
}

/* A session's thread needs the lock no more once it has set `ended`. */
static void reap_sessions(struct manager *manager)
{
    for (struct session *session = TAILQ_FIRST(&manager->sessions), *next; session;
         session = next) {
        next = TAILQ_NEXT(session, next);
        if (!session->ended)
            continue;
        pthread_join(session->thread, NULL);
        TAILQ_REMOVE(&manager->sessions, session, next);
        manager->session_count--;
        free(session);
    }
}

static void accept_one(struct manager *manager, int listener)
{
    struct net_address peer;
    int fd;

    if (net_accept(listener, &fd, &peer) != OK) {
        log_limited("%s", error_text());
        clock_sleep(100); /* most likely out of descriptors */
    } else if (fd >= 0 && admit(manager, fd, &peer) != OK) {
        log_limited("refused %s: %s", net_host_text(&peer).text, error_text());
    }
    LOCKED(&manager->lock);
    reap_sessions(manager);
}

static status reloaded(struct call *call)
{
    TRY(revocation_note_lifetime(call));
    return standing_review(call);
}

static status resume(struct call *call)
{
    TRY(revocation_skip_ahead(call));
    TRY(reloaded(call));
    return seat_join(call);
}

/* Whoever was connected comes back, as after a restart, and so shows what it still holds. */
static status join(struct manager *manager)
{
    struct session *session;

    TRY(db_reconnect(manager->db));
    TRY(call_run(&(struct call){manager}, DURABLE, resume));
    TAILQ_FOREACH (session, &manager->sessions, next) {
        if (!session->ended && session->role != ROLE_STRANGER)
            shutdown(channel_fd(session->channel), SHUT_RDWR);
    }
    snapshot_forget(&manager->journal.snapshot);
    manager->journal.safe = 0;
    manager->journal.vouched = false;
    manager->started = clock_steady();
    manager->settled = false;
    manager->seat.joined = true;
    return OK;
}

static status reclaim_as_leader(struct call *call)
{
    return call->term > 0 ? reclaim_some(call) : OK;
}

static status watch_as_leader(struct call *call)
{
    return call->term > 0 ? watch_round(call) : OK;
}

static void tidy(struct manager *manager)
{
    static const struct {
        handler *work;
        enum durability durability;
        const char *aim;
    } duties[] = {
        {seat_round, LAZY, "keep its seat"},
        {reclaim_as_leader, LAZY, "return dead space"},
        {watch_as_leader, LAZY, "watch the disk servers"},
        {journal_round, DURABLE, "write the journal"},
    };

    LOCKED(&manager->lock);
    reap_sessions(manager);
    if (!manager->seat.joined)
        log_event("%s", join(manager) == OK ? "serving again" : error_text());
    for (size_t i = 0; i < COUNT_OF(duties) && manager->seat.joined; i++) {
        if (call_run(&(struct call){manager}, duties[i].durability, duties[i].work) == OK)
            continue;
        log_limited("cannot %s: %s", duties[i].aim, error_text());
        snapshot_forget(&manager->journal.snapshot); /* its latest pages may have been undone */
    }
}

static status reload(struct manager *manager, const char *config_path)
{
    AUTO(logins_free) struct logins logins = {0};
    struct settings settings;

    TRY(settings_load(config_path, &settings));
    TRY(logins_load(&settings, &logins));

    LOCKED(&manager->lock);
    struct logins old = manager->logins;
    int64_t lifetime = manager->settings.token_lifetime;
    manager->logins = logins;
    logins = old;
    manager->settings.repair_after = settings.repair_after;
    manager->settings.scrub_every = settings.scrub_every;
    manager->settings.kerberos = settings.kerberos;
    manager->settings.token_lifetime = settings.token_lifetime;
    status result = call_run(&(struct call){manager}, DURABLE, reloaded);
    if (result != OK)
        manager->settings.token_lifetime = lifetime;
    return result;
}

static status serve(struct manager *manager, const char *config_path, int listener, int signal_fd)
{
    struct pollfd watched[] = {{listener, POLLIN, 0}, {signal_fd, POLLIN, 0}};
    int64_t due = clock_steady() + JANITOR_PERIOD;

    for (;;) {
        int ready = poll(watched, COUNT_OF(watched), (int)MAX(0, due - clock_steady()));
        if (ready < 0 && errno != EINTR)
            return fail(FAILED, "cannot wait for connections: %m");
        enum daemon_signal signal = daemon_take_signal(signal_fd);
        if (signal == SIGNAL_STOP)
            return OK;
        if (signal == SIGNAL_RELOAD && reload(manager, config_path) == OK)
            log_event("reloaded the config; its addresses, state, archive and user take a restart");
        else if (signal == SIGNAL_RELOAD)
            log_event("keeping the old config: %s", error_text());
        if (ready > 0 && watched[0].revents)
            accept_one(manager, listener);
        if (clock_steady() >= due) {
            tidy(manager);
            due = clock_steady() + JANITOR_PERIOD;
        }
    }
}

static status confine(struct manager *manager, const char *config_path)
{
    const struct settings *settings = &manager->settings;
    AUTO(sandbox_end) struct sandbox sandbox = {-1};
    const char *const reread[] = {config_path, settings->kerberos.keytab,
                                  settings->x509.authorities, settings->x509.crls};
    const char *kerberos_config = secure_getenv("KRB5_CONFIG");

    TRY(sandbox_begin(&sandbox));
    for (size_t i = 0; i < COUNT_OF(reread); i++)
        TRY(sandbox_allow_rereading(&sandbox, reread[i]));
    TRY(sandbox_allow_reading(&sandbox, kerberos_config ? kerberos_config : ""));
    TRY(sandbox_allow_reading(&sandbox, ZONE_DIRECTORY));
    TRY(sandbox_allow_writing(&sandbox, settings->state));
    TRY(db_confine(manager->db, &sandbox));
    return sandbox_enter(&sandbox);
}

static status refuse_empty(const char *what)
{
    return fail(NOT_FOUND,
                "%s holds no cluster: bring it back with \"sheaf-admin recover\", or "
                "make a new one with --init",
                what);
}

status manager_upgrade(struct call *call)
{
    uint32_t version;

    TRY(schema_version(call->db, &version));
    if (version == 0)
        return refuse_empty("the catalog");
    TRY(schema_upgrade(call->db, current_schema));
    TRY(journal_watch(call->db));
    TRY(seat_check(call, true));
    if (version < current_schema.version) {
        log_event("upgrading the catalog from version %u", version);
        TRY(journal_snapshot(call));
    }
    return OK;
}

static status open_catalog(struct manager *manager)
{
    status result = db_open(manager->settings.catalog, false, &manager->db);

    TRY(result == NOT_FOUND ? refuse_empty(manager->settings.state) : result);
    TRY(db_begin(manager->db, DURABLE));
    return db_end(manager->db,
                  manager_upgrade(&(struct call){manager, manager->db, db_now(manager->db)}));
}

static status open_state(struct manager *manager)
{
    const struct settings *settings = &manager->settings;

    status loaded = keyring_load(settings->keyring, &manager->keyring);
    TRY(loaded == NOT_FOUND ? refuse_empty(settings->state) : loaded);
    const struct signer *signer = &manager->keyring->signer;
    TRY(endpoint_new(signer->tls, buffer_span(&signer->tls_certificate), &manager->endpoint));
    manager->saved_master = manager->keyring->masters[0].number;
    TRY(logins_load(settings, &manager->logins));
    TRY(open_catalog(manager));
    manager->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (manager->stop_fd < 0)
        return fail(FAILED, "cannot make an event: %m");
    return join(manager);
}

static void manager_close(struct manager *manager)
{
    if (manager->stop_fd >= 0)
        eventfd_write(manager->stop_fd, 1);

    LOCKED(&manager->lock);
    for (reap_sessions(manager); manager->session_count > 0; reap_sessions(manager))
        pthread_cond_wait(&manager->changed, &manager->lock);
    if (manager->seat.joined && call_run(&(struct call){manager}, LAZY, seat_leave) != OK)
        log_event("cannot give up its seat: %s", error_text());
    identity_free(&manager->seat.key);
    identity_free(&manager->set_key);
    snapshot_forget(&manager->journal.snapshot);
    access_forget(manager);
    json_decref(manager->tally.census);
    logins_free(&manager->logins);
    db_close(&manager->db);
    endpoint_free(&manager->endpoint);
    keyring_free(&manager->keyring);
    courier_stop(manager->courier);
    close_descriptor(&manager->stop_fd);
}

status manager_run(const char *config_path)
{
    struct courier courier = COURIER_NONE;
    AUTO(close_descriptor) int state_lock = -1;
    AUTO(close_descriptor) int signal_fd = -1;
    AUTO(manager_close)
    struct manager manager = {.stop_fd = -1,
                              .courier = &courier,
                              .started = clock_steady(),
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .changed = PTHREAD_COND_INITIALIZER,
                              .chores = PTHREAD_COND_INITIALIZER};
    AUTO(mender_stop) struct mender *mender = NULL;
    AUTO(archivist_stop) struct archivist *archivist = NULL;
    AUTO(close_descriptor) int listener = -1;
    AUTO(monitor_close) struct monitor *monitor = NULL;

    TAILQ_INIT(&manager.presences);
    TAILQ_INIT(&manager.sessions);
    TRY(daemon_prepare(&signal_fd));
    TRY(settings_load(config_path, &manager.settings));
    status locked = directory_lock(manager.settings.state, &state_lock);
    TRY(locked == NOT_FOUND ? refuse_empty(manager.settings.state) : locked);
    TRY(net_listen(manager.settings.listen, &listener));
    TRY(monitor_open(manager.settings.metrics, &monitor));
    TRY(sandbox_drop_privilege(manager.settings.user, manager.settings.state));
    TRY(courier_start(&manager.settings.archive, &courier));
    TRY(open_state(&manager));
    TRY(confine(&manager, config_path));
    TRY(mender_start(&manager, &mender));
    TRY(archivist_start(mender, &archivist));
    TRY(monitor_start(monitor, manager_probes, &manager));

    log_event("serving on %s", manager.settings.listen);
    TRY(serve(&manager, config_path, listener, signal_fd));
    log_event("stopping");
    return OK;
}
