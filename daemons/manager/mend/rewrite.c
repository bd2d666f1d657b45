/* Restriping and compaction: all live runs of a segment go into another. */
#include "daemons/manager/mend/relay.h"

static status load_runs(struct call *call)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct relay *relay = work_of(call)->step;
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT id, geometry FROM run WHERE segment = ?1 ORDER BY id LIMIT ?2",
                      VAL_RAW(work_of(call)->segment.id), VAL((int)SEGMENT_RUNS_MAX)));

    for (; relay->count < SEGMENT_RUNS_MAX &&
           ROWS_NEXT(&rows, INTO(relay->numbers[relay->count]), INTO(geometry));
         relay->count++)
        TRY(run_decode(buffer_span(&geometry), &relay->runs[relay->count]));
    return rows.result == OK && relay->count == 0 ? fail(UNAVAILABLE, "it has died meanwhile")
                                                  : rows.result;
}

status rewrite_segment(struct work *work)
{
    AUTO(relay_free) struct relay *relay = NULL;

    TRY(relay_new(&relay));
    work->step = relay;
    TRY(work_call(work, READS_ONLY, load_runs));
    TRY(relay_gather(work, relay));
    return relay_store(work, relay);
}
