/* The simulated cluster's manager. Its catalog is in memory, and is rolled back after each input.
 */
#include "common/base/text.h"
#include "daemons/manager/catalog/driver.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/offline/offline.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/peers/seat.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/transfer/reclaim.h"
#include "tests/fuzz/cluster/cluster.h"

#include <poll.h>
#include <sys/eventfd.h>

WRAPPED(exchange_dial);

bool manager_is_busy;

static struct offline offline;
static struct manager *const manager = &offline.manager;

static struct {
    struct buffer keyring;
    uint64_t generation;
    struct journal journal;
    struct session *disks[DISK_COUNT];
} mark;

/* Each transaction becomes a savepoint within one that never commits. */

static status begin_nested(struct db *db, enum durability durability)
{
    (void)durability;
    return db_run(db, SQL("SAVEPOINT call"));
}

static status start_nested(struct db *db, struct statement *statement, struct query query)
{
    if (strcmp(query.sql, "COMMIT") == 0)
        query.sql = "RELEASE call";
    return sqlite_driver.start(db, statement, query);
}

static void roll_back_nested(struct db *db)
{
    struct error latest = {OK};

    error_keep(&latest, FAILED);
    fuzz_ok(db_run(db, SQL("ROLLBACK TO call")));
    fuzz_ok(db_run(db, SQL("RELEASE call")));
    ignore(error_raise(&latest));
}

static void use_keyring(void)
{
    /* The leak checker does not look into guarded memory. */
    static const uint8_t *volatile certificate __attribute__((unused));
    const struct signer *signer = &manager->keyring->signer;

    certificate = signer->tls_certificate.data;
    endpoint_free(&manager->endpoint);
    fuzz_ok(endpoint_new(signer->tls, buffer_span(&signer->tls_certificate), &manager->endpoint));
    manager->saved_master = manager->keyring->masters[0].number;
}

static status take_seat(struct call *call)
{
    TRY(manager_upgrade(call));
    TRY(revocation_note_lifetime(call));
    return seat_join(call);
}

void manager_start(const struct identity *root, const struct public_key *admin)
{
    /* It counts as stopping, so that it holds no heartbeat. */
    manager->stop_fd = eventfd(1, EFD_CLOEXEC);
    manager->settings = (struct settings){.token_lifetime = (int64_t)5 * MINUTE,
                                          .repair_after = (int64_t)10 * MINUTE,
                                          .scrub_every = INT32_MAX,
                                          .archive.configured = true,
                                          .catalog = ":memory:",
                                          .keyring = "keyring"};
    fuzz_require(manager->stop_fd >= 0 && pthread_mutex_init(&manager->lock, NULL) == 0 &&
                 pthread_cond_init(&manager->changed, NULL) == 0 &&
                 pthread_cond_init(&manager->chores, NULL) == 0);
    TAILQ_INIT(&manager->presences);
    TAILQ_INIT(&manager->sessions);
    fuzz_ok(keyring_create(root, &manager->keyring));
    fuzz_ok(offline_begin(&offline, true));
    fuzz_ok(schema_upgrade(manager->db, current_schema));
    fuzz_ok(account_bind(manager->db, "alice", admin, true));
    fuzz_ok(audit_begin_log(&offline.call, NULL));
    fuzz_ok(offline_found(&offline, 0));
    use_keyring();
    fuzz_ok(call_run(&(struct call){manager}, DURABLE, take_seat));
    manager->seat.joined = manager->settled = true;
}

static bool is_kept(const struct session *session)
{
    for (size_t i = 0; i < DISK_COUNT; i++) {
        if (mark.disks[i] == session)
            return true;
    }
    return false;
}

static bool has_ended(const struct session *session)
{
    return poll(&(struct pollfd){channel_fd(session->channel), POLLRDHUP, 0}, 1, 0) > 0;
}

/* The real thread's function finds the connection closed, and cleans up. */
static void reap_sessions(void)
{
    for (struct session *session = TAILQ_FIRST(&manager->sessions), *next; session;
         session = next) {
        next = TAILQ_NEXT(session, next);
        if (is_kept(session) || !has_ended(session))
            continue;
        session_main(session);
        TAILQ_REMOVE(&manager->sessions, session, next);
        free(session);
    }
}

void manager_mark(void)
{
    static struct driver nested;
    struct presence *presence;
    size_t count = 0;

    TAILQ_FOREACH (presence, &manager->presences, next) {
        if (count < DISK_COUNT)
            mark.disks[count++] = CONTAINER_OF(presence, struct session, presence);
    }
    reap_sessions();
    fuzz_ok(keyring_encode(manager->keyring, &mark.keyring));
    mark.generation = manager->keyring->generation;
    mark.journal = manager->journal;
    fuzz_require(count == DISK_COUNT && mark.journal.snapshot.first == 0);

    nested = sqlite_driver;
    nested.begin = begin_nested;
    nested.start = start_nested;
    nested.roll_back = roll_back_nested;
    manager->db->driver = &nested;
    fuzz_ok(db_script(manager->db, "BEGIN"));
}

