/*
 * On random policies the evaluator agrees with a naive reference, which shares no code with it:
 * each key's values come from a short menu that spells out whom or what they match.
 * SHEAF_SEED=N repeats the case that a failure names.
 */
#include "policy/policy.h"

#include "common/config/calendar.h"
#include "tests/unit/policy_fixture.h"

#include <time.h>

enum { CASES = 1500, REQUESTS = 40, STAKES_MAX = 3, RULES_MAX = 6, MENU = 4, UNKNOWN = -1 };
enum effect { PERMIT, FORBID, REQUIRE };
enum key { PATHS, PRINCIPALS, GROUPS, NETWORKS, AUTH, DAYS, HOURS, KEYS };

#define START ((int64_t)1900627200 * SECOND) /* 2030-03-25, six days before summer time */
#define STEP (HOUR / 2)
enum { STEPS = 14 * 48 };

static const char *const paths[] = {"", "a", "a/b", "a/b/c", "a/bc", "d"};
static const char *const callers[] = {"user:pi", "user:ann", "user:al", "krb5:ann@R"};
static const char *const groups[] = {"g0", "g1", "g2", "g3"};
static const char *const peers[] = {"192.0.2.1", "::ffff:192.0.2.129", "2001:db8::1", "10.0.0.1"};
static const char *const stakeholders[STAKES_MAX] = {"user:pi", "user:ann", "user:board"};

/* Bit i of `matches` stands for entry i of the arrays above, for a weekday, or for an hour. */
static const struct {
    const char *parent, *name;
    struct {
        const char *text;
        unsigned matches;
    } menu[MENU];
} keys[KEYS] = {
    {NULL, "paths", {{"a", 0x1e}, {"a/b", 0x0c}, {"a/b/c", 0x08}, {"d", 0x20}}},
    {"who", "principals", {{"*", 0xf}, {"user:a*", 0x6}, {"user:ann", 0x2}, {"krb5:*@R", 0x8}}},
    {"who", "groups", {{"g0", 1}, {"g1", 2}, {"g2", 4}, {"g3", 8}}},
    {"when",
     "networks",
     {{"192.0.2.0/25", 1}, {"192.0.2.0/24", 3}, {"::/0", 4}, {"0.0.0.0/0", 11}}},
    {"when", "auth", {{"key", 1}, {"krb5", 2}, {"x509", 4}, {"key", 1}}},
    {"when", "days", {{"mon-fri", 0x3e}, {"sun", 0x01}, {"fri-mon", 0x63}, {"wed", 0x08}}},
    {"when", "hours", {{"8-18", 0x3ff00}, {"22-6", 0xc0003f}, {"2-3", 0x4}, {"0-24", 0xffffff}}},
};

struct rule {
    enum effect effect;
    unsigned rights;
    unsigned matches[KEYS]; /* 0 for a key that is left out */
    int64_t after, before;
    uint32_t delegate;
    uint64_t rate;
};

struct world {
    struct rule rules[STAKES_MAX][RULES_MAX];
    size_t rule_counts[STAKES_MAX];
    struct policy *policies[STAKES_MAX];
    struct stake stakes[STAKES_MAX];
    size_t count;
};

struct request {
    unsigned right;
    int facts[DAYS]; /* for each key that time does not decide, an index or UNKNOWN */
    int64_t now;
    uint32_t links;
};

static uint64_t random_state;

static unsigned below(size_t bound)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((random_state >> 33) % bound);
}

/* Making cases */

static json_t *member(json_t *parent, const char *name, json_t *(*make)(void))
{
    if (name && !json_object_get(parent, name))
        json_object_set_new(parent, name, make());
    return name ? json_object_get(parent, name) : parent;
}

static void draw_key(struct rule *rule, json_t *json, enum key key)
{
    json_t *list = member(member(json, keys[key].parent, json_object), keys[key].name, json_array);

    for (unsigned count = 1 + below(2); count > 0; count--) {
        unsigned choice = below(MENU);
        json_array_append_new(list, json_string(keys[key].menu[choice].text));
        rule->matches[key] |= keys[key].menu[choice].matches;
    }
}

static int64_t draw_instant(json_t *when, const char *name, int64_t otherwise)
{
    if (below(5) > 0)
        return otherwise;
    int64_t time = START + below(STEPS) * STEP;
    json_object_set_new(when, name, json_string(time_text(time).text));
    return time;
}

