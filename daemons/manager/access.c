/* Gathering policies and facts, and putting questions to the evaluator. */
#include "daemons/manager/access.h"

#include "common/base/text.h"
#include "security/login.h"

enum { STAKEHOLDERS_MAX = 16 };

/* A data set's policies, parsed and verified once for each generation. */
struct stakes {
    struct id generation;
    size_t count;
    struct stake items[STAKEHOLDERS_MAX];
    struct policy *policies[STAKEHOLDERS_MAX];
    char names[STAKEHOLDERS_MAX][PRINCIPAL_SIZE];
};

static void stakes_free(struct stakes **stakes)
{
    for (size_t i = 0; *stakes && i < STAKEHOLDERS_MAX; i++)
        policy_free(&(*stakes)->policies[i]);
    free(TAKE(*stakes));
}

void access_forget(struct manager *manager)
{
    for (size_t i = 0; i < STAKES_CACHED; i++)
        stakes_free(&manager->stakes[i]);
}

static status load_stakes(struct call *call, const struct dataset *set, struct stakes *stakes)
{
    AUTO(buffer_free) struct buffer text = {0};
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT stakeholder, serial, policy, signer, signature"
                                             " FROM stake WHERE dataset = ?1 ORDER BY stakeholder",
                                             VAL_RAW(set->id)));
    char name[PRINCIPAL_SIZE];
    struct policy_statement statement = {set->id, name};
    struct sign_public signer;
    struct signature signature;

    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO(statement.serial), INTO(text), INTO_RAW(signer),
                     INTO_RAW(signature))) {
        size_t i = stakes->count++;
        if (i == STAKEHOLDERS_MAX)
            return fail(FAILED, "a data set has more than %d stakeholders", STAKEHOLDERS_MAX);
        statement.text = buffer_span(&text);
        if (text.length > 0) {
            TRY(policy_verify(&statement, &signer, &signature));
            TRY(policy_parse(name, statement.text, &stakes->policies[i]));
        }
        TEXT_COPY(stakes->names[i], name);
        stakes->items[i] =
            (struct stake){stakes->names[i], stakes->policies[i], strcmp(name, set->owner) == 0};
    }
    return rows.result;
}

status access_open(struct access *access, struct call *call, const struct dataset *set)
{
    struct stakes **cached = &call->manager->stakes[set->generation.bytes[0] % STAKES_CACHED];

    if (!*cached || !SAME((*cached)->generation, set->generation)) {
        AUTO(stakes_free) struct stakes *loaded = calloc(1, sizeof *loaded);
        if (!loaded)
            return fail_memory();
        loaded->generation = set->generation;
        TRY(load_stakes(call, set, loaded));
        stakes_free(cached);
        *cached = TAKE(loaded);
    }

    const struct session *session = call->session;
    *access = (struct access){call, set, (*cached)->items, (*cached)->count,
                              .facts = {.principal = session->principal,
                                        .auth = auth_of_principal(session->principal),
                                        .now = call->now,
                                        .peer = (const struct sockaddr *)&session->peer.storage}};
    return OK;
}

static struct decision decide(const struct access *access, unsigned rights, const char *path)
{
    struct decision decision;
    policy_decide(access->stakes, access->stake_count, &access->facts, rights, path, &decision);
    return decision;
}

bool access_allows(const struct access *access, unsigned rights, const char *path)
{
    return decide(access, rights, path).permit;
}

static status enforce(const struct access *access, const struct decision *decision)
{
    struct call *call = access->call;

    if (!decision->permit)
        return fail(DENIED, "%s: %s", dataset_name(access->set, "").text,
                    decision_text(decision).text);
    call->until = MIN(call->until, decision->until);
    call->limits.rate = MIN(call->limits.rate, decision->limits.rate);
    call->limits.lifetime = MIN(call->limits.lifetime, decision->limits.lifetime);
    call->limits.wire_tls |= decision->limits.wire_tls;
    return OK;
}

status access_require(const struct access *access, unsigned rights, const char *path)
{
    struct decision decision = decide(access, rights, path);
    return enforce(access, &decision);
}

status access_require_found(const struct access *access, unsigned rights, const struct node *node,
                            const char *named)
{
    struct decision decision = decide(access, rights, node->path);
    if (decision.permit || access_shows(access, node))
        return enforce(access, &decision);
    decision.path = named;
    return fail(DENIED, "%s: for something below that path, %s", dataset_name(access->set, "").text,
                decision_text(&decision).text);
}

static bool leads_to_listed(const struct access *access, const char *path)
{
    return policy_may_reach_below(access->stakes, access->stake_count, &access->facts, RIGHT_LIST,
                                  path);
}

bool access_shows(const struct access *access, const struct node *node)
{
    return access_allows(access, RIGHT_LIST, node->path) ||
           (node->entry.type == ENTRY_DIRECTORY && leads_to_listed(access, node->path));
}

status access_find_listed(const struct access *access, const char *path, struct node *node)
{
    status found = dataset_find(access->call, access->set, path, node);
    if (found == OK && node->entry.type == ENTRY_DIRECTORY && leads_to_listed(access, path))
        return OK;
    TRY(access_require(access, RIGHT_LIST, path));
    return found == OK ? OK : dataset_find(access->call, access->set, path, node);
}

bool access_reaches(const struct access *access, unsigned rights)
{
    for (unsigned right = 1; right <= rights; right <<= 1) {
        if ((rights & right) && policy_may_reach_below(access->stakes, access->stake_count,
                                                       &access->facts, (enum right)right, ""))
            return true;
    }
    return false;
}
