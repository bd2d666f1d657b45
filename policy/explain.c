/* Sentences for people: why a decision fell as it did, and which conditions can never apply. */
#include "policy/condition.h"

#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/config/quantity.h"

/* A sentence that is cut short is still worth showing. */
#define SAY(array, ...) ignore(text_format(array, sizeof(array), __VA_ARGS__))

/* Decisions */

/* No phrase quotes the policy: whoever is refused need not be allowed to read it. */
static const struct obstacle {
    const char *key, *unmet, *unknown;
} obstacles[] = {
    {"principals", "it does not name the caller"},
    {"groups", "the caller is in none of its groups", "the caller's groups are not known"},
    {"attributes", "the caller shows none of its attributes", "the time is not known"},
    {"auth", "it asks for another way of logging in", "the way of logging in is not known"},
    {"networks", "the caller is outside its networks", "the caller's address is not known"},
    {"after", "its time has not yet come"},
    {"before", "its time is over"},
    {"days", "today is not one of its days"},
    {"hours", "this is outside its hours"},
    {"when", NULL, "the time is not known"},
    {"delegate", "the grant has more links than it allows"},
};

static const char *obstacle_of(const struct decision *decision)
{
    for (size_t i = 0; decision->key && i < COUNT_OF(obstacles); i++)
        if (strcmp(obstacles[i].key, decision->key) == 0)
            return decision->unknown ? obstacles[i].unknown : obstacles[i].unmet;
    return "";
}

static struct decision_text ground_text(const struct decision *decision)
{
    const char *stakeholder = decision->stakeholder;
    const char *condition = decision->condition;
    const char *obstacle = obstacle_of(decision);
    struct decision_text ground;

    if (!stakeholder)
        SAY(ground.text, "there is no caller, right or stakeholder to decide on");
    else if (decision->ground == GROUND_OWNER)
        SAY(ground.text, "%s owns the data set", stakeholder);
    else if (decision->ground == GROUND_PERMITTED)
        SAY(ground.text, "condition \"%s\" of %s permits it", condition, stakeholder);
    else if (decision->ground == GROUND_NO_POLICY)
        SAY(ground.text, "%s has set no policy for the data set, and so permits nothing",
            stakeholder);
    else if (!condition)
        SAY(ground.text, "no condition of %s permits it", stakeholder);
    else if (decision->ground == GROUND_NO_PERMIT)
        SAY(ground.text, "no condition of %s permits it; \"%s\" would, but %s", stakeholder,
            condition, obstacle);
    else if (decision->ground == GROUND_UNMET)
        SAY(ground.text, "condition \"%s\" of %s is required, but %s", condition, stakeholder,
            obstacle);
    else if (decision->unknown)
        SAY(ground.text, "condition \"%s\" of %s may forbid it, and %s", condition, stakeholder,
            obstacle);
    else
        SAY(ground.text, "condition \"%s\" of %s forbids it", condition, stakeholder);
    return ground;
}

struct decision_text decision_text(const struct decision *decision)
{
    const char *verb = decision->right == RIGHT_ADMIN ? "administer" : right_name(decision->right);
    const char *quote = *decision->path ? "\"" : "";
    struct decision_text sentence;

    SAY(sentence.text, "%s %s %s %s%.400s%s: %s",
        decision->principal ? decision->principal : "the caller",
        decision->permit ? "may" : "may not", verb, quote,
        *decision->path ? decision->path : "the data set", quote, ground_text(decision).text);
    return sentence;
}

/* Warnings */

static bool time_will_come(const struct when *when, int64_t now)
{
    int64_t start = MAX(now, when->after);

    /* A schedule repeats weekly, and no hour is skipped by the clocks two weeks running. */
    for (int64_t time = start; time < start + 15 * DAY;) {
        struct finding finding = HOLDS;
        if (when_test_time(when, &(struct moment){.now = time}, &finding))
            return true;
        time = finding.until;
    }
    return false;
}

static bool login_fits_principals(const struct condition *condition)
{
    const struct who *who = &condition->who;

    for (size_t i = 0; condition->when.auth && i < who->principal_count; i++) {
        enum auth auth = auth_of_principal(who->principals[i].text);
        if (auth == AUTH_UNKNOWN || condition->when.auth & auth)
            return true;
    }
    return !condition->when.auth || who->principal_count == 0;
}

/* A pattern is tried as if it were a name, since only a wider wildcard matches its "*". */
static bool forbids_all_of(const struct condition *forbid, const struct condition *permit)
{
    if ((permit->rights & ~forbid->rights) != 0 || forbid->who.groups.count > 0 ||
        !when_is_open(&forbid->when))
        return false;
    for (size_t i = 0; i < permit->paths.count; i++)
        if (!condition_covers(forbid, permit->paths.items[i]))
            return false;
    for (size_t i = 0; i < MAX(permit->who.principal_count, 1); i++) {
        struct facts facts = {permit->who.principal_count ? permit->who.principals[i].text : "*"};
        struct finding finding = HOLDS;
        if (!who_test(&forbid->who, &facts, &finding))
            return false;
    }
    return true;
}

static const struct condition *overruled_by(const struct policy *policy,
                                            const struct condition *condition)
{
    for (size_t i = 0; condition->effect == PERMIT && i < policy->count; i++) {
        const struct condition *other = &policy->conditions[i];
        if (other->effect == FORBID && forbids_all_of(other, condition))
            return other;
    }
    return NULL;
}

/* Why the condition can never apply, or an empty text. */
static struct decision_text flaw_of(const struct policy *policy, const struct condition *condition,
                                    int64_t now)
{
    const struct when *when = &condition->when;
    const struct condition *forbid = overruled_by(policy, condition);
    struct decision_text flaw = {""};

    if (when->after >= when->before)
        SAY(flaw.text, "its \"after\" is not earlier than its \"before\"");
    else if (when->before <= now)
        SAY(flaw.text, "its time ended at %s", time_text(when->before).text);
    else if (!time_will_come(when, now))
        SAY(flaw.text, "none of its days and hours comes before its time ends");
    else if (!login_fits_principals(condition))
        SAY(flaw.text, "none of its principals logs in the way that its \"auth\" asks for");
    else if (forbid)
        SAY(flaw.text, "\"%s\" forbids all that it permits", forbid->name);
    return flaw;
}

status policy_warnings(const struct policy *policy, int64_t now, json_t **sentences)
{
    json_auto_t *list = json_array();

    if (!list)
        return fail_memory();
    for (size_t i = 0; i < policy->count; i++) {
        const struct condition *condition = &policy->conditions[i];
        struct decision_text flaw = flaw_of(policy, condition, now);
        const char *outcome = condition->effect == REQUIRE
                                  ? "can never be met, and so refuses everyone"
                                  : "can never apply";
        if (*flaw.text &&
            json_array_append_new(list, json_sprintf("condition \"%s\" %s: %s", condition->name,
                                                     outcome, flaw.text)) != 0)
            return fail_memory();
    }
    *sentences = TAKE(list);
    return OK;
}
