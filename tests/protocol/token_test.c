/* A disk server and tokens. Each refusal comes on a connection that has just been served. */
#include "tests/protocol/probe.h"

#include "common/system/clock.h"

/* The token is for the first block of a file that has many in each lane. */
static struct reading start_reading(void)
{
    store_random("demo/files/data", 4 * MIB);
    return reading_of(session_of(NULL), "demo/files/data");
}

START_TEST(nothing_is_served_without_a_token)
{
    AUTO(reading_end) struct reading r = start_reading();
    r.request.slot = 1;
    ck_refused(&r.probe, r.request, "no token");
}
END_TEST

START_TEST(a_token_with_any_byte_changed_is_refused)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct buffer *token = &r.server->token;

    for (size_t i = 0; i < token->length; i++) {
        token->data[i] ^= 1;
        probe_show(&r.probe, buffer_span(token));
        ck_assert_int_eq(probe_ask(&r.probe, r.request, 0), DENIED);
        token->data[i] ^= 1;
    }
    probe_show(&r.probe, buffer_span(token));
    ck_ok(probe_ask(&r.probe, r.request, 0));
}
END_TEST

START_TEST(a_token_signed_by_another_key_is_refused)
{
    AUTO(reading_end) struct reading r = start_reading();
    AUTO(buffer_free) struct buffer forged = {0};
    struct token token = token_of(r.server);

    ck_ok(token_sign(&forged, &token, r.session->user));
    probe_show(&r.probe, buffer_span(&forged));
    ck_refused(&r.probe, r.request, "signature is false");
}
END_TEST

START_TEST(a_token_expires_on_an_open_connection)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct token token = token_of(r.server);

    token.expires = clock_wall() + (int64_t)3 * SECOND;
    probe_show_signed(&r.probe, token);
    ck_ok(probe_ask(&r.probe, r.request, 0));
    while (clock_wall() <= token.expires)
        clock_sleep(50);
    ck_refused(&r.probe, r.request, "expired");
    ck_assert(r.probe.stale);
}
END_TEST

START_TEST(a_stolen_token_is_worthless_to_another_holder)
{
    AUTO(reading_end) struct reading r = start_reading();
    AUTO(session_end) struct sheaf *thief = session_of(NULL);
    AUTO(page_release) struct page *own = page_for(thief, "demo/files/data", 0, 1);
    AUTO(probe_close) struct probe probe;
    struct plan_server *server;
    struct disk_request request = first_block(own, &server);

    probe_open(&probe, thief->endpoint, server);
    probe_show(&probe, buffer_span(&server->token));
    ck_ok(probe_ask(&probe, request, 0));
    probe_show(&probe, buffer_span(&r.server->token));
    ck_refused(&probe, request, "another holder");
}
END_TEST

START_TEST(a_token_for_another_server_is_refused)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct plan *plan = r.page->plan;

    probe_show(&r.probe, buffer_span(&plan->servers[r.server == plan->servers].token));
    ck_refused(&r.probe, r.request, "another disk server");
}
END_TEST

START_TEST(a_token_covers_only_its_own_blocks)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct disk_request others[] = {r.request, r.request, r.request, r.request};

    others[0].offset += r.request.length;
    others[1].length++;
    others[2].shard.lane ^= 1;
    others[3].shard.segment.bytes[15] ^= 1;
    for (size_t i = 0; i < COUNT_OF(others); i++)
        ck_refused(&r.probe, others[i], "does not cover");
    ck_ok(probe_ask(&r.probe, r.request, 0));
}
END_TEST

START_TEST(a_token_gives_only_its_own_right)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct disk_request write = {DISK_WRITE, .shard = r.request.shard, .length = 16};
    struct disk_request seal = {DISK_SEAL, .shard = r.request.shard, .length = 16,
                                .shape = {{4, 2}, 1}};
    struct token token = token_of(r.server);

    ck_refused(&r.probe, write, "right");
    ck_refused(&r.probe, seal, "right");
    token.rights = TOKEN_WRITE;
    probe_show_signed(&r.probe, token);
    ck_refused(&r.probe, r.request, "right");
}
END_TEST

START_TEST(a_budget_holds_across_connections)
{
    AUTO(reading_end) struct reading r = start_reading();
    AUTO(probe_close) struct probe second;
    uint64_t allowed = token_of(r.server).budget / r.request.length;

    for (uint64_t i = 1; i < allowed; i++)
        ck_ok(probe_ask(&r.probe, r.request, 0));
    ck_refused(&r.probe, r.request, "budget");
    probe_open(&second, r.session->endpoint, r.server);
    probe_show(&second, buffer_span(&r.server->token));
    ck_refused(&second, r.request, "budget");
}
END_TEST

START_TEST(one_tenants_token_finds_no_shard_of_another)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct token token = token_of(r.server);

    memcpy(token.tenant, "other", sizeof "other");
    probe_show_signed(&r.probe, token);
    ck_assert_int_eq(probe_ask(&r.probe, r.request, 0), NOT_FOUND);
    memcpy(token.tenant, "../x/demo", sizeof "../x/demo");
    probe_show_signed(&r.probe, token);
    ck_refused(&r.probe, r.request, "malformed");
}
END_TEST

START_TEST(a_live_token_neither_rewrites_a_shard_nor_brings_it_back)
{
    AUTO(reading_end) struct reading r = start_reading();
    struct disk_request write = {DISK_WRITE, .shard = r.request.shard, .length = 16};
    struct token token = token_of(r.server);

    token.rights = TOKEN_WRITE;
    probe_show_signed(&r.probe, token);
    ck_assert_int_eq(probe_ask(&r.probe, write, 0), CONFLICT);
    ck_shell("sheaf get demo/files/data - | cmp - stored");

    page_release(&r.page);
    ck_shell("sheaf rm demo/files/data; sheaf-admin -q gc --wait");
    ck_refused(&r.probe, write, "no more shards");
}
END_TEST

START_TEST(an_oversized_message_ends_the_connection_by_its_length_alone)
{
    AUTO(reading_end) struct reading r = start_reading();
    static const uint8_t four_gibibytes[] = {0xff, 0xff, 0xff, 0xff};
    struct channel *channels[] = {r.probe.channel, r.session->channel};
    struct span frame;

    LOCKED(&r.session->lock);
    for (size_t i = 0; i < COUNT_OF(channels); i++) {
        ck_ok(channel_queue_body(channels[i], SPAN_OF(four_gibibytes)));
        ck_fails(UNAVAILABLE, exchange_receive_frame(channels[i], MESSAGE_MAX, soon(), &frame));
        ck_assert_ptr_null(strstr(error_text(), "timed out"));
    }
}
END_TEST

CLUSTER_MAIN("", nothing_is_served_without_a_token, a_token_with_any_byte_changed_is_refused,
             a_token_signed_by_another_key_is_refused, a_token_expires_on_an_open_connection,
             a_stolen_token_is_worthless_to_another_holder, a_token_for_another_server_is_refused,
             a_token_covers_only_its_own_blocks, a_token_gives_only_its_own_right,
             a_budget_holds_across_connections, one_tenants_token_finds_no_shard_of_another,
             a_live_token_neither_rewrites_a_shard_nor_brings_it_back,
             an_oversized_message_ends_the_connection_by_its_length_alone)
