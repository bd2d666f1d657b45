/* Keeping replies for as long as a client may ask again. */
#include "daemons/manager/answers.h"

#include "daemons/manager/rights/revocation.h"

enum { KEPT_FOR = 30 * MINUTE };

static bool is_named(const struct call *call, struct id *attempt)
{
    return call->operation->durability == DURABLE && !call->operation->repeatable &&
           MESSAGE_GET(call->request, {"attempt", INTO_RAW(*attempt)}) == OK;
}

status answer_recall(struct call *call, bool *recalled)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    json_auto_t *reply = NULL;
    struct id attempt;

    *recalled = false;
    if (!is_named(call, &attempt))
        return OK;
    status found = DB_ROW(call->db,
                          SQL("SELECT reply FROM answer WHERE holder = ?1 AND attempt = ?2",
                              VAL_RAW(call->session->holder), VAL_RAW(attempt)),
                          INTO(bytes));
    if (found != OK)
        return if_any(found);
    TRY(message_decode(buffer_span(&bytes), &reply));
    if (json_object_update(call->reply, reply) != 0)
        return fail_memory();
    *recalled = true;
    return revocation_latest(call->db, &call->revoked); /* which may still have to be confirmed */
}

status answer_keep(struct call *call)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct id attempt;

    if (!is_named(call, &attempt))
        return OK;
    TRY(message_encode(call->reply, &bytes));
    TRY(db_run(call->db, SQL("DELETE FROM answer WHERE time < ?1", VAL(call->now - KEPT_FOR))));
    return db_run(call->db,
                  SQL("INSERT INTO answer VALUES (?1, ?2, ?3, ?4)", VAL_RAW(call->session->holder),
                      VAL_RAW(attempt), VAL(call->now), VAL(buffer_span(&bytes))));
}
