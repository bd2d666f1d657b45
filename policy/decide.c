/* The decision: every stakeholder must consent, and doubt always counts against the caller. */
#include "policy/condition.h"

struct request {
    const struct facts *facts;
    enum right right;
    const char *path;
    struct moment moment;
};

/* One stakeholder's answer, as it builds up over the conditions that cover the request. */
struct answer {
    const struct condition *permit;  /* the first that applies */
    const struct condition *refusal; /* a forbid that may apply, or a require that may be unmet */
    struct finding refusal_finding;
    const struct condition *closest; /* the first permit that is for this caller but fails */
    struct finding closest_finding;

    /* Permits are alternatives, so the most generous one counts. */
    int64_t permitted_until;
    uint32_t permitted_links;
    /* Forbids and requires all bind, so the strictest does. */
    int64_t unhindered_until;
    uint32_t tolerated_links;
};

static void tighten(struct limits *limits, const struct limits *by)
{
    limits->rate = MIN(limits->rate, by->rate);
    limits->lifetime = MIN(limits->lifetime, by->lifetime);
    limits->wire_tls |= by->wire_tls;
}

static void test_links(const struct condition *condition, const struct facts *facts,
                       struct finding *finding)
{
    if (facts->links > condition->limits.delegate)
        finding_add(finding, "delegate", NO, NEVER);
}

static void weigh_permit(const struct condition *condition, struct request *request,
                         struct answer *answer, struct limits *limits)
{
    const struct facts *facts = request->facts;
    struct finding finding = HOLDS;

    if (!who_test(&condition->who, facts, &finding))
        return;
    /* Before the links are counted, or a grant to oneself would shed the limits. */
    if (when_test(&condition->when, facts, &request->moment, &finding)) {
        tighten(limits, &condition->limits);
        test_links(condition, facts, &finding);
    }
    if (finding.truth == YES) {
        answer->permit = answer->permit ? answer->permit : condition;
        answer->permitted_until = MAX(answer->permitted_until, finding.until);
        answer->permitted_links = MAX(answer->permitted_links, condition->limits.delegate);
    } else if (!answer->closest) {
        answer->closest = condition;
        answer->closest_finding = finding;
    }
}

/* A forbid is passed only if it surely does not apply, and a require only if it surely does. */
static void weigh_restriction(const struct condition *condition, struct request *request,
                              struct answer *answer, struct limits *limits)
{
    const struct facts *facts = request->facts;
    struct finding finding = HOLDS;
    bool required = condition->effect == REQUIRE;

    if (who_test(&condition->who, facts, &finding) &&
        when_test(&condition->when, facts, &request->moment, &finding) && required)
        test_links(condition, facts, &finding);
    if (finding.truth != (required ? YES : NO) && !answer->refusal) {
        answer->refusal = condition;
        answer->refusal_finding = finding;
    }
    tighten(limits, &condition->limits);
    answer->unhindered_until = MIN(answer->unhindered_until, finding.until);
    answer->tolerated_links = MIN(answer->tolerated_links, condition->limits.delegate);
}

static struct answer ask(const struct policy *policy, struct request *request,
                         struct limits *limits)
{
    struct answer answer = {.unhindered_until = NEVER, .tolerated_links = DELEGATE_MAX};

    for (size_t i = 0; policy && i < policy->count; i++) {
        const struct condition *condition = &policy->conditions[i];
        if (!(condition->rights & request->right) || !condition_covers(condition, request->path))
            continue;
        if (condition->effect == PERMIT)
            weigh_permit(condition, request, &answer, limits);
        else
            weigh_restriction(condition, request, &answer, limits);
    }
    return answer;
}

static void cite(struct decision *decision, const struct stake *stake, enum ground ground,
                 const struct condition *condition, struct finding finding)
{
    decision->ground = ground;
    decision->stakeholder = stake->stakeholder;
    decision->condition = condition ? condition->name : NULL;
    decision->key = finding.key;
    decision->unknown = finding.truth == UNKNOWN;
}

static bool consents(const struct stake *stake, struct request *request, struct decision *decision)
{
    /* The owner is asked too: its file cannot refuse it, but can slow it or put it inside TLS. */
    struct answer answer = ask(stake->policy, request, &decision->limits);

    if (stake->owner && strcmp(stake->stakeholder, request->facts->principal) == 0) {
        if (decision->ground != GROUND_PERMITTED)
            cite(decision, stake, GROUND_OWNER, NULL, HOLDS);
        return true;
    }
    if (answer.refusal) {
        cite(decision, stake, answer.refusal->effect == FORBID ? GROUND_FORBIDDEN : GROUND_UNMET,
             answer.refusal, answer.refusal_finding);
        return false;
    }
    if (!answer.permit) {
        cite(decision, stake, stake->policy ? GROUND_NO_PERMIT : GROUND_NO_POLICY, answer.closest,
             answer.closest_finding);
        return false;
    }
    if (decision->ground != GROUND_PERMITTED)
        cite(decision, stake, GROUND_PERMITTED, answer.permit, HOLDS);
    uint32_t links = MIN(answer.permitted_links, answer.tolerated_links);
    int64_t until = MIN(answer.permitted_until, answer.unhindered_until);
    decision->limits.delegate = MIN(decision->limits.delegate, links);
    decision->until = MIN(decision->until, until);
    return true;
}

void policy_decide(const struct stake *stakes, size_t count, const struct facts *facts,
                   unsigned rights, const char *path, struct decision *decision)
{
    *decision = (struct decision){
        .principal = facts->principal, .path = path, .limits = UNLIMITED, .until = NEVER};
    if (count == 0 || rights == 0 || !facts->principal || !*facts->principal)
        return;

    for (; rights != 0; rights &= rights - 1) {
        decision->right = (enum right)(rights & -rights);
        decision->ground = GROUND_NO_POLICY;
        struct request request = {facts, decision->right, path, {.now = facts->now}};
        for (size_t i = 0; i < count; i++)
            if (!consents(&stakes[i], &request, decision))
                return;
    }
    decision->permit = true;
}

static bool permits(const struct stake *stakes, size_t count, const struct facts *facts,
                    enum right right, const char *path)
{
    struct decision decision;
    policy_decide(stakes, count, facts, right, path, &decision);
    return decision.permit;
}

static bool is_permit_for(const struct condition *condition, const struct facts *facts,
                          enum right right)
{
    struct finding finding = HOLDS;
    return condition->effect == PERMIT && condition->rights & right &&
           who_test(&condition->who, facts, &finding) &&
           when_test(&condition->when, facts, &(struct moment){.now = facts->now}, &finding);
}

/*
 * Only the paths that permits name need be tried. Of the permits that open some path, take the
 * deepest: the others cover its path too, and whatever stood in the way there would further down.
 */
bool policy_may_reach_below(const struct stake *stakes, size_t count, const struct facts *facts,
                            enum right right, const char *path)
{
    struct decision decision;

    policy_decide(stakes, count, facts, right, path, &decision);
    if (decision.ground != GROUND_NO_PERMIT)
        return decision.permit;
    for (const struct stake *stake = stakes; stake < stakes + count; stake++) {
        for (size_t i = 0; stake->policy && i < stake->policy->count; i++) {
            const struct condition *condition = &stake->policy->conditions[i];
            if (!is_permit_for(condition, facts, right))
                continue;
            for (size_t j = 0; j < condition->paths.count; j++) {
                const char *named = condition->paths.items[j];
                if (path_covers(path, named) && permits(stakes, count, facts, right, named))
                    return true;
            }
        }
    }
    return false;
}