static json_t *draw_rule(struct rule *rule)
{
    static const char *const effects[] = {"permit", "forbid", "require"};
    *rule =
        (struct rule){below(3) > 0 ? PERMIT : FORBID + below(2), 1 + below(3), .rate = NO_LIMIT};
    json_t *json =
        json_pack("{s:s, s:[s*, s*], s:{s:s}}", "effect", effects[rule->effect], "rights",
                  rule->rights & RIGHT_LIST ? "list" : NULL,
                  rule->rights & RIGHT_READ ? "read" : NULL, "when", "zone", "Europe/Berlin");

    for (enum key key = 0; key < KEYS; key++)
        if (below(key == PATHS ? 2 : 5) == 0 || (key == PRINCIPALS && rule->effect != FORBID))
            draw_key(rule, json, key);
    rule->after = draw_instant(json_object_get(json, "when"), "after", 0);
    rule->before = draw_instant(json_object_get(json, "when"), "before", NEVER);
    rule->delegate = rule->effect == PERMIT ? 0 : DELEGATE_MAX;
    if (rule->effect != FORBID && below(2) == 0) {
        rule->delegate = below(3);
        rule->rate = 1 + below(100000);
        json_object_set_new(
            json, "limits",
            json_pack("{s:i, s:i}", "delegate", rule->delegate, "rate", (int)rule->rate));
    }
    return json;
}

static struct policy *parse_json(const json_t *json)
{
    AUTO(free_pointer) char *text = json_dumps(json, 0);
    struct policy *policy = NULL;
    ck_ok(policy_parse("random", span_of_text(text), &policy));
    return policy;
}

/* Half of the policies are rendered and read again, which must change nothing. */
static struct policy *draw_policy(struct rule *rules, size_t count)
{
    json_auto_t *written = json_pack("{s:i, s:[]}", "version", 1, "conditions");
    json_auto_t *rendered = NULL;

    for (size_t i = 0; i < count; i++)
        json_array_append_new(json_object_get(written, "conditions"), draw_rule(&rules[i]));
    AUTO(policy_free) struct policy *policy = parse_json(written);
    ck_ok(policy_render(policy, &rendered));
    return parse_json(below(2) ? written : rendered);
}

static void draw_world(struct world *world)
{
    world->count = 1 + below(1 + below(STAKES_MAX));
    for (size_t i = 0; i < world->count; i++) {
        size_t count = world->rule_counts[i] = below(RULES_MAX + 1);
        world->policies[i] = count > 0 ? draw_policy(world->rules[i], count) : NULL;
        world->stakes[i] = (struct stake){stakeholders[i], world->policies[i], i == 0};
    }
}

static struct request draw_request(void)
{
    static const size_t choices[] = {COUNT_OF(paths), COUNT_OF(callers), COUNT_OF(groups),
                                     COUNT_OF(peers), 3};
    struct request request = {.right = 1U << below(2)};

    for (enum key key = 0; key < DAYS; key++)
        request.facts[key] = key >= GROUPS && below(6) == 0 ? UNKNOWN : (int)below(choices[key]);
    request.now = START + below(STEPS) * STEP;
    request.now -= below(2);
    request.links = below(4) == 0 ? below(3) : 0;
    return request;
}

/* The reference */

/* `doubt` is what a fact that is not established counts as. */
static bool rule_matches(const struct rule *rule, const struct request *request, bool doubt)
{
    time_t seconds = request->now / SECOND;
    struct tm local;

    localtime_r(&seconds, &local);
    for (enum key key = 0; key < KEYS; key++) {
        int fact = key == DAYS ? local.tm_wday : key == HOURS ? local.tm_hour : request->facts[key];
        if (rule->matches[key] && !(fact == UNKNOWN ? doubt : rule->matches[key] >> fact & 1))
            return false;
    }
    return request->now >= rule->after && request->now < rule->before;
}

static bool reference_permits(const struct world *world, const struct request *request,
                              uint64_t *rate)
{
    bool all_consent = true;

    *rate = NO_LIMIT;
    for (size_t i = 0; i < world->count; i++) {
        bool permitted = false;
        bool refused = false;
        for (size_t j = 0; j < world->rule_counts[i]; j++) {
            const struct rule *rule = &world->rules[i][j];
            if (!(rule->rights & request->right) ||
                (rule->matches[PATHS] && !(rule->matches[PATHS] >> request->facts[PATHS] & 1)))
                continue;
            bool maybe = rule_matches(rule, request, true);
            bool surely = rule_matches(rule, request, false) && request->links <= rule->delegate;
            permitted |= rule->effect == PERMIT && surely;
            refused |= (rule->effect == FORBID && maybe) || (rule->effect == REQUIRE && !surely);
            if (maybe || rule->effect == REQUIRE)
                *rate = MIN(*rate, rule->rate);
        }
        bool is_owner = i == 0 && request->facts[PRINCIPALS] == 0;
        all_consent &= is_owner || (permitted && !refused);
    }
    return all_consent;
}

