/* Showing and replacing stakeholders' policies. */
#include "daemons/manager/access.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/revocation.h"
#include "security/login.h"

status stake_add(struct call *call, const struct id *set, const char *principal)
{
    static const struct sign_public nobody;
    static const struct signature none;
    return db_run(call->db, SQL("INSERT INTO stake VALUES (?1, ?2, 0, ?3, ?4, ?5)", VAL_RAW(*set),
                                VAL(principal), VAL_PATH(""), VAL_RAW(nobody), VAL_RAW(none)));
}

static status own_serial(struct call *call, const struct dataset *set, uint64_t *serial)
{
    const char *caller = call->session->principal;
    return OR_ELSE(DB_ROW(call->db,
                          SQL("SELECT serial FROM stake WHERE dataset = ?1 AND stakeholder = ?2",
                              VAL_RAW(set->id), VAL(caller)),
                          INTO(*serial)),
                   DENIED, "%s is not a stakeholder of %s", caller, dataset_name(set, "").text);
}

status op_policy_get(struct call *call)
{
    struct dataset set;
    struct access access;
    uint64_t serial;

    TRY(dataset_requested(call, &set));
    status holds_stake = own_serial(call, &set, &serial);
    if (holds_stake != OK) {
        TRY(access_open(&access, call, &set));
        TRY(access_require(&access, RIGHT_ADMIN, ""));
    }

    AUTO(buffer_free) struct buffer text = {0};
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT stakeholder, serial, policy FROM stake"
                                             " WHERE dataset = ?1 ORDER BY stakeholder",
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
    struct id generation = random_id();

    TRY(MESSAGE_GET(call->request, {"policy", INTO(text)}, {"signature", INTO_RAW(signature)}));
    struct policy_statement statement = {*set, session->principal, serial, buffer_span(&text)};
    TRY(policy_verify(&statement, &session->signer, &signature));
    TRY(policy_parse("the policy", statement.text, &policy));

    TRY(db_run(call->db,
               SQL("UPDATE stake SET serial = ?3, policy = ?4, signer = ?5, signature = ?6"
                   " WHERE dataset = ?1 AND stakeholder = ?2",
                   VAL_RAW(*set), VAL(session->principal), VAL(serial), VAL(statement.text),
                   VAL_RAW(session->signer), VAL_RAW(signature))));
    return db_run(call->db, SQL("UPDATE dataset SET generation = ?2 WHERE id = ?1", VAL_RAW(*set),
                                VAL_RAW(generation)));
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
    TRY(revocation_add(call, &set.id));
    return MESSAGE_PUT(call->reply, {"serial", VAL(serial)});
}
