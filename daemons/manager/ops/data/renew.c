/* Renewing a transfer's tokens, and ending it. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/plan.h"

/* A write token comes back only for a segment that still waits for its shards. */
static status check_writable(struct call *call, const struct lease *lease,
                             const struct token *token)
{
    for (unsigned i = 0; lease->writes && i < token->range_count; i++)
        TRY(OR_ELSE(DB_ROW(call->db,
                           SQL("SELECT 1 FROM segment WHERE id = ?1 AND lease = ?2 AND stored = 0",
                               VAL_RAW(token->ranges[i].shard.segment), VAL_RAW(lease->id))),
                    DENIED, "the segment takes no more shards"));
    return OK;
}

/* The ranges must be those of a token that this lease was given. All else is decided anew. */
status op_lease_renew(struct call *call)
{
    AUTO(buffer_free) struct buffer old = {0};
    struct lease lease;
    struct access access;
    json_t *asked;

    TRY(lease_authorised(call, &lease, &access));
    TRY(message_list(call->request, "servers", PLAN_SERVERS_MAX, &asked));
    json_t *renewed = message_array(call->reply, "servers");
    for (size_t i = 0; i < json_array_size(asked); i++) {
        struct token token;
        TRY(MESSAGE_GET(json_array_get(asked, i), {"token", INTO(old)}));
        TRY(token_decode(buffer_span(&old), &token));
        struct id scope = token_scope(&token);
        char disk[NAME_SIZE];
        uint32_t lanes;
        TRY(OR_ELSE(
            DB_ROW(call->db,
                   SQL("SELECT disk, lanes FROM token WHERE id = ?1 AND lease = ?2 AND scope = ?3",
                       VAL_RAW(token.id), VAL_RAW(lease.id), VAL_RAW(scope)),
                   INTO_TEXT(disk), INTO(lanes)),
            DENIED, "that token was not issued for this transfer"));
        TRY(check_writable(call, &lease, &token));
        TRY(plan_sign_token(call, &lease, (struct token_place){disk, lanes}, &token,
                            message_append(renewed)));
    }
    return plan_put_limits(call);
}

status op_lease_end(struct call *call)
{
    struct lease lease;
    bool keep = false;

    TRY(lease_requested(call, &lease));
    TRY(MESSAGE_GET(call->request, {"keep", INTO(keep), OPTIONAL}));
    return keep && lease.commits == 0 ? lease_park(call, &lease.id) : lease_end(call, &lease.id);
}
