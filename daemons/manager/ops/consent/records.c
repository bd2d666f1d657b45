/* Reading an audit log, a page at a time. The client verifies it. */
#include "daemons/manager/ops/ops.h"

enum { PAGE_BYTES = 1 << 20 };

static status put_page(struct call *call, const struct id *log)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    json_t *records = message_array(call->reply, "records");
    uint64_t after;
    size_t total = 0;

    TRY(MESSAGE_GET(call->request, {"after", INTO(after)}));
    TRY(if_any(DB_ROW(call->db, SQL("SELECT signed FROM checkpoint WHERE log = ?1", VAL_RAW(*log)),
                      INTO(bytes))));
    TRY(MESSAGE_PUT(call->reply, {"checkpoint", VAL(buffer_span(&bytes))}, {"log", VAL_RAW(*log)}));

    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT number, record FROM audit WHERE log = ?1 AND "
                                             "number > ?2 ORDER BY number LIMIT 4096",
                                             VAL_RAW(*log), VAL(after)));
    for (; total < PAGE_BYTES && ROWS_NEXT(&rows, INTO(after), INTO(bytes));
         total += bytes.length + 64)
        TRY(MESSAGE_APPEND(records, {"number", VAL(after)}, {"record", VAL(buffer_span(&bytes))}));
    return rows.result;
}

status op_audit_read(struct call *call)
{
    struct dataset set;

    TRY(dataset_requested(call, &set));
    TRY(access_require_of_all_but_owner(call, &set, RIGHT_AUDIT));
    return put_page(call, &set.id);
}

status op_audit_cluster(struct call *call)
{
    return put_page(call, &(struct id){0});
}
