/* An agreement gives each manager and tenant its terms, and shows a manager only its own. */
#include "policy/agreement.h"

#include "tests/unit/policy_fixture.h"

static struct public_key first, second;

/* An agreement with two managers, of which the first has the keys `terms`. */
static status parse_terms(const char *terms, struct agreement **agreement)
{
    char text[2048];

    first = new_key();
    second = new_key();
    ck_ok(text_format(text, sizeof text,
                      "{'version': 1, 'labels': {'site': 'berlin', 'country': 'DE'},"
                      " 'agreements': [{'manager': '%s', %s}, {'manager': '%s'}]}",
                      public_key_word(&first).text, terms, public_key_word(&second).text));
    return agreement_parse("a.json", JSON(text), agreement);
}

static const char full_terms[] =
    "'capacity': '10TiB', 'rate': '400MB/s', 'until': '2030-06-30', 'tenants': {"
    "'*': {'capacity': 1234567, 'rate': '1GB/s'}, 'demo': {'rate': '100MB/s'}}";

START_TEST(a_tenant_has_its_own_terms_within_those_of_its_manager)
{
    AUTO(agreement_free) struct agreement *agreement = NULL;
    struct terms terms;

    ck_ok(parse_terms(full_terms, &agreement));
    const struct agreement_entry *entry = agreement_find(agreement, &first);
    ck_ok(agreement_tenant(entry, "demo", &terms));
    ck_assert_uint_eq(terms.capacity, 10240 * GIB);
    ck_assert_uint_eq(terms.rate, 100000000);
    ck_assert_int_eq(terms.until, at("2030-06-30T00:00:00Z"));
    ck_ok(agreement_tenant(entry, "other", &terms));
    ck_assert_uint_eq(terms.capacity, 1234567);
    ck_assert_uint_eq(terms.rate, 400000000);

    ck_ok(agreement_tenant(agreement_find(agreement, &second), "any", &terms));
    ck_assert(terms.capacity == NO_LIMIT && terms.rate == NO_LIMIT && terms.until == NEVER);
}
END_TEST

START_TEST(strangers_and_uncovered_tenants_are_refused)
{
    static const char *const lists[] = {"'tenants': {'demo': {}}", "'tenants': {}"};
    struct public_key stranger = new_key();

    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        AUTO(agreement_free) struct agreement *agreement = NULL;
        struct terms terms;
        ck_ok(parse_terms(lists[i], &agreement));
        ck_assert_ptr_null(agreement_find(agreement, &stranger));
        ck_fails(OVER_LIMIT, agreement_tenant(agreement_find(agreement, &first), "lab", &terms));
        ck_said("tenant lab");
    }
}
END_TEST

START_TEST(a_manager_is_shown_the_labels_and_exactly_its_own_entry)
{
    static const char *const entries[] = {full_terms, "'tenants': {}", "'capacity': 0"};

    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        AUTO(agreement_free) struct agreement *whole = NULL;
        AUTO(agreement_free) struct agreement *shown = NULL;
        json_auto_t *json = NULL;

        ck_ok(parse_terms(entries[i], &whole));
        const struct agreement_entry *entry = agreement_find(whole, &first);
        ck_ok(agreement_render_entry(whole, entry, &json));
        AUTO(free_pointer) char *text = json_dumps(json, 0);
        ck_ok(agreement_parse("shown", span_of_text(text), &shown));

        ck_assert_uint_eq(shown->entry_count, 1);
        ck_assert(SAME(shown->labels, whole->labels));
        ck_assert_str_eq(labels_get(&shown->labels, "site"), "berlin");
        ck_assert(SAME(shown->entries->manager, first));
        ck_assert(SAME(shown->entries->terms, entry->terms));
        ck_assert(shown->entries->lists_tenants == entry->lists_tenants);
        ck_assert_uint_eq(shown->entries->allowance_count, entry->allowance_count);
        for (size_t j = 0; j < entry->allowance_count; j++)
            ck_assert(SAME(shown->entries->allowances[j], entry->allowances[j]));
    }
}
END_TEST

START_TEST(mistakes_are_refused)
{
    static const char *const mistakes[][2] = {
        {"'capacty': '1TB'", "agreements[0]: unknown key \"capacty\": did you mean \"capacity\"?"},
        {"'until': '01/02/2030'", "agreements[0].until: \"01/02/2030\" is ambiguous"},
        {"'rate': '0MB/s'", "above zero"},
        {"'tenants': ['demo']", "expected an object"},
        {"'tenants': {'demo': '1TB'}", "tenants.demo: expected an object"},
        {"'tenants': {'lab*': {}}", "not a valid tenant name"},
        {"}, {'capacity': 1", "agreements[1]: the key \"manager\" is missing"},
        {"}, {'manager': 'MANAGER-KEY'", "agreements[1].manager: "},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        struct agreement *agreement = NULL;
        ck_fails(INVALID, parse_terms(mistakes[i][0], &agreement));
        ck_said(mistakes[i][1]);
    }
}
END_TEST

START_TEST(a_manager_has_only_one_entry)
{
    struct public_key key = new_key();
    struct key_word word = public_key_word(&key);
    struct agreement *agreement = NULL;
    char text[512];

    ck_ok(text_format(text, sizeof text,
                      "{'version': 1, 'agreements': [{'manager': '%s'}, {'manager': '%s'}]}",
                      word.text, word.text));
    ck_fails(INVALID, agreement_parse("a.json", JSON(text), &agreement));
    ck_said("agreements[1]: agreements[0] is with the same manager");
}
END_TEST

UNIT_MAIN(a_tenant_has_its_own_terms_within_those_of_its_manager,
          strangers_and_uncovered_tenants_are_refused,
          a_manager_is_shown_the_labels_and_exactly_its_own_entry, mistakes_are_refused,
          a_manager_has_only_one_entry)
