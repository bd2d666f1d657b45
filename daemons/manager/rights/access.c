/* Gathering policies and facts, and putting questions to the evaluator. */
#include "daemons/manager/rights/access.h"

#include "common/base/text.h"
#include "security/statement/login.h"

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
                                             " FROM stake WHERE dataset = ?1 AND active = 1"
                                             " ORDER BY stakeholder",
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

status access_open_as(struct access *access, struct call *call, const struct dataset *set,
                      const char *principal)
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
    access->call = call;
    access->set = set;
    access->stakes = (*cached)->items;
    access->stake_count = (*cached)->count;
    access->grant = NULL;
    return facts_load(call, set->tenant, principal, &access->known);
}

status access_open(struct access *access, struct call *call, const struct dataset *set)
{
    const struct session *session = call->session;
    struct facts *facts = &access->known.facts;

    TRY(access_open_as(access, call, set, session->principal));
    /* Under a grant these two are its holder's, not its issuer's. */
    facts->auth = session->auth;
    facts->peer = (const struct sockaddr *)&session->peer.storage;
    access->grant = session->grant;
    facts->links = session->grant ? (uint32_t)session->grant->link_count : 0;
    return OK;
}

static bool grant_covers(const struct access *access, unsigned rights, const char *path)
{
    const struct grant *grant = access->grant;
    return !grant || (SAME(grant->set, access->set->id) &&
                      (rights & ~(unsigned)grant_last(grant)->rights) == 0 &&
                      path_covers(grant_last(grant)->path, path));
}

struct decision access_decide(const struct access *access, unsigned rights, const char *path)
{
    struct decision decision;
    policy_decide(access->stakes, access->stake_count, &access->known.facts, rights, path,
                  &decision);
    return decision;
}

bool access_is_owner(const struct access *access)
{
    return !access->grant && strcmp(access->known.facts.principal, access->set->owner) == 0;
}

bool access_allows(const struct access *access, unsigned rights, const char *path)
{
    return grant_covers(access, rights, path) && access_decide(access, rights, path).permit;
}

/* A refusal speaks of `shown`, which is `path` or a directory above it. */
static status require(const struct access *access, unsigned rights, const char *path,
                      const char *shown)
{
    struct call *call = access->call;
    const char *where = path == shown ? "" : "for something below that path, ";

    if (!grant_covers(access, rights, path))
        return fail(DENIED, "%s: the grant does not give that right there",
                    dataset_name(access->set, shown).text);
    struct decision decision = access_decide(access, rights, path);
    decision.path = shown;
    if (!decision.permit)
        return fail(DENIED, "%s: %s%s", dataset_name(access->set, "").text, where,
                    decision_text(&decision).text);

    call_detail(call, "by %s%s%s", decision.stakeholder, decision.condition ? ": " : "",
                decision.condition ? decision.condition : "");
    call->until = MIN(call->until, decision.until);
    if (access->grant)
        call->until = MIN(call->until, grant_last(access->grant)->expires);
    call->limits.rate = MIN(call->limits.rate, decision.limits.rate);
    call->limits.lifetime = MIN(call->limits.lifetime, decision.limits.lifetime);
    call->limits.wire_tls |= decision.limits.wire_tls;
    return OK;
}

status access_require(const struct access *access, unsigned rights, const char *path)
{
    return require(access, rights, path, path);
}

status access_require_found(const struct access *access, unsigned rights, const struct node *node,
                            const char *named)
{
    if (require(access, rights, node->path, named) == OK)
        return OK;
    return require(access, rights, node->path, access_shows(access, node) ? node->path : named);
}

status access_require_moved(const struct access *access, unsigned rights, const char *path,
                            const char *named)
{
    if (strcmp(path, named) == 0 || access_allows(access, rights, path) ||
        access_allows(access, RIGHT_LIST, path))
        return access_require(access, rights, path);
    return fail(DENIED, "%s has been moved to where you may not do that",
                dataset_name(access->set, named).text);
}

status access_require_below(const struct access *access, unsigned rights, const char *directory)
{
    struct tree tree = dataset_tree(access->call, access->set);
    AUTO(walk_close) struct walk walk;
    struct node node;

    walk_start(&walk, &tree, directory, true, "");
    while (walk_next(&walk, &node))
        TRY(access_require_found(access, rights, &node, directory));
    return walk.rows.result;
}

status access_require_of_all_but_owner(struct call *call, const struct dataset *set,
                                       enum right right)
{
    struct access access;
    TRY(access_open(&access, call, set));
    return access_is_owner(&access) ? OK : access_require(&access, right, "");
}

static bool reaches_below(const struct access *access, enum right right, const char *path)
{
    if (access->grant && path_covers(path, grant_last(access->grant)->path))
        path = grant_last(access->grant)->path;
    return grant_covers(access, right, path) &&
           policy_may_reach_below(access->stakes, access->stake_count, &access->known.facts, right,
                                  path);
}

bool access_reaches(const struct access *access, unsigned rights)
{
    for (unsigned right = 1; right <= rights; right <<= 1) {
        if ((rights & right) && reaches_below(access, (enum right)right, ""))
            return true;
    }
    return false;
}

bool access_shows(const struct access *access, const struct node *node)
{
    return access_allows(access, RIGHT_LIST, node->path) ||
           (node->entry.type == ENTRY_DIRECTORY && reaches_below(access, RIGHT_LIST, node->path));
}

status access_find_listed(const struct access *access, const char *path, struct node *node)
{
    status found = dataset_find(access->call, access->set, path, node);
    if (found == OK && node->entry.type == ENTRY_DIRECTORY &&
        reaches_below(access, RIGHT_LIST, path))
        return OK;
    TRY(access_require(access, RIGHT_LIST, path));
    return found == OK ? OK : dataset_find(access->call, access->set, path, node);
}
