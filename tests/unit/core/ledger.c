/* The ledger takes new bytes only within the disk owner's agreement. */
#include "daemons/disk/core/ledger.h"

#include "tests/unit/core/keys.h"

#define END_OF_2029 INT64_C(1893456000000)

static struct ledger ledger;
static struct agreement *agreement;

static void close_ledger(void)
{
    ledger_free(&ledger);
    agreement_free(&agreement);
}

static void agree(const char *terms)
{
    struct agreement *parsed = NULL;
    char text[512];

    ck_ok(text_format(text, sizeof text,
                      "{\"version\": 1, \"agreements\": [{\"manager\": \"%s\", %s}]}",
                      public_key_word(identity_public(person(1))).text, terms));
    ck_ok(agreement_parse("agreement.json", span_of_text(text), &parsed));
    ledger_set_agreement(&ledger, parsed->entries);
    agreement_free(&agreement);
    agreement = parsed;
}

static void start(const char *terms)
{
    ledger_init(&ledger);
    ck_assert_int_eq(atexit(close_ledger), 0);
    agree(terms);
}

static status charge(const char *tenant, uint64_t bytes)
{
    return ledger_charge(&ledger, tenant, bytes, 0);
}

START_TEST(all_tenants_share_the_managers_capacity_to_the_byte)
{
    start("\"capacity\": 100");
    ck_ok(charge("a", 60));
    ck_fails(OVER_LIMIT, charge("b", 41));
    ck_ok(charge("b", 40));
    ck_fails(OVER_LIMIT, charge("a", 1));
    ck_assert_uint_eq(ledger_used(&ledger), 100);
}
END_TEST

START_TEST(each_tenant_has_an_allowance_of_its_own)
{
    start("\"tenants\": {\"a\": {\"capacity\": 30}, \"*\": {\"capacity\": 10}}");
    ck_ok(charge("a", 30));
    ck_ok(charge("b", 10));
    ck_ok(charge("c", 10));
    ck_fails(OVER_LIMIT, charge("a", 1));
    ck_fails(OVER_LIMIT, charge("b", 1));
    ck_fails(OVER_LIMIT, charge("d", 11));
}
END_TEST

START_TEST(an_unlisted_tenant_or_manager_stores_nothing)
{
    start("\"tenants\": {\"a\": {\"capacity\": 30}}");
    ck_fails(OVER_LIMIT, charge("b", 1));
    ck_ok(charge("a", 1));
    ledger_set_agreement(&ledger, NULL);
    ck_fails(OVER_LIMIT, charge("a", 1));
}
END_TEST

START_TEST(nothing_is_taken_from_the_agreed_end_on)
{
    start("\"until\": \"2030-01-01\"");
    ck_ok(ledger_charge(&ledger, "a", 1, END_OF_2029 - 1));
    ck_fails(OVER_LIMIT, ledger_charge(&ledger, "a", 1, END_OF_2029));
}
END_TEST

START_TEST(what_is_stored_counts_even_above_the_capacity)
{
    start("\"capacity\": 100");
    ck_ok(ledger_record(&ledger, "a", 150));
    ck_fails(OVER_LIMIT, charge("a", 1));
    agree("\"capacity\": 151");
    ck_ok(charge("a", 1));
    ck_fails(OVER_LIMIT, charge("a", 1));
}
END_TEST

START_TEST(a_refund_frees_no_more_than_that_tenant_holds)
{
    start("\"capacity\": 100");
    ck_ok(charge("a", 30));
    ck_ok(charge("b", 70));
    ledger_refund(&ledger, "a", 50);
    ledger_refund(&ledger, "unknown", 50);
    ck_assert_uint_eq(ledger_used(&ledger), 70);
    ck_ok(charge("c", 30));
}
END_TEST

static uint64_t reported(void)
{
    json_auto_t *report = json_object();
    ck_ok(ledger_report(&ledger, report));
    return (uint64_t)json_integer_value(json_object_get(report, "used_bytes"));
}

START_TEST(a_draft_takes_room_but_is_reported_only_once_it_is_sealed)
{
    start("\"capacity\": 100");
    ck_ok(charge("a", 100));
    ck_assert_uint_eq(reported(), 0);
    ledger_seal(&ledger, "a", 30);
    ck_assert_uint_eq(reported(), 30);
    ck_fails(OVER_LIMIT, charge("a", 1));
    ledger_abandon(&ledger, "a", 70);
    ck_assert_uint_eq(reported(), 30);
    ck_ok(charge("a", 70));
}
END_TEST

START_TEST(a_manager_cannot_invent_tenants_without_end)
{
    char tenant[NAME_SIZE];

    start("\"capacity\": \"1TiB\"");
    for (int i = 0; i < 4096; i++) {
        ck_ok(text_format(tenant, sizeof tenant, "t%d", i));
        ck_ok(charge(tenant, 1));
    }
    ck_fails(OVER_LIMIT, charge("another", 1));
    ck_ok(charge("t0", 1));
}
END_TEST

UNIT_MAIN(all_tenants_share_the_managers_capacity_to_the_byte,
          each_tenant_has_an_allowance_of_its_own, an_unlisted_tenant_or_manager_stores_nothing,
          nothing_is_taken_from_the_agreed_end_on, what_is_stored_counts_even_above_the_capacity,
          a_refund_frees_no_more_than_that_tenant_holds,
          a_draft_takes_room_but_is_reported_only_once_it_is_sealed,
          a_manager_cannot_invent_tenants_without_end)
