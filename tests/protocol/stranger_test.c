/* What outsiders get of a disk server, how long strangers may stay, and what daemons give up. */
#include "tests/protocol/probe.h"

#include <poll.h>

enum { LOGIN_WITHIN = 10 * SECOND, LEEWAY = 10 * SECOND };

START_TEST(a_refused_stranger_gets_no_second_try)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(stranger_leave) struct stranger stranger = stranger_beside(owner);

    ck_ok(stranger_ask(&stranger, "hello", NULL, 0));
    ck_fails_as(DENIED, "not enrolled", stranger_ask(&stranger, "heartbeat", NULL, 0));
    ck_fails(UNAVAILABLE, stranger_ask(&stranger, "hello", NULL, 0));
}
END_TEST

/* One who has the victim's shards named to it, on a connection of its own. */
struct outsider {
    const char *user, *object;
    enum { NO_TOKEN, OWN_TOKEN, VICTIMS_TOKEN } shows;
    const char *refusal;
};

static const struct outsider outsiders[] = {
    {"rival", "works/set/a", NO_TOKEN, "no token"},
    {"rival", "works/set/a", OWN_TOKEN, "does not cover"},
    {"rival", "works/set/a", VICTIMS_TOKEN, "another holder"},
    {"colleague", "demo/shared/a", OWN_TOKEN, "does not cover"},
    {"colleague", "demo/shared/a", VICTIMS_TOKEN, "another holder"},
};

struct victim {
    struct reading reading;
    struct writing writing;
    struct probe readers[COUNT_OF(outsiders)], writers[COUNT_OF(outsiders)];
};

static void approach(struct victim *victim, size_t i)
{
    const struct outsider *who = &outsiders[i];
    AUTO(reading_end) struct reading reading = reading_of(session_of(who->user), who->object);
    AUTO(writing_end) struct writing writing = writing_of(reading.session, who->object);
    bool own = who->shows == OWN_TOKEN;

    probe_open(&victim->readers[i], reading.session->endpoint, reading.server);
    probe_open(&victim->writers[i], reading.session->endpoint, reading.server);
    if (who->shows == NO_TOKEN)
        return;
    probe_show(&victim->readers[i],
               buffer_span(&(own ? &reading : &victim->reading)->server->token));
    probe_show(&victim->writers[i],
               buffer_span(&(own ? &writing : &victim->writing)->plan->servers->token));
}

static void ck_all_refused(struct probe *probes, struct disk_request request)
{
    for (size_t i = 0; i < COUNT_OF(outsiders); i++)
        ck_refused(&probes[i], request, outsiders[i].refusal);
}

/* It has no reply, so the refusal of a read shows that the server has dealt with it. */
static void all_send(struct victim *victim, struct probe *probes, struct disk_request request)
{
    for (size_t i = 0; i < COUNT_OF(outsiders); i++) {
        probe_send(&probes[i], request);
        ck_assert_int_eq(probe_ask(&probes[i], victim->reading.request, 0), DENIED);
    }
}

/* The outsiders have shown theirs, in the slot that has the victim's on its own connection. */
static void try_token(struct victim *victim)
{
    ck_all_refused(victim->readers, victim->reading.request);
    ck_still_served(&victim->reading);
}

static void try_read(struct victim *victim)
{
    struct disk_request request = victim->reading.request;

    for (request.priority = PRIORITY_NONE; request.priority <= PRIORITY_LOW; request.priority++)
        ck_all_refused(victim->readers, request);
    request.priority = PRIORITY_HIGH;
    ck_ok(probe_ask(&victim->reading.probe, request, 0));
    request.by_datagram = true;
    ck_all_refused(victim->readers, request);
}

static void try_write(struct victim *victim)
{
    ck_all_refused(victim->writers, victim->writing.write);
    ck_ok(probe_ask(&victim->writing.probe, victim->writing.write, 'd'));
}

/* A cell is written once, so only a shard that was abandoned takes it again. */
static void try_abandon(struct victim *victim)
{
    struct writing *own = &victim->writing;
    struct disk_request abandon = {DISK_ABANDON, .shard = own->write.shard};

    probe_send(&own->probe, abandon);
    ck_ok(probe_ask(&own->probe, own->write, 'd'));
    all_send(victim, victim->writers, abandon);
}

/* It needs the cell that the outsiders have tried to abandon. */
static void try_seal(struct victim *victim)
{
    ck_all_refused(victim->writers, victim->writing.seal);
    ck_ok(probe_ask(&victim->writing.probe, victim->writing.seal, 'i'));
}

/* A read by datagram stays queued while its reader sends no greeting. */
static void try_flush(struct victim *victim)
{
    struct reading *own = &victim->reading;
    struct disk_request queued = own->request;
    struct disk_reply reply;
    struct span frame;

    queued.priority = PRIORITY_HIGH;
    queued.by_datagram = true;
    probe_send(&own->probe, queued);
    ck_still_served(own);
    all_send(victim, victim->readers, (struct disk_request){DISK_FLUSH});
    ck_still_served(own);
    probe_send(&own->probe, (struct disk_request){DISK_FLUSH});
    ck_ok(exchange_receive_frame(own->probe.channel, DISK_MESSAGE_MAX, soon(), &frame));
    ck_ok(disk_reply_decode(frame, &reply));
    ck_assert(reply.flushed);
}

