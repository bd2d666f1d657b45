/* What each kind of caller may ask, how long strangers may stay, and what the daemons give up. */
#include "daemons/manager/core/manager.h"
#include "tests/protocol/probe.h"

#include <poll.h>

enum { LOGIN_WITHIN = 10 * SECOND, LEEWAY = 10 * SECOND };

/* The table is the manager's own, so this says which of its rows may be open to whom. */
static const char for_strangers[] = " hello login heartbeat ";
static const char for_grantees[] =
    " ping set.list grant.revoke keys.get name.stat name.list name.move name.remove name.make "
    "name.find tag.set card.get tier.set tier.work chunk.find chunk.borrow edit.open edit.check "
    "edit.map edit.commit range.take range.give range.poll lock.set read.open"
    " read.more write.begin segment.add segment.store segment.drop write.commit lease.renew"
    " lease.end write.keep rate.reserve damage.report ";
static const char for_administrators[] =
    " user.add user.remove user.list tenant.add tenant.list disk.add cluster.status cluster.gc"
    " signer.prepare signer.install master.begin master.rewrap audit.cluster disk.confirm "
    "disk.drain"
    " disk.remove cluster.work cluster.scrub cluster.repair cluster.rebalance ";

static bool is_among(const char *names, const struct operation *operation)
{
    char word[NAME_SIZE];
    ck_ok(text_format(word, sizeof word, " %s ", operation->name));
    return strstr(names, word) != NULL;
}

static bool refused_as(status result, const char *words)
{
    return result == DENIED && strstr(error_text(), words);
}

/* The requests have no fields, so one that gets past its roles is at most malformed. */
static status ask_bare(struct sheaf *session, const struct operation *operation)
{
    return session_ask(session, operation->name, NULL, NULL, 0);
}

START_TEST(a_stranger_can_only_log_in)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);

    for (const struct operation *op = operations; op < operations + operation_count; op++) {
        AUTO(stranger_leave) struct stranger stranger = stranger_beside(owner);
        bool refused = refused_as(stranger_ask(&stranger, op->name, NULL, 0), "log in first");
        ck_assert_msg(refused != is_among(for_strangers, op), "%s: %s", op->name, error_text());
    }
}
END_TEST

START_TEST(a_refused_stranger_gets_no_second_try)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(stranger_leave) struct stranger stranger = stranger_beside(owner);

    ck_ok(stranger_ask(&stranger, "hello", NULL, 0));
    ck_fails_as(DENIED, "not enrolled", stranger_ask(&stranger, "heartbeat", NULL, 0));
    ck_fails(UNAVAILABLE, stranger_ask(&stranger, "hello", NULL, 0));
}
END_TEST

START_TEST(a_grantee_can_only_ask_about_data)
{
    AUTO(session_end) struct sheaf *administrator = session_of(NULL);
    AUTO(session_end) struct sheaf *grantee = NULL;
    AUTO(grant_file_free) struct grant_file file = {0};
    struct grant_link link = {*PUBLIC("guest"), "", RIGHT_READ, clock_wall() + MINUTE};

    ck_ok(control_issue_grant(administrator, "demo/files", &link, &file));
    ck_ok(grant_file_save(&file, "grant"));
    ck_ok(SESSION_WITH(&grantee, "grant", "grant", "identity", "guest.key"));
    for (const struct operation *op = operations; op < operations + operation_count; op++) {
        bool refused = refused_as(ask_bare(grantee, op), "and nothing else");
        ck_assert_msg(refused != is_among(for_grantees, op), "%s: %s", op->name, error_text());
    }
}
END_TEST

START_TEST(a_user_can_neither_administer_nor_become_someone_else)
{
    AUTO(session_end) struct sheaf *user = session_of("plain");

    for (const struct operation *op = operations; op < operations + operation_count; op++) {
        status result = ask_bare(user, op);
        if (op->roles == ROLE_ADMIN || is_among(for_administrators, op))
            ck_assert_msg(refused_as(result, "only an administrator"), "%s", op->name);
        else if (is_among(for_strangers, op))
            ck_assert_msg(refused_as(result, "kind of session"), "%s", op->name);
        else
            ck_assert_msg(result != DENIED, "%s: %s", op->name, error_text());
    }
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

CLUSTER_MAIN("--disks 1", a_stranger_can_only_log_in, a_refused_stranger_gets_no_second_try,
             a_grantee_can_only_ask_about_data,
             a_user_can_neither_administer_nor_become_someone_else,
             a_stranger_is_dropped_in_time_whether_silent_or_busy,
             every_thread_of_both_daemons_is_confined)
