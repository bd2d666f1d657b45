/* Appending to the audit chains. */
#include "daemons/manager/rights/audit.h"

#include "common/log/log.h"

static const struct id cluster_log;

status audit_sign(struct call *call)
{
    AUTO(buffer_free) struct buffer checkpoint = {0};
    const struct signer *signer = &call->manager->keyring->signer;

    if (!call->chain_open)
        return OK;
    call->chain_open = false;
    TRY(checkpoint_sign(&checkpoint, &call->chain, &signer->certified, signer->token));
    call->manager->last_checkpoint = digest_of("sheaf checkpoint", buffer_span(&checkpoint));
    call->manager->last_chain = call->chain;
    return db_run(
        call->db,
        SQL("INSERT INTO checkpoint VALUES (?1, ?2) ON CONFLICT (log) DO UPDATE SET signed = ?2",
            VAL_RAW(call->chain.log), VAL(buffer_span(&checkpoint))));
}

status audit_begin_log(struct call *call, const struct id *log)
{
    TRY(audit_sign(call));
    call->chain = (struct chain_end){log ? *log : cluster_log};
    call->chain_open = true;
    return OK;
}

/* Going on from an end that we did not sign would launder it, so it is checked first. */
static status open_chain(struct call *call, const struct id *log)
{
    AUTO(buffer_free) struct buffer checkpoint = {0};
    struct manager *manager = call->manager;
    struct chain_end *chain = &call->chain;

    TRY(audit_sign(call));
    TRY(if_any(DB_ROW(call->db, SQL("SELECT signed FROM checkpoint WHERE log = ?1", VAL_RAW(*log)),
                      INTO(checkpoint))));
    struct digest found = digest_of("sheaf checkpoint", buffer_span(&checkpoint));
    bool known = SAME(found, manager->last_checkpoint);

    *chain = manager->last_chain;
    call->chain_open = true;
    if ((known ||
         checkpoint_verify(buffer_span(&checkpoint), &manager->keyring->root.sign, chain) == OK) &&
        SAME(chain->log, *log))
        return OK;

    log_event("an audit log has been tampered with, and will not verify again");
    chain->log = *log;
    random_fill(&chain->digest, sizeof chain->digest);
    return DB_ROW(call->db,
                  SQL("SELECT coalesce(max(number), 0) FROM audit WHERE log = ?1", VAL_RAW(*log)),
                  INTO(chain->count));
}

static status encode(const struct audit_event *event, int64_t now, struct buffer *out)
{
    json_auto_t *record = json_object();

    TRY(MESSAGE_PUT(record, {"time", VAL(now)}, {"principal", VAL(event->principal)},
                    {"action", VAL(event->action)}, {"object", VAL_PATH(event->object)},
                    {"permit", VAL(event->permit)}));
    if (event->grant && *event->grant)
        TRY(MESSAGE_PUT(record, {"grant", VAL(event->grant)}));
    if (event->detail && *event->detail)
        TRY(MESSAGE_PUT(record, {"detail", VAL_PATH(event->detail)}));
    if (event->disk)
        TRY(MESSAGE_PUT(record, {"disk", VAL(event->disk)}, {"token", VAL_RAW(*event->token)},
                        {"bytes", VAL(event->bytes)}));
    return message_encode(record, out);
}

status audit_append(struct call *call, const struct audit_event *event)
{
    AUTO(buffer_free) struct buffer record = {0};
    const struct id *log = event->log ? event->log : &cluster_log;

    if (!call->chain_open || !SAME(call->chain.log, *log))
        TRY(open_chain(call, log));
    TRY(encode(event, call->now, &record));
    TRY(chain_append(&call->chain, buffer_span(&record)));
    /* A row can only be there if an older checkpoint was put back. It stays, as evidence. */
    return db_run(call->db, SQL("INSERT INTO audit VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING",
                                VAL_RAW(*log), VAL(call->chain.count), VAL(buffer_span(&record))));
}

static struct audit_event event_of(const struct call *call, const char *object)
{
    const struct session *session = call->session;
    return (struct audit_event){call->in_set ? &call->set : NULL,
                                session->principal,
                                session->grant_name.text,
                                call->action,
                                object,
                                true,
                                call->detail};
}

status audit_object(struct call *call, const char *object)
{
    struct audit_event event = event_of(call, object);
    return audit_append(call, &event);
}

status audit_request(struct call *call, status result)
{
    struct audit_event event = event_of(call, call->object);
    struct error failure = {OK};

    error_keep(&failure, result);
    event.permit = result != DENIED;
    if (result != OK)
        event.detail = failure.text;
    return audit_append(call, &event);
}

status audit_override(struct call *call, const char *principal)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT dataset FROM stake WHERE stakeholder = ?1 AND active = 1 UNION"
                      " SELECT id FROM dataset JOIN tenant ON tenant.name = dataset.tenant"
                      " WHERE tenant.owner = ?1",
                      VAL(principal)));
    struct audit_event event = event_of(call, principal);
    struct id set;

    event.log = &set;
    event.detail = "with the recovery key";
    while (ROWS_NEXT(&rows, INTO_RAW(set)))
        TRY(audit_append(call, &event));
    event.log = NULL;
    TRY(rows.result);
    return audit_append(call, &event);
}
