/* Taking up a write that broke off. */
#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/transfer/reclaim.h"

enum { KEEPSAKE_MAX = 256 };

status op_write_keep(struct call *call)
{
    AUTO(buffer_free) struct buffer keepsake = {0};
    AUTO(buffer_free) struct buffer wrapped = {0};
    struct lease lease;
    struct access access;
    struct id source;

    TRY(write_requested(call, &lease, &access));
    TRY(MESSAGE_GET(call->request, {"source", INTO_RAW(source)}, {"keepsake", INTO(keepsake)}));
    if (keepsake.length > KEEPSAKE_MAX)
        return fail(INVALID, "the keepsake is too long");
    TRY(keyring_wrap(call->manager->keyring, &lease.id, buffer_span(&keepsake), &wrapped));
    return db_run(call->db,
                  SQL("INSERT INTO resumable VALUES (?1, ?2, ?3, 0) ON CONFLICT DO NOTHING",
                      VAL_RAW(lease.id), VAL_RAW(source), VAL(buffer_span(&wrapped))));
}

static status put_stored(struct call *call, struct lease *lease)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT start, length FROM run WHERE write = ?1 ORDER BY start",
                              VAL_RAW(lease->id)));
    json_t *stored = message_array(call->reply, "stored");
    uint64_t start;
    uint32_t length;

    while (ROWS_NEXT(&rows, INTO(start), INTO(length))) {
        lease->allocated += length;
        TRY(MESSAGE_APPEND(stored, {"start", VAL(start)}, {"length", VAL(length)}));
    }
    return rows.result;
}

static bool has_quorum(struct call *call, const struct segment *segment)
{
    struct layout layout = segment->shape.layout;

    for (unsigned first = 0; first < shape_lanes(segment->shape); first += layout_width(layout)) {
        unsigned sound = 0;
        for (unsigned lane = first; lane < first + layout_width(layout); lane++)
            sound += segment->states[lane] == SHARD_SOUND &&
                     presence_find(call->manager, segment->disks[lane]);
        if (sound < layout_quorum(layout))
            return false;
    }
    return true;
}

/* The commit will vouch for what was kept, so a segment that has since lost too much is resent. */
static status drop_next_if_frail(struct call *call, const struct id *lease, struct id *id)
{
    struct segment segment;

    TRY(DB_ROW(call->db,
               SQL("SELECT id FROM segment WHERE lease = ?1 AND id > ?2 ORDER BY id LIMIT 1",
                   VAL_RAW(*lease), VAL_RAW(*id)),
               INTO_RAW(*id)));
    TRY(segment_load(call->db, id, &segment));
    if (has_quorum(call, &segment))
        return OK;
    TRY(db_run(call->db, SQL("DELETE FROM run WHERE segment = ?1", VAL_RAW(*id))));
    return reclaim_segment(call, id);
}

static status drop_frail(struct call *call, const struct id *lease)
{
    struct id latest = {0};
    status result = OK;

    while (result == OK)
        result = drop_next_if_frail(call, lease, &latest);
    return if_any(result);
}

static status adopt(struct call *call, struct lease *lease, struct span keepsake)
{
    struct id attempt;

    TRY(MESSAGE_GET(call->request, {"attempt", INTO_RAW(attempt)}));
    TRY(lease_park(call, &lease->id)); /* which drops its unfinished segments */
    TRY(drop_frail(call, &lease->id));
    TRY(db_run(call->db,
               SQL("UPDATE resumable SET parked = 0 WHERE lease = ?1", VAL_RAW(lease->id))));
    TRY(db_run(call->db,
               SQL("UPDATE lease SET holder = ?2, expires = ?3, attempt = ?4 WHERE id = ?1",
                   VAL_RAW(lease->id), VAL_RAW(call->session->holder), VAL(NEVER),
                   VAL_RAW(attempt))));
    TRY(put_stored(call, lease));
    return MESSAGE_PUT(call->reply, {"keepsake", VAL(keepsake)});
}

status write_resume(struct call *call, struct lease *lease, bool *resumed)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    AUTO(buffer_free) struct buffer keepsake = {0};
    struct id wanted = {0};
    struct id source;
    uint32_t epoch;
    uint64_t commits;

    *resumed = false;
    TRY(MESSAGE_GET(call->request, {"source", INTO_RAW(wanted), OPTIONAL}));
    status found = DB_ROW(
        call->db,
        SQL("SELECT id, source, keepsake, epoch, commits FROM resumable JOIN lease ON lease = id"
            " WHERE dataset = ?1 AND path = ?2 AND principal = ?3 AND expires BETWEEN 1 AND ?4 - 1"
            " AND EXISTS (SELECT 1 FROM run WHERE write = lease.id) ORDER BY source = ?5 DESC",
            VAL_RAW(lease->set.id), VAL_PATH(lease->path), VAL(call->session->principal),
            VAL(NEVER), VAL_RAW(wanted)),
        INTO_RAW(lease->id), INTO_RAW(source), INTO(wrapped), INTO(epoch), INTO(commits));
    if (found != OK)
        return if_any(found);

    /* Under a grant the principal is the issuer, whose own attempt it must not get to see. */
    *resumed =
        SAME(source, wanted) && epoch == lease->set.epoch && commits == 0 &&
        !call->session->grant &&
        keyring_unwrap(call->manager->keyring, &lease->id, buffer_span(&wrapped), &keepsake) == OK;
    if (!*resumed)
        return lease_end_if_parked(call, &lease->id);
    lease->epoch = epoch;
    return adopt(call, lease, buffer_span(&keepsake));
}
