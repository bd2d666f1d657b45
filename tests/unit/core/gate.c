/* The gate lets a request through only while everything about its token holds. */
#include "daemons/disk/core/gate.h"

#include "common/system/clock.h"
#include "tests/unit/core/keys.h"

enum { SERVER = 1, HOLDER, TOKEN_KEY, STRANGER };

/* The tests set the manager's clock, in steps far longer than any test runs. */
#define DAY ((int64_t)24 * 60 * MINUTE)
#define TODAY (20000 * DAY)

static const struct shard_name shard = {{{9}}, 2};
static struct gate gate;
static struct pass *passes[8];
static size_t pass_count;

static void close_gate(void)
{
    while (pass_count > 0)
        pass_release(&passes[--pass_count]);
    gate_free(&gate);
}

static struct news news_at(int64_t now)
{
    return (struct news){now - clock_steady(), {{1, *key_of(TOKEN_KEY)}}, 1, .complete = true};
}

static void learn(struct news news)
{
    gate_learn(&gate, &news);
}

static void revoke_scope(struct id scope, uint64_t serial)
{
    struct revocation revocation = {scope, serial, TODAY + 2 * DAY};
    struct news news = news_at(TODAY);

    news.revocations = &revocation;
    news.revocation_count = 1;
    learn(news);
}

static void start_uninformed(void)
{
    gate_init(&gate, key_of(SERVER));
    gate_set_agreed(&gate, true);
    ck_assert_int_eq(atexit(close_gate), 0);
}

static void start(void)
{
    start_uninformed();
    learn(news_at(TODAY));
}

static struct token token_for(uint8_t rights)
{
    return (struct token){.id = random_id(),
                          .key_number = 1,
                          .server = *key_of(SERVER),
                          .holder = *key_of(HOLDER),
                          .tenant = "demo",
                          .subject = random_id(),
                          .set = random_id(),
                          .lease = random_id(),
                          .serial = 5,
                          .rights = rights,
                          .budget = GIB,
                          .expires = TODAY + DAY,
                          .range_count = 1,
                          .ranges = {{shard, 0, 1000}}};
}

static struct verdict show(struct token token, uint8_t signer, uint8_t holder)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    ck_assert_uint_lt(pass_count, COUNT_OF(passes));
    ck_ok(token_sign(&bytes, &token, person(signer)));
    return gate_admit(&gate, buffer_span(&bytes), &token, key_of(holder), &passes[pass_count++]);
}

static struct pass *admit(struct token token)
{
    ck_assert_str_eq(show(token, TOKEN_KEY, HOLDER).why, "");
    return passes[pass_count - 1];
}

static struct verdict ask(struct pass *pass, enum disk_op op, uint32_t offset, uint32_t length)
{
    return gate_check(
        pass, &(struct disk_request){op, .shard = shard, .offset = offset, .length = length});
}

static struct verdict read_byte(struct pass *pass)
{
    return ask(pass, DISK_READ, 0, 1);
}

