/* Showing and replacing stakeholders' policies. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/work/chores.h"
#include "daemons/manager/work/shelf.h"
#include "security/statement/login.h"

#define YEAR_10000 253402300800000

status stake_is_held(struct call *call, const struct id *set, bool *held)
{
    return db_exists(
        call->db,
        SQL("SELECT 1 FROM stake WHERE dataset = ?1 AND stakeholder = ?2 AND active = 1",
            VAL_RAW(*set), VAL(call->session->principal)),
        held);
}

/* Stakeholders, and whoever they all let administer, may see the policies. */
static status require_insight(struct call *call, const struct dataset *set)
{
    bool held;
    TRY(stake_is_held(call, &set->id, &held));
    return held ? OK : access_require_of_all_but_owner(call, set, RIGHT_ADMIN);
}

static status own_serial(struct call *call, const struct dataset *set, uint64_t *serial)
{
    const char *caller = call->session->principal;
    return OR_ELSE(
        DB_ROW(
            call->db,
            SQL("SELECT serial FROM stake WHERE dataset = ?1 AND stakeholder = ?2 AND active = 1",
                VAL_RAW(set->id), VAL(caller)),
            INTO(*serial)),
        DENIED, "%s is not a stakeholder of %s", caller, dataset_name(set, "").text);
}

status op_policy_get(struct call *call)
{
    struct dataset set;
    uint64_t serial;

    TRY(dataset_requested(call, &set));
    TRY(require_insight(call, &set));

    AUTO(buffer_free) struct buffer text = {0};
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT stakeholder, serial, policy FROM stake"
                              " WHERE dataset = ?1 AND active = 1 ORDER BY stakeholder",
                              VAL_RAW(set.id)));
    json_t *policies = message_array(call->reply, "policies");
    char stakeholder[PRINCIPAL_SIZE];
    while (ROWS_NEXT(&rows, INTO_TEXT(stakeholder), INTO(serial), INTO(text))) {
        bool owner = strcmp(stakeholder, set.owner) == 0;
        TRY(MESSAGE_APPEND(policies, {"stakeholder", VAL(stakeholder)}, {"owner", VAL(owner)},
                           {"serial", VAL(serial)}, {"text", VAL(buffer_span(&text))}));
    }
    return rows.result;
}

status op_policy_serial(struct call *call)
{
    struct dataset set;
    uint64_t serial;

    TRY(dataset_requested(call, &set));
    TRY(own_serial(call, &set, &serial));
    return MESSAGE_PUT(call->reply, {"id", VAL_RAW(set.id)}, {"serial", VAL(serial)});
}

status policy_install(struct call *call, const struct id *set, uint64_t serial)
{
    AUTO(buffer_free) struct buffer text = {0};
    AUTO(policy_free) struct policy *policy = NULL;
    const struct session *session = call->session;
    struct signature signature;

    TRY(MESSAGE_GET(call->request, {"policy", INTO(text)}, {"signature", INTO_RAW(signature)}));
    struct policy_statement statement = {*set, session->principal, serial, buffer_span(&text)};
    TRY(policy_verify(&statement, &session->signer, &signature));
    TRY(policy_parse("the policy", statement.text, &policy));

    TRY(db_run(call->db,
               SQL("UPDATE stake SET serial = ?3, policy = ?4, signer = ?5, signature = ?6"
                   " WHERE dataset = ?1 AND stakeholder = ?2",
                   VAL_RAW(*set), VAL(session->principal), VAL(serial), VAL(statement.text),
                   VAL_RAW(session->signer), VAL_RAW(signature))));
    struct id digest = digest_id("sheaf policy text", statement.text);
    call_detail(call, "serial %ju, digest %s", (uintmax_t)serial, id_text(&digest).text);
    return OK;
}

/* A stakeholder's word holds whether or not the cluster can follow it, so this only warns. */
status placement_review(struct call *call, const struct id *id)
{
    AUTO(sites_free) struct sites sites = {0};
    struct dataset set;

    TRY(dataset_load(call, id, &set));
    TRY(shelf_review(call, &set));
    TRY(sites_load(call, &set, &sites));
    if (sites.count > 0 && sites.items->labels)
        TRY(chores_add_of_set(call, id));
    else
        TRY(chores_retry(call));
    if (placement_check(&sites, set.layout, 0) != OVER_LIMIT)
        return OK;
    return MESSAGE_PUT(call->reply, {"unmet", VAL_PATH(error_text())});
}

status op_policy_set(struct call *call)
{
    struct dataset set;
    uint64_t current;
    uint64_t serial;

    TRY(dataset_requested(call, &set));
    TRY(own_serial(call, &set, &current));
    TRY(MESSAGE_GET(call->request, {"serial", INTO(serial)}));
    if (serial != current + 1)
        return fail(CONFLICT, "the policy has changed since this one was signed: set it again");
    TRY(policy_install(call, &set.id, serial));
    TRY(stakes_changed(call, &set.id));
    TRY(placement_review(call, &set.id));
    return MESSAGE_PUT(call->reply, {"serial", VAL(serial)});
}

static status suppose(struct call *call, struct facts *facts, struct net_address *peer)
{
    char from[ADDRESS_SIZE] = "";

    TRY(MESSAGE_GET(call->request, {"at", INTO(facts->now), OPTIONAL},
                    {"from", INTO_TEXT(from), OPTIONAL}));
    if (facts->now < 0 || facts->now > YEAR_10000)
        return fail(INVALID, "that time is out of range");
    /* Without another address, the question is how it would be from where the caller is. */
    *peer = call->session->peer;
    facts->peer = (const struct sockaddr *)&peer->storage;
    return *from ? net_parse_host(from, peer) : OK;
}

status op_policy_explain(struct call *call)
{
    struct dataset set;
    struct access access;
    struct net_address peer;
    char path[PATH_SIZE];
    char principal[PRINCIPAL_SIZE];
    char word[NAME_SIZE];
    enum right right;

    TRY(dataset_requested_path(call, &set, path));
    TRY(MESSAGE_GET(call->request, {"principal", INTO_TEXT(principal)},
                    {"right", INTO_TEXT(word)}));
    TRY(principal_check(principal));
    TRY(right_parse(word, &right));
    /* Anyone may ask what it could also find out by trying. */
    if (strcmp(principal, call->session->principal) != 0 || json_object_get(call->request, "at") ||
        json_object_get(call->request, "from"))
        TRY(require_insight(call, &set));
    TRY(access_open_as(&access, call, &set, principal));
    TRY(suppose(call, &access.known.facts, &peer));

    struct decision decision = access_decide(&access, right, path);
    struct decision_text sentence = decision_text(&decision);
    call_detail(call, "%s, as %s", word, principal);
    return MESSAGE_PUT(call->reply, {"permit", VAL(decision.permit)},
                       {"stakeholder", VAL(decision.stakeholder)},
                       {"condition", VAL(decision.condition ? decision.condition : "")},
                       {"sentence", VAL_PATH(sentence.text)});
}