void manager_rewind(void)
{
    struct session *session;

    reap_sessions();
    fuzz_ok(db_run(manager->db, SQL("ROLLBACK")));
    fuzz_ok(db_run(manager->db, SQL("BEGIN")));
    access_forget(manager);
    snapshot_forget(&manager->journal.snapshot);
    manager->journal = mark.journal;
    manager->refused_logins = (struct pace){0};
    if (manager->keyring->generation != mark.generation) {
        keyring_free(&manager->keyring);
        fuzz_ok(keyring_decode(buffer_span(&mark.keyring), &manager->keyring));
        use_keyring();
    }
    TAILQ_FOREACH (session, &manager->sessions, next) {
        signer_free(&session->next_signer);
        memset(session->rewrap_cursors, 0, sizeof session->rewrap_cursors);
        session->pinged_serial = session->presence.used_bytes = 0;
    }
    manager_hear_disks();
}

void manager_hear_disks(void)
{
    struct presence *presence;
    TAILQ_FOREACH (presence, &manager->presences, next)
        presence->heard = clock_steady();
}

static status tidy(struct call *call)
{
    if (call->term > 0) {
        TRY(reclaim_some(call));
        TRY(watch_round(call));
    }
    return journal_round(call);
}

void manager_tidy(void)
{
    LOCKED(&manager->lock);
    fuzz_ok(call_run(&(struct call){manager}, DURABLE, tidy));
}

const struct token_key *manager_token_key(void)
{
    return &manager->keyring->signer.certified;
}

const struct identity *manager_token_signer(void)
{
    return manager->keyring->signer.token;
}

const char *manager_operation(size_t number)
{
    return operations[number % operation_count].name;
}

struct channel *manager_connect(struct endpoint *client)
{
    struct session *session = malloc(sizeof *session);
    struct pin pin = {manager->keyring->root.sign, true};
    struct channel *near;
    bool done[2] = {false};
    int fds[2];

    fuzz_require(session && socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
    *session = (struct session){manager, .role = ROLE_STRANGER, .presence.wake_fd = -1};
    fuzz_ok(net_parse_host("192.0.2.1", &session->peer));
    fuzz_ok(channel_new(client, fds[0], MANAGER_PROTOCOL, &pin, &near));
    fuzz_ok(channel_new(manager->endpoint, fds[1], MANAGER_PROTOCOL, NULL, &session->channel));
    for (size_t side = 0; !done[1]; side ^= 1) {
        struct channel *channel = side == 0 ? near : session->channel;
        fuzz_ok(channel_handshake(channel, &done[side]));
        fuzz_ok(channel_flush(channel, false));
    }
    TAILQ_INSERT_TAIL(&manager->sessions, session, next);
    manager->stranger_count++;
    return near;
}

status stand_in_exchange_dial(struct endpoint *endpoint, const char *address, const char *protocol,
                              const struct pin *pin, struct patience patience,
                              struct channel **channel)
{
    if (!simulating)
        return real_exchange_dial(endpoint, address, protocol, pin, patience, channel);
    *channel = manager_connect(endpoint);
    return OK;
}

static struct session *session_of(const struct channel *client)
{
    struct session *session;

    TAILQ_FOREACH (session, &manager->sessions, next) {
        if (SAME(*channel_binding(session->channel), *channel_binding(client)))
            return has_ended(session) ? NULL : session;
    }
    return NULL;
}

static void send_frame(struct session *session, struct span frame)
{
    fuzz_ok(channel_queue_frame(session->channel, frame));
    fuzz_ok(channel_flush(session->channel, false));
}

/* A request is the sender's fault or nobody's: none may make the manager itself fail. */
json_t *manager_answer(struct channel *client, const json_t *request)
{
    struct session *session = session_of(client);

    if (!session)
        return NULL;
    manager_is_busy = true;
    json_t *reply = dispatch(session, request);
    manager_is_busy = false;
    status verdict = reply_status(reply);
    fuzz_require(reply && verdict != FAILED);

    for (struct reader in = {buffer_span(&session->trailer)}; in.rest.length > 0;)
        send_frame(session, reader_sized(&in));
    buffer_free(&session->trailer);
    if (session->dismissed || (session->role == ROLE_STRANGER && verdict != OK))
        shutdown(channel_fd(session->channel), SHUT_RDWR);
    return reply;
}

void manager_say(struct channel *client, const json_t *message)
{
    AUTO(buffer_free) struct buffer frame = {0};
    struct session *session = session_of(client);

    fuzz_ok(message_encode(message, &frame));
    if (session)
        send_frame(session, buffer_span(&frame));
}
