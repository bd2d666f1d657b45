/* Policies, which are read, rendered and decided on, and the zone files that they name. */
#include "common/config/calendar.h"
#include "common/system/net.h"
#include "policy/policy.h"
#include "policy/zone.h"
#include "tests/fuzz/inputs.h"

enum { POLICY, ZONE };

#define IN_2030 ((int64_t)1909000000 * SECOND)

static struct net_address peers[2];

static struct policy *read_back(const struct policy *policy)
{
    json_auto_t *json = NULL;
    json_auto_t *second = NULL;
    struct policy *again = NULL;

    fuzz_ok(policy_render(policy, &json));
    AUTO(free_pointer) char *text = json_dumps(json, JSON_COMPACT);
    fuzz_require(text);
    fuzz_ok(policy_parse("rendered", span_of_text(text), &again));
    fuzz_ok(policy_render(again, &second));
    fuzz_require(json_equal(json, second));
    return again;
}

static struct decision decide(const struct policy *policy, const struct facts *facts,
                              enum right right, const char *path)
{
    struct stake stake = {"user:owner", policy, true};
    struct decision decision;

    policy_decide(&stake, 1, facts, right, path, &decision);
    fuzz_require(!decision.permit || policy_may_reach_below(&stake, 1, facts, right, ""));
    return decision;
}

/* A policy decides as its rendering does, and a permit holds for as long as it says. */
static void compare(const struct policy *policy, const struct policy *again, struct facts facts,
                    enum right right, const char *path)
{
    struct decision first = decide(policy, &facts, right, path);
    struct decision second = decide(again, &facts, right, path);

    fuzz_require(first.permit == second.permit && first.ground == second.ground);
    fuzz_require(*decision_text(&first).text);
    if (!first.permit)
        return;
    fuzz_require(first.until > facts.now && first.until == second.until &&
                 first.limits.rate == second.limits.rate &&
                 first.limits.lifetime == second.limits.lifetime);
    facts.now = MIN(first.until - 1, facts.now + 400 * DAY);
    fuzz_require(decide(policy, &facts, right, path).permit);
}

static void take_policy(struct span input)
{
    static const char *const callers[] = {"user:owner", "user:alice", "krb5:alice@CLINIC.EXAMPLE",
                                          "x509:CN=alice"};
    static const char *const paths[] = {"raw/a", "release/deep-field", "studies/heart"};
    static const char *const groups[] = {"team"};
    static const struct labels labels = {2, {{"country", "DE"}, {"site", "berlin"}}};
    AUTO(policy_free) struct policy *policy = NULL;
    json_auto_t *warnings = NULL;
    struct attribute attribute = {"role", "staff", *key_of(1), IN_2030 + 9 * DAY};

    if (policy_parse("input", input, &policy) != OK)
        return;
    AUTO(policy_free) struct policy *again = read_back(policy);
    fuzz_ok(policy_warnings(policy, IN_2030, &warnings));
    fuzz_require(policy_admits(policy, &labels) == policy_admits(again, &labels));
    fuzz_require(policy_asks_for_tls(policy) == policy_asks_for_tls(again));
    for (unsigned i = 0; i < 12; i++) {
        const char *caller = callers[i % COUNT_OF(callers)];
        const struct sockaddr *peer = (const struct sockaddr *)&peers[i / 4 % 2].storage;
        struct facts facts = {caller,
                              auth_of_principal(caller),
                              IN_2030 + i * 17 * HOUR,
                              i < 8 ? peer : NULL,
                              groups,
                              i % 2,
                              i != 6,
                              &attribute,
                              i < 10,
                              i / 5};
        compare(policy, again, facts, i < 10 ? RIGHT_READ : RIGHT_WRITE,
                paths[i % COUNT_OF(paths)]);
    }
}

static void take_zone(struct span input)
{
    AUTO(zones_free) struct zone *zone = NULL;
    int64_t time = -IN_2030;

    if (zone_parse(input, &zone) != OK)
        return;
    for (int64_t i = 0, until, later; i < 400 && time < 4 * IN_2030; i++, time = until) {
        int64_t offset = zone_offset(zone, time, &until);
        fuzz_require(until > time && zone_offset(zone, until - 1, &later) == offset);
        fuzz_require(zone_instant(zone, time + offset) < 8 * IN_2030);
    }
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[POLICY] = take_policy, [ZONE] = take_zone};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void prepare(void)
{
    fuzz_ok(net_parse_host("198.51.100.7", &peers[0]));
    fuzz_ok(net_parse_host("2001:db8::7", &peers[1]));
    seed_from_source(POLICY, "policy/examples/clinic.json");
    seed_from_source(POLICY, "policy/examples/embargo.json");
    seed_from_source(POLICY, "policy/examples/ethics-board.json");
    seed_from_source(POLICY, "policy/examples/instrument.json");
    seed_from_source(POLICY, "policy/examples/lab.json");
    seed_from_json(
        POLICY,
        "{'version': 1, 'conditions': [{'name': 'all', 'effect': 'permit', 'rights': ['read'],"
        "'who': {'principals': ['x509:*', 'user:alice'], 'groups': ['team'],"
        "'attributes': [{'name': 'role', 'value': 'staff', 'authority': 'KEY'}]},"
        "'when': {'after': '2030-03-31 02:30', 'days': ['mon-fri', 'Sunday'],"
        "'hours': ['22:00-06:00', '8-18'], 'zone': 'Europe/Berlin', 'auth': ['key', 'x509'],"
        "'networks': ['198.51.100.0/24', '2001:db8::/32']},"
        "'limits': {'rate': '1.5MB/s', 'lifetime': '90s', 'delegate': 1, 'wire': 'tls'}}]}");
    seed_from_file(ZONE, ZONE_DIRECTORY "/Europe/Berlin");
    seed_from_file(ZONE, ZONE_DIRECTORY "/Australia/Lord_Howe");
    seed_from_file(ZONE, ZONE_DIRECTORY "/Etc/GMT+1");
}

FUZZ_TARGET(policies, prepare, run)
