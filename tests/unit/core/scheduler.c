/*
 * The order in which requests are served. This file stands in for request.c, with a disk that takes
 * one request at a time. Rates are either too high to bind or too low to ever let a second pass.
 */
#include "daemons/disk/serve/connection.h"

#include "tests/unit/core/keys.h"

enum { JOBS_MAX = 64, SIZE = 1 << 20 };

#define AMPLE (UINT64_C(1) << 50)

static struct loop loop;
static struct scheduler scheduler;
static struct connection connection;
static struct patron patron;
static struct agreement *agreement;

/* A job's request id is the letter that stands for it in `order`. */
static struct {
    struct job job;
    struct pass pass;
} asked[JOBS_MAX];
static size_t job_count;
static char order[JOBS_MAX + 1];

struct patron *job_patron(const struct job *job)
{
    (void)job;
    return &patron;
}

void job_proceed(struct job *job)
{
    order[strlen(order)] = (char)job->request.id;
}

static void stop(void)
{
    for (size_t i = 0; i < job_count; i++)
        scheduler_release(&scheduler, &asked[i].job);
    scheduler_free(&scheduler);
    loop_close(&loop);
    agreement_free(&agreement);
}

static void start(const char *terms)
{
    char text[512];

    ck_ok(text_format(text, sizeof text,
                      "{\"version\": 1, \"agreements\": [{\"manager\": \"%s\", %s}]}",
                      public_key_word(identity_public(person(1))).text, terms));
    ck_ok(agreement_parse("agreement.json", span_of_text(text), &agreement));
    ledger_init(&patron.ledger);
    ledger_set_agreement(&patron.ledger, agreement->entries);
    ck_ok(loop_open(&loop));
    scheduler_init(&scheduler, &loop, 1);
    ck_assert_int_eq(atexit(stop), 0);
}

/* Queues a request under that token for each letter. Each letter is a session. */
static void ask(const char *letters, struct token token)
{
    for (; *letters; letters++, job_count++) {
        token.holder.bytes[0] = (uint8_t)*letters;
        asked[job_count].pass.token = token;
        asked[job_count].job = (struct job){&connection,
                                            {DISK_READ, .id = (uint8_t)*letters, .length = SIZE},
                                            &asked[job_count].pass};
        ck_ok(scheduler_add(&scheduler, &asked[job_count].job));
    }
}

/* Completes requests for as long as others take their place. */
static const char *drain(void)
{
    while (scheduler.in_service > 0) {
        for (size_t i = 0; i < job_count; i++) {
            if (asked[i].job.in_service)
                scheduler_release(&scheduler, &asked[i].job);
        }
        scheduler_sweep(&scheduler, clock_steady());
    }
    return order;
}

static unsigned among_first(size_t count, char letter)
{
    unsigned found = 0;
    for (size_t i = 0; i < count; i++)
        found += order[i] == letter;
    return found;
}

START_TEST(tenants_share_equally_however_many_sessions_they_have)
{
    start("\"capacity\": 1");
    ask("abcdefghijklmnop", (struct token){.tenant = "many"});
    ask("XXXXXXXX", (struct token){.tenant = "one"});
    ck_assert_uint_eq(strlen(drain()), 24);
    for (size_t pairs = 1; pairs <= 8; pairs++)
        ck_assert_uint_eq(among_first(2 * pairs, 'X'), pairs);
}
END_TEST

START_TEST(a_short_transfer_does_not_wait_for_its_users_long_one)
{
    start("\"capacity\": 1");
    ask("aaaaaab", (struct token){.tenant = "t"});
    ck_assert_str_eq(drain(), "abaaaaa");
}
END_TEST

START_TEST(a_reservation_waits_for_nobody)
{
    start("\"rate\": \"1000TB/s\"");
    ask("aaa", (struct token){.tenant = "flood"});
    ask("RRR", (struct token){.tenant = "t", .reserved = AMPLE});
    ck_assert_str_eq(drain(), "aRRRaa");
}
END_TEST

START_TEST(beyond_its_rate_a_reservation_shares_like_anyone)
{
    start("\"rate\": \"1000TB/s\"");
    ask("aaaa", (struct token){.tenant = "flood"});
    ask("RRRR", (struct token){.tenant = "t", .reserved = 1});
    ck_assert_str_eq(order, "aR");
    ck_assert_uint_eq(strlen(drain()), 8);
    ck_assert_uint_eq(among_first(5, 'a'), 2);
}
END_TEST

START_TEST(without_an_agreed_total_no_token_goes_first)
{
    start("\"tenants\": {\"*\": {\"rate\": \"1000TB/s\"}}");
    ask("a", (struct token){.tenant = "flood"});
    ask("RRR", (struct token){.tenant = "t", .reserved = AMPLE});
    ck_assert_str_eq(order, "a");
}
END_TEST

START_TEST(reserved_tokens_get_no_more_than_was_agreed)
{
    start("\"rate\": \"1B/s\"");
    ask("RRR", (struct token){.tenant = "t", .reserved = AMPLE});
    ask("a", (struct token){.tenant = "other"});
    ck_assert_str_eq(drain(), "R");
}
END_TEST

START_TEST(a_ceiling_holds_up_nobody_else)
{
    start("\"tenants\": {\"slow\": {\"rate\": \"1B/s\"}, \"*\": {}}");
    ask("sss", (struct token){.tenant = "slow"});
    ask("ppp", (struct token){.tenant = "t", .subject = {{1}}, .rate = 1});
    ask("aaa", (struct token){.tenant = "t"});
    ck_assert_uint_eq(strlen(drain()), 5);
    ck_assert_uint_eq(among_first(5, 'a'), 3);
}
END_TEST

UNIT_MAIN(tenants_share_equally_however_many_sessions_they_have,
          a_short_transfer_does_not_wait_for_its_users_long_one, a_reservation_waits_for_nobody,
          beyond_its_rate_a_reservation_shares_like_anyone,
          without_an_agreed_total_no_token_goes_first, reserved_tokens_get_no_more_than_was_agreed,
          a_ceiling_holds_up_nobody_else)
