/*
 * usage: checks gate | gate-after-news | decision
 *
 * Prints the microseconds that a million checks of that kind take, for tests/bench/cases.sh.
 */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "daemons/disk/core/gate.h"
#include "policy/policy.h"

#include <stdio.h>
#include <time.h>

enum { REQUESTS = 1000000, DECISIONS = 10000, CONDITIONS = 1000, HOUR = 60 * MINUTE };

/* Of the processor, since a check never waits and other programs should not count. */
static double microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static void report(double began, unsigned count)
{
    printf("%.0f\n", (microseconds() - began) * 1e6 / count);
}

/* With as many revocations as a gate keeps. */
static void inform(struct gate *gate, const struct sign_public *key)
{
    static struct revocation revocations[REVOCATIONS_MAX];

    for (size_t i = 0; i < REVOCATIONS_MAX; i++)
        revocations[i] = (struct revocation){random_id(), 1, clock_steady() + HOUR};
    gate_init(gate, key);
    gate_set_agreed(gate, true);
    gate_learn(gate, &(struct news){0, {{1, *key}}, 1, revocations, REVOCATIONS_MAX, true});
}

/* For a token with all the ranges that one can have. */
static status admit(struct gate *gate, const struct identity *signer, struct pass **pass)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token token = {random_id(),
                          .key_number = 1,
                          .server = gate->server,
                          .subject = random_id(),
                          .set = random_id(),
                          .lease = random_id(),
                          .rights = TOKEN_READ | TOKEN_WRITE,
                          .budget = UINT64_MAX,
                          .expires = clock_steady() + HOUR};

    while (token.range_count < TOKEN_RANGES_MAX)
        token.ranges[token.range_count++] = (struct token_range){{random_id()}, 0, CELL_SIZE};
    TRY(token_sign(&bytes, &token, signer));
    struct verdict verdict = gate_admit(gate, buffer_span(&bytes), &token, &token.holder, pass);
    return verdict.code == OK ? OK : fail(verdict.code, "%s", verdict.why);
}

/* A write's segment is looked up every time, and the token's own scopes only after news. */
static status time_gate(bool after_news)
{
    AUTO(identity_free) struct identity *signer = NULL;
    TRY(identity_generate(&signer));
    AUTO(gate_free) struct gate gate;
    inform(&gate, &identity_public(signer)->sign);
    AUTO(pass_release) struct pass *pass = NULL;
    TRY(admit(&gate, signer, &pass));

    double began = microseconds();
    for (unsigned i = 0; i < REQUESTS; i++) {
        struct disk_request request = {i % 2 ? DISK_READ : DISK_WRITE, .length = CELL_SIZE,
                                       .shard = pass->token.ranges[i / 2 % TOKEN_RANGES_MAX].shard};
        gate.generation += after_news;
        struct verdict verdict = gate_check(pass, &request);
        if (verdict.code != OK)
            return fail(verdict.code, "%s", verdict.why);
    }
    report(began, REQUESTS);
    return OK;
}

/* All are about the right and the path in question, and only the last about the caller. */
static status make_policy(struct policy **policy)
{
    json_auto_t *file = json_pack("{s:i, s:[]}", "version", 1, "conditions");

    for (unsigned i = 1; i <= CONDITIONS; i++)
        json_array_append_new(
            json_object_get(file, "conditions"),
            json_pack("{s:o, s:s, s:[s], s:[s], s:{s:[o]}, s:{s:s}}", "name",
                      json_sprintf("condition %u", i), "effect", i % 10 == 1 ? "forbid" : "permit",
                      "rights", "read", "paths", "studies/heart", "who", "principals",
                      json_sprintf("user:reader%u", i), "when", "before", "2100-01-01"));
    AUTO(free_pointer) char *text = json_dumps(file, 0);
    return text ? policy_parse("the policy", span_of_text(text), policy) : fail_memory();
}

static status time_decisions(void)
{
    AUTO(policy_free) struct policy *policy = NULL;
    char principal[PRINCIPAL_SIZE];

    TRY(make_policy(&policy));
    TRY(text_format(principal, sizeof principal, "user:reader%d", CONDITIONS));
    struct stake stake = {"user:owner", policy, true};
    struct facts facts = {principal, AUTH_KEY, clock_wall(), .groups_known = true};

    double began = microseconds();
    for (unsigned i = 0; i < DECISIONS; i++) {
        struct decision decision;
        policy_decide(&stake, 1, &facts, RIGHT_READ, "studies/heart/scan.dcm", &decision);
        if (!decision.permit)
            return fail(DENIED, "%s", decision_text(&decision).text);
    }
    report(began, DECISIONS);
    return OK;
}

int main(int argc, char **argv)
{
    const char *kind = argc == 2 ? argv[1] : "";
    status result = strcmp(kind, "gate") == 0              ? time_gate(false)
                    : strcmp(kind, "gate-after-news") == 0 ? time_gate(true)
                    : strcmp(kind, "decision") == 0
                        ? time_decisions()
                        : fail(INVALID, "usage: checks gate | gate-after-news | decision");
    if (result != OK)
        fprintf(stderr, "checks: %s\n", error_text());
    return result;
}
