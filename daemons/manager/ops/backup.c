/* An online backup is the journal's chapters, which only the recovery key opens. */
#include "daemons/manager/ops/ops.h"

#include "daemons/manager/journal/journal.h"

status op_backup_begin(struct call *call)
{
    uint64_t first;
    uint64_t last;

    TRY(journal_cut(call, &last));
    TRY(journal_range(call->db, &first, &last));
    return MESSAGE_PUT(call->reply, {"first", VAL(first)}, {"last", VAL(last)});
}

status op_backup_read(struct call *call)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    uint64_t number;

    TRY(MESSAGE_GET(call->request, {"chapter", INTO(number)}));
    TRY(OR_ELSE(DB_ROW(call->db, SQL("SELECT bytes FROM chapter WHERE number = ?1", VAL(number)),
                       INTO(bytes)),
                UNAVAILABLE, "a newer snapshot has overtaken the backup: start it again"));
    return MESSAGE_PUT(call->reply, {"bytes", VAL(buffer_span(&bytes))});
}
