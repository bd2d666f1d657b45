/* What a policy file may say, and the corners of a decision that the examples do not visit. */
#include "policy/policy.h"

#include "tests/unit/policy_fixture.h"

#define READ "'rights': ['read']"
#define ANYONE "'who': {'principals': ['*']}"
#define PERMIT(keys) "{'effect': 'permit', " READ ", " keys "},"
#define FORBID(keys) "{'effect': 'forbid', " READ ", " keys "},"
#define REQUIRE(keys) "{'effect': 'require', " READ ", " keys "},"
#define PERMIT_WHEN(keys) PERMIT(ANYONE ", 'when': {" keys "}")

static struct facts ann(void)
{
    return (struct facts){"user:ann", AUTH_KEY, at("2030-01-07 12:00"), .groups_known = true};
}

static struct decision_text sentence;

/* The names in the result have died with the policy; `sentence` has them. */
static struct decision decide(const char *conditions, struct facts facts)
{
    AUTO(policy_free) struct policy *policy = policy_of(conditions);
    struct stake stake = {"user:pi", policy, true};
    struct decision decision;

    policy_decide(&stake, 1, &facts, RIGHT_READ, "a/b", &decision);
    sentence = decision_text(&decision);
    return decision;
}

START_TEST(a_mistake_that_could_widen_access_is_refused)
{
    static const char *const mistakes[][2] = {
        {PERMIT("'paths': ['a']"), "conditions[0]: a permit must say who"},
        {PERMIT("'who': {}"), "who: this cannot be empty"},
        {PERMIT("'who': {'principals': []}"), "who.principals: this cannot be empty"},
        {PERMIT(ANYONE ", 'paths': []"), "paths: this cannot be empty"},
        {PERMIT(ANYONE ", 'paths': ['']"), "paths[0]: this cannot be empty"},
        {PERMIT(ANYONE ", 'paths': ['//']"), "has an empty"},
        {PERMIT(ANYONE ", 'path': ['a']"), "did you mean \"paths\"?"},
        {PERMIT(ANYONE ", 'limits': {'rate': 0}"), "above zero"},
        {PERMIT(ANYONE ", 'limits': {'wire': 'TLS'}"), "did you mean \"tls\"?"},
        {PERMIT_WHEN("'networks': []"), "cannot be empty"},
        {PERMIT_WHEN("'networks': ['192.0.2.7/24']"), "write 192.0.2.0/24"},
        {PERMIT_WHEN("'networks': ['192.0.2.0/']"), "not a network"},
        {PERMIT_WHEN("'networks': ['192.0.2.0/33']"), "not a network"},
        {PERMIT_WHEN("'days': []"), "cannot be empty"},
        {PERMIT_WHEN("'days': ['mo']"), "not a day"},
        {PERMIT_WHEN("'hours': ['9-5']"), "24-hour clock"},
        {PERMIT_WHEN("'hours': ['08:00-08:00']"), "ambiguous"},
        {PERMIT_WHEN("'before': null"), "not null"},
        {PERMIT_WHEN("'zone': 'Europe/Bern'"), "unknown time zone"},
        {PERMIT_WHEN("'zone': 'Europe/../UTC'"), "unknown time zone"},
        {PERMIT_WHEN("'zone': 'Europe'"), "cannot use the time zone"},
        {PERMIT("'who': {'attributes': [{'name': 'a', 'value': 'b'}]}"),
         "\"authority\" is missing"},
        {FORBID("'limits': {'rate': '1MB/s'}"), "a forbid has no limits"},
        {FORBID("'paths': ['secret/*']"), "no wildcards"},
        {FORBID("'paths': ['a\\\\secret']"), "set apart by \"/\""},
        {FORBID("'paths': ['secret\u00a0']"), "ends with a space"},
        {FORBID("'paths': ['sec\\u200bret']"), "invisible character U+200B"},
        {FORBID("'name': 'a\\nb'"), "invisible character U+000A"},
        {FORBID("'paths': ['./secret']"), "has an empty"},
        {FORBID("'who': {'principals': ['eve']}"), "not a principal"},
        {FORBID("'who': {'principals': ['*@EVIL']}"), "not a pattern"},
        {FORBID("'who': {'principals': ['krb5:*@*']}"), "not a pattern"},
        {REQUIRE("'when': {}"), "requires nothing"},
        {"{'effect': 'forbid', 'rights': []}", "rights: this cannot be empty"},
        {"{'effect': 'forbid', 'rights': ['raed']}", "did you mean \"read\"?"},
        {"{'effect': 'deny', " READ "}", "expected \"permit\", \"forbid\" or \"require\""},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        struct policy *policy = NULL;
        ck_assert_msg(parse_conditions(mistakes[i][0], &policy) == INVALID, "%s", mistakes[i][0]);
        ck_said(mistakes[i][1]);
    }
}
END_TEST

