/* A disk server against a manager that signs tokens beyond what the disk owner agreed. */
#include "tests/protocol/probe.h"

#include "common/base/text.h"
#include "common/system/clock.h"

enum { PIECE = 64 << 10 };

/* It has the manager's key, and a true token to make others from. */
struct rogue {
    struct sheaf *session;
    struct page *page;
    struct plan_server *server;
    struct probe probe;
};

/* Edits the agreement's entry with a jq filter, and kills the server so that it reads that. */
static void restart_under(struct rogue *rogue, const char *filter)
{
    probe_close(&rogue->probe);
    ck_shell("cd cluster/disk1; jq '.agreements[0] |= ({manager} | %s)' agreement.json >new;"
             "mv new agreement.json; pid=$(cat pid); kill -KILL $pid;"
             "while grep -qs '^State:.[^Z]' /proc/$pid/task/*/status; do sleep 0.05; done;"
             "cd ../..; sheaf-admin -q local up cluster",
             filter);
    if (rogue->server)
        probe_open(&rogue->probe, rogue->session->endpoint, rogue->server);
}

/* The server holds one small shard of the tenant "demo", and nothing else. */
static struct rogue rogue_start(const char *filter)
{
    struct rogue rogue = {session_of(NULL)};

    ck_shell("sheaf -q rm -r demo/files/data 2>/dev/null || :; sheaf-admin -q gc --wait;"
             "rm -rf cluster/disk1/data/*/rogue*");
    restart_under(&rogue, ".");
    store_random("demo/files/data", 1);
    rogue.page = page_for(rogue.session, "demo/files/data", 0, 1);
    first_block(rogue.page, &rogue.server);
    restart_under(&rogue, filter);
    return rogue;
}

static void rogue_stop(struct rogue *rogue)
{
    probe_close(&rogue->probe);
    page_release(&rogue->page);
    session_end(&rogue->session);
}

/* Just after its start a server has yet to hear from the manager, and calls any token stale. */
static status ask_under(struct rogue *rogue, struct token token, struct disk_request request)
{
    for (int64_t deadline = soon().deadline;; clock_sleep(20)) {
        probe_show_signed(&rogue->probe, token);
        status result = probe_ask(&rogue->probe, request, 0);
        if (!rogue->probe.stale || clock_steady() > deadline)
            return result;
    }
}

/* Writes a new shard of one piece, and leaves it a draft unless it is to be `sealed`. */
static status write_piece(struct rogue *rogue, const char *tenant, bool sealed)
{
    struct token token = token_of(rogue->server);
    struct shard_name shard = {random_id(), 0};

    TEXT_COPY(token.tenant, tenant);
    token.rights = TOKEN_WRITE;
    token.budget = GIB;
    token.range_count = 1;
    token.ranges[0] = (struct token_range){shard, 0, PIECE};
    TRY(ask_under(rogue, token,
                  (struct disk_request){DISK_WRITE, .shard = shard, .length = PIECE}));
    struct disk_request seal = {DISK_SEAL, .shard = shard, .offset = PIECE, .length = 16,
                                .shape = {{1, 0}, 1}};
    return sealed ? probe_ask(&rogue->probe, seal, 0) : OK;
}

#define ck_stopped(rogue, tenant, words)                                                        \
    do {                                                                                        \
        ck_assert_int_eq(write_piece(rogue, tenant, true), OVER_LIMIT);                         \
        ck_assert_msg(strstr((rogue)->probe.why, words), "refused as: %s", (rogue)->probe.why); \
    } while (0)

START_TEST(the_capacity_holds_over_invented_tenants_and_drafts)
{
    AUTO(rogue_stop) struct rogue rogue = rogue_start(".capacity = \"240KiB\"");

    ck_ok(write_piece(&rogue, "rogue1", true));
    ck_ok(write_piece(&rogue, "rogue2", true));
    ck_ok(write_piece(&rogue, "rogue3", false));
    ck_stopped(&rogue, "rogue4", "for this manager");
}
END_TEST

START_TEST(a_tenants_allowance_holds_and_an_uncovered_tenant_has_none)
{
    AUTO(rogue_stop)
    struct rogue rogue = rogue_start(".tenants = {rogue1: {capacity: \"100KiB\"}, rogue2: {}}");

    ck_ok(write_piece(&rogue, "rogue1", true));
    ck_stopped(&rogue, "rogue1", "for the tenant rogue1");
    ck_stopped(&rogue, "rogue3", "rogue3");
    ck_ok(write_piece(&rogue, "rogue2", true));
}
END_TEST

START_TEST(an_ended_agreement_takes_nothing_and_still_serves)
{
    AUTO(rogue_stop) struct rogue rogue = rogue_start(".until = \"2020-01-01\"");

    ck_stopped(&rogue, "rogue1", "ended");
    ck_ok(ask_under(&rogue, token_of(rogue.server), first_block(rogue.page, &rogue.server)));
}
END_TEST

START_TEST(after_a_crash_shards_still_count_and_drafts_do_not)
{
    static const char terms[] = ".capacity = \"180KiB\"";
    AUTO(rogue_stop) struct rogue rogue = rogue_start(terms);

    ck_ok(write_piece(&rogue, "rogue1", true));
    ck_ok(write_piece(&rogue, "rogue1", false));
    ck_shell("kill -STOP $(cat cluster/disk1/pid)"); /* so that it cannot clear the draft away */
    restart_under(&rogue, terms);
    ck_ok(write_piece(&rogue, "rogue1", true));
    ck_stopped(&rogue, "rogue1", "for this manager");
}
END_TEST

START_TEST(an_index_waits_for_the_agreed_rate_like_any_other_bytes)
{
    AUTO(rogue_stop) struct rogue rogue = rogue_start(".rate = \"1B/s\"");

    /* All that comes back is the notice that the seal is still waiting, which is no receipt. */
    ck_ok(write_piece(&rogue, "rogue1", true));
    ck_assert_uint_eq(rogue.probe.body.length, 0);
}
END_TEST

CLUSTER_MAIN("--disks 1", the_capacity_holds_over_invented_tenants_and_drafts,
             a_tenants_allowance_holds_and_an_uncovered_tenant_has_none,
             an_ended_agreement_takes_nothing_and_still_serves,
             after_a_crash_shards_still_count_and_drafts_do_not,
             an_index_waits_for_the_agreed_rate_like_any_other_bytes)