static bool reference_reaches(const struct world *world, struct request request)
{
    uint64_t rate;

    request.right = RIGHT_LIST;
    for (request.facts[PATHS] = 0; request.facts[PATHS] < (int)COUNT_OF(paths);
         request.facts[PATHS]++)
        if (reference_permits(world, &request, &rate))
            return true;
    return false;
}

/* Comparing */

static struct facts facts_of(const struct request *request, union peer *peer)
{
    const int *chosen = request->facts;
    struct facts facts = {callers[chosen[PRINCIPALS]], .now = request->now,
                          .links = request->links};

    if (chosen[AUTH] != UNKNOWN)
        facts.auth = 1U << chosen[AUTH];
    if (chosen[NETWORKS] != UNKNOWN)
        facts.peer = peer_at(peer, peers[chosen[NETWORKS]]);
    if (chosen[GROUPS] != UNKNOWN) {
        facts.groups = &groups[chosen[GROUPS]];
        facts.group_count = 1;
        facts.groups_known = true;
    }
    return facts;
}

static bool lasts(const struct world *world, struct request request, int64_t until)
{
    uint64_t rate;

    if (until <= request.now)
        return false;
    /* Nothing changes between steps. */
    int64_t end = MIN(until, request.now + 2 * DAY);
    for (request.now += STEP - request.now % STEP; request.now < end; request.now += STEP)
        if (!reference_permits(world, &request, &rate))
            return false;
    return true;
}

/* What is wrong with the evaluator's answer, or NULL. */
static const char *compare(const struct world *world, struct request request, bool *permit)
{
    union peer peer;
    struct facts facts = facts_of(&request, &peer);
    struct decision decision;
    uint64_t rate;

    policy_decide(world->stakes, world->count, &facts, request.right, paths[request.facts[PATHS]],
                  &decision);
    *permit = reference_permits(world, &request, &rate);
    if (decision.permit != *permit)
        return "the decision";
    if (policy_may_reach_below(world->stakes, world->count, &facts, RIGHT_LIST, "") !=
        reference_reaches(world, request))
        return "the reach";
    if (!*permit)
        return NULL;
    if (decision.limits.rate != rate)
        return "the rate";
    if (!lasts(world, request, decision.until))
        return "the end of the permit";
    request.links = decision.limits.delegate;
    if (!reference_permits(world, &request, &rate))
        return "the number of links";
    request.links++;
    if (request.links <= DELEGATE_MAX && reference_permits(world, &request, &rate))
        return "the number of links";
    return NULL;
}

/* Returns how many requests were permitted to others than the owner. */
static unsigned check_case(unsigned long seed)
{
    struct world world;
    unsigned permits = 0;

    random_state = seed * 0x9e3779b97f4a7c15U;
    draw_world(&world);
    for (int i = 0; i < REQUESTS; i++) {
        struct request request = draw_request();
        bool permit;
        const char *wrong = compare(&world, request, &permit);
        if (wrong)
            ck_abort_msg("SHEAF_SEED=%lu, request %d: %s differs", seed, i, wrong);
        permits += permit && request.facts[PRINCIPALS] != 0;
    }
    for (size_t i = 0; i < world.count; i++)
        policy_free(&world.policies[i]);
    return permits;
}

START_TEST(the_evaluator_agrees_with_a_naive_reference)
{
    const char *given = getenv("SHEAF_SEED");
    unsigned long first = given ? strtoul(given, NULL, 10) : 1;
    unsigned permits = 0;

    setenv("TZ", "Europe/Berlin", 1);
    tzset();
    for (unsigned long seed = first; seed < first + CASES; seed++)
        permits += check_case(seed);
    /* Two evaluators that refuse everything would agree too. */
    ck_assert_uint_gt(permits, CASES);
}
END_TEST

UNIT_MAIN(the_evaluator_agrees_with_a_naive_reference)