START_TEST(a_policy_is_rendered_as_it_was_understood)
{
    AUTO(policy_free)
    struct policy *policy = policy_of(
        "{'effect': 'permit', 'rights': ['read', 'list'], 'paths': ['/a/', '/'], " ANYONE ","
        " 'when': {'before': '1 July 2030', 'zone': 'Europe/Berlin', 'days': ['Saturday-mon'],"
        "          'hours': '22-6', 'networks': ['::ffff:192.0.2.1', '2001:DB8::/32']},"
        " 'limits': {'rate': '400 Mbit/s', 'lifetime': '90s', 'delegate': 0}}");
    json_t *json;

    ck_ok(policy_render(policy, &json));
    check_json(json, "{'version': 1, 'conditions': [{'name': '#1', 'effect': 'permit',"
                     " 'rights': ['list', 'read'], 'paths': ['a', '/'], " ANYONE ","
                     " 'when': {'before': '2030-06-30T22:00:00Z', 'days': ['mon', 'sat', 'sun'],"
                     "          'hours': ['22:00-06:00'], 'zone': 'Europe/Berlin',"
                     "          'networks': ['192.0.2.1/32', '2001:db8::/32']},"
                     " 'limits': {'rate': '50MB/s', 'lifetime': '1m30s'}}]}");
}
END_TEST

START_TEST(a_condition_that_can_never_apply_is_warned_of)
{
    static const char *const flaws[][2] = {
        {PERMIT_WHEN("'after': '2032-01-01', 'before': '2031-01-01'"), "is not earlier"},
        {PERMIT_WHEN("'before': '2020-01-01'"), "\"#1\" can never apply: its time ended at 2020"},
        {PERMIT_WHEN("'before': '2030-01-10', 'days': ['sun']"), "none of its days"},
        {PERMIT("'who': {'principals': ['user:a']}, 'when': {'auth': ['krb5']}"), "logs in"},
        {PERMIT("'who': {'principals': ['user:a*']}") FORBID("'who': {'principals': ['user:*']}"),
         "\"#2\" forbids all that it permits"},
        {REQUIRE("'when': {'before': '2020-01-01'}"), "refuses everyone"},
        {PERMIT_WHEN("'after': '2040-01-01', 'days': ['sun'], 'hours': ['02:00-02:01']"), NULL},
        {PERMIT(ANYONE) FORBID("'who': {'principals': ['user:*']}") FORBID("'paths': ['a']"), NULL},
    };
    for (size_t i = 0; i < COUNT_OF(flaws); i++) {
        AUTO(policy_free) struct policy *policy = policy_of(flaws[i][0]);
        json_auto_t *warnings = NULL;
        ck_ok(policy_warnings(policy, ann().now, &warnings));
        ck_assert_msg(json_array_size(warnings) == (flaws[i][1] != NULL), "%s", flaws[i][0]);
        if (flaws[i][1])
            ck_assert(strstr(json_string_value(json_array_get(warnings, 0)), flaws[i][1]));
    }
}
END_TEST

