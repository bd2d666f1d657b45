/* From lapsed leases and retired versions down to orders to delete shards. */
#include "daemons/manager/transfer/reclaim.h"

#include "common/system/clock.h"
#include "daemons/manager/mend/chores.h"
#include "daemons/manager/presence.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/transfer/lease.h"

#define UNREAD_VERSIONS \
    " FROM retired WHERE NOT EXISTS (SELECT 1 FROM hold WHERE hold.version = retired.version)"

/* How long one pass may keep requests waiting. */
enum { PASS_TIME = 100 };

status reclaim_segment(struct call *call, const struct id *id)
{
    struct segment segment;

    TRY(segment_load(call->db, id, &segment));
    if (!segment.stored || segment.writable_until > call->now)
        TRY(revocation_add(call, id));
    for (unsigned lane = 0; lane < shape_lanes(segment.shape); lane++)
        TRY(segment_doom_shard(call->db, &segment, lane));
    call->news = true;
    /* So that a copy that turns up later, from a backup, is known to be dead. */
    TRY(db_run(call->db, SQL("INSERT INTO grave VALUES (?1)", VAL_RAW(*id))));
    return db_run(call->db, SQL("DELETE FROM segment WHERE id = ?1", VAL_RAW(*id)));
}

status reclaim_if_dead(struct call *call, const struct id *segment)
{
    bool in_use;
    bool wasteful;
    bool misshapen;

    status found = DB_ROW(call->db,
                          SQL("SELECT EXISTS (SELECT 1 FROM run WHERE segment = ?1), 2 * live < "
                              "bytes, EXISTS (SELECT 1 FROM dataset d"
                              " WHERE d.id = dataset AND (d.data_lanes, d.parity_lanes) <> "
                              "(s.data_lanes, s.parity_lanes))"
                              " FROM segment s WHERE id = ?1 AND length(lease) = 0",
                              VAL_RAW(*segment)),
                          INTO(in_use), INTO(wasteful), INTO(misshapen));
    if (found != OK)
        return if_any(found);
    if (!in_use)
        return reclaim_segment(call, segment);
    return wasteful || misshapen ? chore_add(call, segment, wasteful ? CHORE_COMPACT : CHORE_LOOK)
                                 : OK;
}

static status drop_unused_secret(struct call *call, const struct id *write)
{
    return db_run(call->db, SQL("DELETE FROM secret WHERE write = ?1"
                                " AND NOT EXISTS (SELECT 1 FROM run WHERE write = ?1)"
                                " AND NOT EXISTS (SELECT 1 FROM lease WHERE id = ?1)",
                                VAL_RAW(*write)));
}

status reclaim_write(struct call *call, const struct id *write)
{
    TRY(db_run(call->db, SQL("DELETE FROM run WHERE write = ?1"
                             " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)",
                             VAL_RAW(*write))));
    TRY(drop_unused_secret(call, write));
    for (;;) {
        struct id segment;
        status found = DB_ROW(call->db,
                              SQL("UPDATE segment SET lease = ?2 WHERE id ="
                                  " (SELECT id FROM segment WHERE lease = ?1 LIMIT 1) RETURNING id",
                                  VAL_RAW(*write), VAL_PATH("")),
                              INTO_RAW(segment));
        if (found != OK)
            return if_any(found);
        TRY(db_run(call->db, SQL("UPDATE segment SET live = (SELECT coalesce(sum(length), 0) FROM "
                                 "run WHERE segment = ?1) WHERE id = ?1",
                                 VAL_RAW(segment))));
        TRY(reclaim_if_dead(call, &segment));
    }
}

static status release_run(struct call *call, uint64_t run)
{
    struct id segment;
    struct id write;
    uint32_t length;

    status found = DB_ROW(call->db,
                          SQL("DELETE FROM run WHERE id = ?1"
                              " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = ?1)"
                              " RETURNING segment, write, length",
                              VAL(run)),
                          INTO_RAW(segment), INTO_RAW(write), INTO(length));
    if (found != OK)
        return if_any(found);
    TRY(drop_unused_secret(call, &write));
    TRY(db_run(call->db, SQL("UPDATE segment SET live = live - ?2 WHERE id = ?1", VAL_RAW(segment),
                             VAL(length))));
    return reclaim_if_dead(call, &segment);
}

/* Takes one extent from a retired version, or else the version. NOT_FOUND if there is none. */
static status erode_version(struct call *call, uint64_t *version)
{
    uint64_t run;

    TRY(DB_ROW(call->db,
               SQL("SELECT version" UNREAD_VERSIONS " AND version >= ?1 ORDER BY version LIMIT 1",
                   VAL(*version)),
               INTO(*version)));
    status found = DB_ROW(call->db,
                          SQL("DELETE FROM extent WHERE version = ?1 AND start ="
                              " (SELECT min(start) FROM extent WHERE version = ?1) RETURNING run",
                              VAL(*version)),
                          INTO(run));
    if (found == NOT_FOUND)
        return db_run(call->db, SQL("DELETE FROM retired WHERE version = ?1", VAL(*version)));
    TRY(found);
    return release_run(call, run);
}

/* One that was cut off on purpose has expiry 0. One that merely lost its holder may be resumed. */
static status end_lapsed_lease(struct call *call)
{
    struct id lease;
    bool keep;

    TRY(DB_ROW(call->db,
               SQL("SELECT id, expires > 0 AND commits = 0 AND length(holder) > 0 FROM lease WHERE "
                   "expires <= ?1 LIMIT 1",
                   VAL(call->now)),
               INTO_RAW(lease), INTO(keep)));
    return keep ? lease_park(call, &lease) : lease_end(call, &lease);
}

status reclaim_some(struct call *call)
{
    int64_t deadline = clock_steady() + PASS_TIME;
    uint64_t version = 0;
    status result = OK;

    while (result == OK && clock_steady() < deadline)
        result = end_lapsed_lease(call);
    for (result = if_any(result); result == OK && clock_steady() < deadline;)
        result = erode_version(call, &version);
    TRY(if_any(result));
    /* Both are kept a while longer, for clocks that are set back and reports that come late. */
    struct value long_ago = VAL(call->now - (int64_t)60 * MINUTE);
    TRY(db_run(call->db, SQL("DELETE FROM token WHERE expires < ?1 AND NOT EXISTS (SELECT 1 FROM "
                             "lease WHERE lease.id = token.lease)",
                             long_ago)));
    return db_run(call->db, SQL("DELETE FROM revocation WHERE until < ?1", long_ago));
}

status reclaim_pending(struct call *call, uint64_t *pending)
{
    TRY(DB_ROW(call->db,
               SQL("SELECT (SELECT count(*)" UNREAD_VERSIONS ") +"
                   " (SELECT count(*) FROM lease WHERE expires < ?1)",
                   VAL(NEVER)),
               INTO(*pending)));

    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT disk, count(*) FROM deletion GROUP BY disk"));
    char disk[NAME_SIZE];
    uint64_t count;
    while (ROWS_NEXT(&rows, INTO_TEXT(disk), INTO(count)))
        *pending += presence_find(call->manager, disk) ? count : 0;
    return rows.result;
}
