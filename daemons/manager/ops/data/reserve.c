/* Reserving a rate. */
#include "common/config/quantity.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/reservation.h"

#define RATE_MAX ((uint64_t)1 << 50)

/* A holder that has gone keeps its reservation only until somebody else wants one. */
static status end_abandoned(struct call *call)
{
    for (;;) {
        struct id id;
        status found =
            DB_ROW(call->db,
                   SQL("SELECT id FROM reservation JOIN lease ON lease = id WHERE expires < ?1",
                       VAL(NEVER)),
                   INTO_RAW(id));
        if (found != OK)
            return if_any(found);
        TRY(lease_end(call, &id));
    }
}

status op_rate_reserve(struct call *call)
{
    struct lease lease = {0};
    struct access access;
    struct node node;
    uint64_t rate;
    bool writes;

    TRY(dataset_requested_path(call, &lease.set, lease.path));
    TRY(MESSAGE_GET(call->request, {"writes", INTO(writes)}, {"rate", INTO(rate)}));
    if (rate == 0 || rate > RATE_MAX)
        return fail(INVALID, "that rate is out of range");
    TRY(access_open(&access, call, &lease.set));
    TRY(access_require(&access, writes ? RIGHT_WRITE : RIGHT_READ, lease.path));
    if (!writes)
        TRY(dataset_find(call, &lease.set, lease.path, &node));

    TRY(end_abandoned(call));
    /* As a transfer it is a read of nothing, so it can be used for no more than its bookings. */
    TRY(lease_begin(call, &lease));
    lease.writes = writes;
    TRY(reservation_book(call, &lease, rate));
    call_detail(call, "%s for %s", rate_text(rate).text, writes ? "writing" : "reading");
    return MESSAGE_PUT(call->reply, {"lease", VAL_RAW(lease.id)});
}