START_TEST(a_fact_that_is_not_established_denies_under_every_effect)
{
#define EACH_EFFECT(keys) PERMIT(keys), PERMIT(ANYONE) FORBID(keys), PERMIT(ANYONE) REQUIRE(keys)
    static const char *const policies[] = {
        EACH_EFFECT("'who': {'groups': ['lab']}"),
        EACH_EFFECT(ANYONE ", 'when': {'networks': ['0.0.0.0/0']}"),
        EACH_EFFECT(ANYONE ", 'when': {'auth': ['key']}"),
        EACH_EFFECT(ANYONE ", 'when': {'before': '2040-01-01'}"),
    };
    for (size_t i = 0; i < COUNT_OF(policies); i++)
        ck_assert_msg(!decide(policies[i], (struct facts){"user:ann"}).permit, "%s", policies[i]);
    ck_assert(!decide(PERMIT(ANYONE), (struct facts){0}).permit);

    ck_assert(!decide(PERMIT(ANYONE) FORBID("'when': {'networks': ['::1']}"), ann()).permit);
    ck_assert_str_eq(sentence.text, "user:ann may not read \"a/b\": condition \"#2\" of user:pi "
                                    "may forbid it, and the caller's address is not known");
}
END_TEST

START_TEST(a_wildcard_does_not_take_an_escaped_separator_for_a_real_one)
{
    static const char policy[] = PERMIT("'who': {'principals': ['x509:*,O=Lab', 'krb5:*@LAB']}");

    ck_assert(decide(policy, (struct facts){"x509:CN=ann,O=Lab"}).permit);
    ck_assert(decide(policy, (struct facts){"x509:CN=ann\\\\,O=Lab"}).permit);
    ck_assert(!decide(policy, (struct facts){"x509:CN=eve\\,O=Lab"}).permit);
    ck_assert(!decide(policy, (struct facts){"krb5:eve@OTHER\\@LAB"}).permit);
    ck_assert(!decide(policy, (struct facts){"krb5:eve@LAB.OTHER"}).permit);
}
END_TEST

START_TEST(an_attribute_counts_from_its_authority_until_it_expires)
{
    struct attribute held = {"role", "doctor", new_key(), at("2030-02-01")};
    struct facts facts = ann();
    struct policy *refused = NULL;
    char who[256];
    char text[512];

    facts.attributes = &held;
    facts.attribute_count = 1;
    ck_ok(text_format(
        who, sizeof who,
        "'who': {'attributes': [{'name': 'role', 'value': 'doctor', 'authority': '%s'}]}",
        public_key_word(&held.authority).text));
    ck_ok(text_format(text, sizeof text, FORBID("%s"), who));
    ck_fails(INVALID, parse_conditions(text, &refused));

    ck_ok(text_format(text, sizeof text, PERMIT("%s"), who));
    ck_assert(decide(text, facts).permit);
    ck_assert_int_eq(decide(text, facts).until, held.expiry);
    facts.now = held.expiry;
    ck_assert(!decide(text, facts).permit);
    facts.now--;
    held.authority = new_key();
    ck_assert(!decide(text, facts).permit);
}
END_TEST

START_TEST(a_permit_ends_with_its_last_ground_or_at_the_first_forbid)
{
#define TWO_PERMITS PERMIT_WHEN("'before': '2031-01-01'") PERMIT_WHEN("'before': '2032-01-01'")
    ck_assert_int_eq(decide(PERMIT(ANYONE), ann()).until, NEVER);
    ck_assert_int_eq(decide(TWO_PERMITS, ann()).until, at("2032-01-01"));
    ck_assert_int_eq(decide(TWO_PERMITS FORBID("'when': {'hours': ['22-6']}"), ann()).until,
                     at("2030-01-07 22:00"));

    /* That night the clocks go from 02:00 to 03:00. */
    struct facts facts = ann();
    facts.now = at("2030-03-31T01:30:00+01:00");
    ck_assert_int_eq(
        decide(PERMIT_WHEN("'hours': ['00:00-02:30'], 'zone': 'Europe/Berlin'"), facts).until,
        at("2030-03-31T03:00:00+02:00"));
}
END_TEST