#define ck_verdict(call, expected_code, expected_stale, words)                             \
    do {                                                                                   \
        struct verdict got_ = (call);                                                      \
        ck_assert_msg(got_.code == (expected_code) && got_.stale == (expected_stale) &&    \
                          strstr(got_.why, words),                                         \
                      "%s gave %d, stale %d: %s", #call, got_.code, got_.stale, got_.why); \
    } while (0)
#define ck_passes(call) ck_verdict(call, OK, false, "")
#define ck_refused(call, words) ck_verdict(call, DENIED, false, words)
#define ck_stale(call, words) ck_verdict(call, DENIED, true, words)

START_TEST(no_token_is_honoured_before_every_revocation_is_known)
{
    struct news partial = news_at(TODAY);

    start_uninformed();
    ck_verdict(show(token_for(TOKEN_READ), TOKEN_KEY, HOLDER), UNAVAILABLE, true, "not heard");
    partial.complete = false;
    learn(partial);
    ck_verdict(show(token_for(TOKEN_READ), TOKEN_KEY, HOLDER), UNAVAILABLE, true, "not heard");
    learn(news_at(TODAY));
    ck_passes(read_byte(admit(token_for(TOKEN_READ))));
}
END_TEST

START_TEST(a_token_must_be_the_managers_for_this_server_and_this_holder)
{
    start();
    struct token token = token_for(TOKEN_READ);
    ck_refused(show(token, STRANGER, HOLDER), "signature");
    ck_refused(show(token, TOKEN_KEY, STRANGER), "another holder");
    token.server = *key_of(STRANGER);
    ck_refused(show(token, TOKEN_KEY, HOLDER), "another disk server");
    token.key_number = 2;
    ck_stale(show(token, TOKEN_KEY, HOLDER), "not in use");
    for (size_t i = 0; i < pass_count; i++)
        ck_assert_ptr_null(passes[i]);
}
END_TEST

START_TEST(neither_right_gives_the_other)
{
    start();
    struct pass *reader = admit(token_for(TOKEN_READ));
    struct pass *writer = admit(token_for(TOKEN_WRITE));
    ck_refused(ask(reader, DISK_WRITE, 0, 1), "right");
    ck_refused(ask(reader, DISK_SEAL, 0, 1), "right");
    ck_refused(ask(reader, DISK_ABANDON, 0, 0), "right");
    ck_refused(read_byte(writer), "right");
    ck_passes(ask(writer, DISK_WRITE, 0, 1));
}
END_TEST

START_TEST(a_request_must_lie_within_a_range_of_its_own_shard)
{
    start();
    struct token token = token_for(TOKEN_READ);
    token.ranges[0].from = 100;
    struct pass *pass = admit(token);
    ck_passes(ask(pass, DISK_READ, 100, 900));
    ck_refused(ask(pass, DISK_READ, 99, 2), "cover");
    ck_refused(ask(pass, DISK_READ, 999, 2), "cover");

    struct disk_request request = {DISK_READ, .shard = shard, .offset = 100, .length = 1};
    request.shard.lane++;
    ck_refused(gate_check(pass, &request), "cover");
    request.shard = (struct shard_name){{{8}}, shard.lane};
    ck_refused(gate_check(pass, &request), "cover");
}
END_TEST

START_TEST(a_seal_needs_a_token_for_the_whole_lane)
{
    start();
    struct token token = token_for(TOKEN_WRITE);
    ck_passes(ask(admit(token), DISK_SEAL, 1000, 5000));
    ck_refused(ask(admit(token), DISK_SEAL, 1001, 1), "cover");
    token.ranges[0].from = 1;
    ck_refused(ask(admit(token), DISK_SEAL, 1000, 1), "cover");
}
END_TEST

START_TEST(a_token_can_insist_on_bodies_inside_tls)
{
    struct disk_request request = {DISK_READ, .inside_tls = true, .shard = shard, .length = 1};

    start();
    struct token token = token_for(TOKEN_READ);
    token.inside_tls = true;
    struct pass *pass = admit(token);
    ck_stale(read_byte(pass), "inside TLS");
    ck_passes(gate_check(pass, &request));
}
END_TEST

START_TEST(a_token_in_use_expires_by_the_managers_clock)
{
    start();
    struct pass *pass = admit(token_for(TOKEN_READ));
    ck_passes(read_byte(pass));
    learn(news_at(TODAY + DAY));
    ck_stale(read_byte(pass), "expired");
    ck_stale(gate_recheck(pass, &(struct disk_request){DISK_READ}), "expired");
}
END_TEST

START_TEST(a_budget_is_shared_by_all_connections_and_outlasts_them)
{
    start();
    struct token token = token_for(TOKEN_READ);
    token.budget = 100;
    ck_passes(ask(admit(token), DISK_READ, 0, 60));
    ck_stale(ask(admit(token), DISK_READ, 0, 41), "budget");
    pass_release(&passes[0]);
    pass_release(&passes[1]);

    struct pass *pass = admit(token);
    ck_passes(ask(pass, DISK_READ, 0, 40));
    ck_stale(read_byte(pass), "budget");
}
END_TEST

START_TEST(revoking_a_subject_set_or_lease_ends_its_tokens_in_use)
{
    start();
    struct pass *bystander = admit(token_for(TOKEN_READ));
    for (size_t i = 0; i < 3; i++) {
        struct token token = token_for(TOKEN_READ);
        struct id scopes[] = {token.subject, token.set, token.lease};
        struct pass *pass = admit(token);
        ck_passes(read_byte(pass));
        revoke_scope(scopes[i], 6);
        ck_stale(read_byte(pass), "revoked");
        ck_stale(read_byte(admit(token)), "revoked");
    }
    ck_passes(read_byte(bystander));
}
END_TEST

START_TEST(a_revocation_spares_later_tokens_and_the_latest_one_counts)
{
    start();
    struct token token = token_for(TOKEN_READ);
    struct pass *pass = admit(token);
    revoke_scope(token.set, token.serial);
    ck_passes(read_byte(pass));
    revoke_scope(token.set, token.serial + 1);
    revoke_scope(token.set, token.serial - 1);
    ck_stale(read_byte(pass), "revoked");
}
END_TEST

START_TEST(a_revoked_segment_takes_no_shard_but_stays_readable)
{
    start();
    struct pass *writer = admit(token_for(TOKEN_WRITE));
    ck_passes(ask(writer, DISK_SEAL, 10, 1));
    revoke_scope(shard.segment, 6);
    ck_refused(gate_recheck(writer, &(struct disk_request){DISK_SEAL, .shard = shard}), "no more");
    ck_refused(ask(writer, DISK_WRITE, 0, 1), "no more");
    ck_passes(read_byte(admit(token_for(TOKEN_READ))));
}
END_TEST

START_TEST(a_forgotten_revocation_holds_when_the_clock_steps_back)
{
    struct revocation unrelated = {{{1}}, 7, TODAY + 9 * DAY};
    struct news later = news_at(TODAY + 3 * DAY);

    start();
    struct token token = token_for(TOKEN_READ);
    revoke_scope(token.subject, 6);
    later.revocations = &unrelated;
    later.revocation_count = 1;
    learn(later);
    ck_assert_uint_eq(gate.revocation_count, 1);
    learn(news_at(TODAY));
    ck_stale(read_byte(admit(token)), "revoked");
}
END_TEST

START_TEST(withdrawing_a_token_key_ends_its_tokens_in_use)
{
    struct news rotated = news_at(TODAY);

    start();
    struct pass *pass = admit(token_for(TOKEN_READ));
    rotated.keys[1] = rotated.keys[0];
    rotated.keys[0] = (struct token_key){2, *key_of(STRANGER)};
    rotated.key_count = 2;
    learn(rotated);
    ck_passes(read_byte(pass));
    rotated.key_count = 1;
    learn(rotated);
    ck_stale(read_byte(pass), "revoked");
}
END_TEST

START_TEST(ending_the_agreement_ends_the_tokens_in_use)
{
    start();
    struct pass *pass = admit(token_for(TOKEN_READ));
    ck_passes(read_byte(pass));
    gate_set_agreed(&gate, false);
    ck_refused(read_byte(pass), "no agreement");
}
END_TEST

UNIT_MAIN(no_token_is_honoured_before_every_revocation_is_known,
          a_token_must_be_the_managers_for_this_server_and_this_holder,
          neither_right_gives_the_other, a_request_must_lie_within_a_range_of_its_own_shard,
          a_seal_needs_a_token_for_the_whole_lane, a_token_can_insist_on_bodies_inside_tls,
          a_token_in_use_expires_by_the_managers_clock,
          a_budget_is_shared_by_all_connections_and_outlasts_them,
          revoking_a_subject_set_or_lease_ends_its_tokens_in_use,
          a_revocation_spares_later_tokens_and_the_latest_one_counts,
          a_revoked_segment_takes_no_shard_but_stays_readable,
          a_forgotten_revocation_holds_when_the_clock_steps_back,
          withdrawing_a_token_key_ends_its_tokens_in_use,
          ending_the_agreement_ends_the_tokens_in_use)