static const struct {
    enum disk_op op;
    void (*attempt)(struct victim *victim);
} messages[] = {{DISK_WRITE, try_write},     {DISK_TOKEN, try_token}, {DISK_READ, try_read},
                {DISK_ABANDON, try_abandon}, {DISK_SEAL, try_seal},   {DISK_FLUSH, try_flush}};

START_TEST(no_message_to_a_disk_server_reaches_anothers_shard)
{
    AUTO(session_end) struct sheaf *rival = session_of("rival");
    struct sheaf *owner = session_of(NULL);
    unsigned tried = 0;

    ck_ok(SESSION_ASK(owner, "tenant.add", NULL, {"name", VAL("works")},
                      {"owner", VAL("user:rival")}));
    set_create(rival, "works/set", (struct set_options){0});
    set_create(owner, "demo/private", (struct set_options){0});
    set_create(owner, "demo/shared",
               (struct set_options){.policy = PERMIT_ALL("rights": ["read", "write", "delete"])});
    struct victim victim = {reading_of(owner, "demo/private/a"),
                            writing_of(owner, "demo/private/b")};

    for (size_t row = 0; row < COUNT_OF(messages); row++) {
        /* Anew each time, since a server soon drops those whom it has never served. */
        for (size_t i = 0; i < COUNT_OF(outsiders); i++)
            approach(&victim, i);
        messages[row].attempt(&victim);
        tried |= 1U << messages[row].op;
        for (size_t i = 0; i < COUNT_OF(outsiders); i++) {
            probe_close(&victim.readers[i]);
            probe_close(&victim.writers[i]);
        }
    }
    ck_assert_msg(tried == (1U << DISK_OP_END) - (1U << DISK_TOKEN), "a message has no row");
    writing_end(&victim.writing);
    reading_end(&victim.reading);
}
END_TEST

static bool is_closed(int fd)
{
    struct pollfd watched = {fd, POLLRDHUP, 0};
    return poll(&watched, 1, 0) > 0;
}

/* Keeps requests waiting in the manager's socket, so that it never has to wait for one. */
static status chatter(struct channel *channel, size_t *unanswered)
{
    struct span frame;

    for (; *unanswered < 1000; ++*unanswered)
        TRY(channel_queue_frame(channel, span_of_text("{\"op\": \"hello\"}")));
    TRY(exchange_flush(channel, soon()));
    for (; *unanswered > 900; --*unanswered)
        TRY(exchange_receive_frame(channel, MESSAGE_MAX, soon(), &frame));
    return OK;
}

START_TEST(a_stranger_is_dropped_in_time_whether_silent_or_busy)
{
    store_random("demo/files/data", 1);
    AUTO(reading_end) struct reading known = reading_of(session_of(NULL), "demo/files/data");
    AUTO(stranger_leave) struct stranger idle = stranger_beside(known.session);
    AUTO(stranger_leave) struct stranger busy = stranger_beside(known.session);
    AUTO(probe_close) struct probe tokenless;
    AUTO(close_descriptor) int mute_at_manager = -1;
    AUTO(close_descriptor) int mute_at_disk = -1;
    struct net_address manager;
    int64_t deadline = clock_steady() + LOGIN_WITHIN + LEEWAY;

    ck_ok(net_resolve(known.session->config.managers[0], &manager));
    ck_ok(net_connect(&manager, &mute_at_manager));
    ck_ok(net_connect(&known.server->address, &mute_at_disk));
    probe_open(&tokenless, known.session->endpoint, known.server);

    for (size_t unanswered = 0; chatter(busy.channel, &unanswered) == OK;) {
        ck_assert_msg(clock_steady() < deadline, "a busy stranger is still being answered");
        if (clock_steady() < deadline - LEEWAY - 2 * SECOND)
            probe_show(&tokenless, span_of_text("no token"));
    }
    int silent[] = {mute_at_manager, mute_at_disk, channel_fd(idle.channel),
                    channel_fd(tokenless.channel)};
    for (size_t i = 0; i < COUNT_OF(silent); i++) {
        for (; !is_closed(silent[i]); clock_sleep(50))
            ck_assert_msg(clock_steady() < deadline, "stranger %zu is still connected", i);
    }
    ck_still_served(&known);
    ck_ok(SESSION_ASK(known.session, "ping", NULL));
}
END_TEST

START_TEST(every_thread_of_both_daemons_is_confined)
{
    ck_shell("for pid in $(cat cluster/*/pid); do"
             "  grep -Eq '^Max core file size +0 +0 ' /proc/$pid/limits;"
             "  for thread in /proc/$pid/task/*; do"
             "    facts=$(cat $thread/status 2>/dev/null) || continue;"
             "    test 6 = $(echo \"$facts\" |"
             "      grep -Ec '^(Seccomp:.2|NoNewPrivs:.1|Cap(Inh|Prm|Eff|Amb):.0+)$');"
             "  done;"
             "done");
}
END_TEST

CLUSTER_MAIN("--disks 1", a_refused_stranger_gets_no_second_try,
             no_message_to_a_disk_server_reaches_anothers_shard,
             a_stranger_is_dropped_in_time_whether_silent_or_busy,
             every_thread_of_both_daemons_is_confined)