START_TEST(each_condition_keeps_its_own_zone)
{
    ck_assert(decide(PERMIT_WHEN("'hours': ['12-13']")
                         REQUIRE("'when': {'hours': ['21-22'], 'zone': 'Asia/Tokyo'}")
                             REQUIRE("'when': {'days': ['tue'], 'zone': 'Pacific/Apia'}"),
                     ann())
                  .permit);
}
END_TEST

START_TEST(the_owner_is_always_permitted_by_its_own_file_only)
{
    struct stake stakes[] = {{"user:pi", NULL, true}, {"user:board", NULL, false}};
    struct facts owner = {"user:pi"};
    struct decision decision;

    policy_decide(stakes, 1, &owner, RIGHT_WRITE | RIGHT_DELETE, "", &decision);
    ck_assert(decision.permit);
    policy_decide(stakes, 2, &owner, RIGHT_READ, "", &decision);
    ck_assert(!decision.permit);
    ck_assert_str_eq(decision_text(&decision).text,
                     "user:pi may not read the data set: user:board has set no policy for the "
                     "data set, and so permits nothing");
    policy_decide(stakes, 0, &owner, RIGHT_READ, "", &decision);
    ck_assert(!decision.permit);

    decision = decide(FORBID(ANYONE) REQUIRE("'limits': {'wire': 'tls'}"), owner);
    ck_assert(decision.permit && decision.limits.wire_tls);
}
END_TEST

static status labels_parse(struct span bytes, struct labels *labels)
{
    AUTO(config_free) struct config file = {0};
    TRY(config_parse("labels", bytes, &file));
    return labels_read(&file, labels);
}

START_TEST(placement_names_the_label_that_fails)
{
    AUTO(policy_free) struct policy *policy = NULL;
    struct labels labels;

    ck_ok(policy_parse(
        "p.json",
        JSON("{'version': 1, 'conditions': [],"
             " 'placement': {'require': {'country': ['DE', 'FR']}, 'spread': 'site'}}"),
        &policy));
    ck_assert_str_eq(policy_spread(policy), "site");
    ck_ok(labels_parse(JSON("{'site': 'lyon', 'country': 'FR'}"), &labels));
    ck_ok(policy_admits(policy, &labels));
    ck_ok(labels_parse(JSON("{'site': 'ohio', 'country': 'US'}"), &labels));
    ck_fails(OVER_LIMIT, policy_admits(policy, &labels));
    ck_said("country to be \"DE\" or \"FR\", not \"US\"");
    ck_ok(labels_parse(JSON("{'country': 'DE'}"), &labels));
    ck_fails(OVER_LIMIT, policy_admits(policy, &labels));
    ck_said("spreads by the label site");
    ck_ok(labels_parse(JSON("{'site': 'lyon'}"), &labels));
    ck_fails(OVER_LIMIT, policy_admits(policy, &labels));
    ck_ok(policy_admits(NULL, &labels));
}
END_TEST

UNIT_MAIN(a_mistake_that_could_widen_access_is_refused, a_policy_is_rendered_as_it_was_understood,
          a_condition_that_can_never_apply_is_warned_of,
          a_fact_that_is_not_established_denies_under_every_effect,
          a_wildcard_does_not_take_an_escaped_separator_for_a_real_one,
          an_attribute_counts_from_its_authority_until_it_expires,
          a_permit_ends_with_its_last_ground_or_at_the_first_forbid,
          each_condition_keeps_its_own_zone, the_owner_is_always_permitted_by_its_own_file_only,
          placement_names_the_label_that_fails)
