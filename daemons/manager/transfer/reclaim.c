/* From lapsed leases and retired versions down to orders to delete shards. */
#include "daemons/manager/transfer/reclaim.h"

#include "common/system/clock.h"
#include "daemons/manager/catalog/notes.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/transfer/extents.h"
#include "daemons/manager/transfer/lease.h"
#include "daemons/manager/work/chores.h"

#define UNREAD_VERSIONS \
    " FROM retired WHERE NOT EXISTS (SELECT 1 FROM pin WHERE pin.version = retired.version)"
#define UNSEEN_EXTENTS                                                                      \
    " FROM extent INDEXED BY dead_extents WHERE died > 0 AND NOT EXISTS (SELECT 1 FROM pin" \
    " WHERE pin.version = extent.version AND revision >= born AND revision < died)"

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

status reclaim_recount(struct call *call, const struct id *segment)
{
    TRY(db_run(call->db, SQL("UPDATE segment SET live = (SELECT coalesce(sum(length), 0) FROM "
                             "run WHERE segment = ?1) WHERE id = ?1",
                             VAL_RAW(*segment))));
    return reclaim_if_dead(call, segment);
}

status reclaim_secret(struct call *call, const struct id *write)
{
    return db_run(call->db, SQL("DELETE FROM secret WHERE write = ?1"
                                " AND NOT EXISTS (SELECT 1 FROM run WHERE write = ?1)"
                                " AND NOT EXISTS (SELECT 1 FROM card WHERE write = ?1)"
                                " AND NOT EXISTS (SELECT 1 FROM lease WHERE id = ?1)",
                                VAL_RAW(*write)));
}

status reclaim_write(struct call *call, const struct id *write)
{
    TRY(db_run(call->db, SQL("DELETE FROM run WHERE write = ?1"
                             " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)",
                             VAL_RAW(*write))));
    TRY(reclaim_secret(call, write));
    for (;;) {
        struct id segment;
        status found = DB_ROW(call->db,
                              SQL("UPDATE segment SET lease = ?2 WHERE id ="
                                  " (SELECT id FROM segment WHERE lease = ?1 LIMIT 1) RETURNING id",
                                  VAL_RAW(*write), VAL_PATH("")),
                              INTO_RAW(segment));
        if (found != OK)
            return if_any(found);
        TRY(reclaim_recount(call, &segment));
    }
}

status reclaim_card(struct call *call, uint64_t version)
{
    struct id write;

    status found =
        DB_ROW(call->db, SQL("DELETE FROM card WHERE version = ?1 RETURNING write", VAL(version)),
               INTO_RAW(write));
    return found == OK ? reclaim_secret(call, &write) : if_any(found);
}

/* Once its extents are gone. Its twins come next. */
static status forget_version(struct call *call, uint64_t version)
{
    struct db *db = call->db;

    TRY(reclaim_card(call, version));
    TRY(search_forget(db, version));
    TRY(db_run(db, SQL("DELETE FROM tag WHERE version = ?1", VAL(version))));
    TRY(db_run(db, SQL("DELETE FROM shelf WHERE version = ?1", VAL(version))));
    TRY(db_run(db, SQL("DELETE FROM content WHERE version = ?1", VAL(version))));
    TRY(db_run(db, SQL(RETIRE_NAMELESS " FROM content WHERE named = ?1", VAL(version))));
    return db_run(db, SQL("DELETE FROM retired WHERE version = ?1", VAL(version)));
}

/* Takes one extent from a retired version, or else the version. NOT_FOUND if there is none. */
static status erode_version(struct call *call, uint64_t *version)
{
    struct extent_key first;

    TRY(DB_ROW(call->db,
               SQL("SELECT version" UNREAD_VERSIONS " AND version >= ?1 ORDER BY version LIMIT 1",
                   VAL(*version)),
               INTO(*version)));
    status found = DB_ROW(call->db,
                          SQL("SELECT version, died, start FROM extent WHERE version = ?1"
                              " ORDER BY died, start LIMIT 1",
                              VAL(*version)),
                          INTO(first.version), INTO(first.died), INTO(first.start));
    if (found == NOT_FOUND)
        return forget_version(call, *version);
    TRY(found);
    return extent_drop(call, first);
}

/* Drops the next extent that was overwritten and that no reader sees. NOT_FOUND if there is none.
 */
static status drop_unseen_extent(struct call *call, struct extent_key *after)
{
    TRY(DB_ROW(
        call->db,
        SQL("SELECT version, died, start" UNSEEN_EXTENTS
            " AND (version, died, start) > (?1, ?2, ?3) ORDER BY version, died, start LIMIT 1",
            VAL(after->version), VAL(after->died), VAL(after->start)),
        INTO(after->version), INTO(after->died), INTO(after->start)));
    return extent_drop(call, *after);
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
    struct extent_key extent = {0};
    status result = OK;

    while (result == OK && clock_steady() < deadline)
        result = end_lapsed_lease(call);
    for (result = if_any(result); result == OK && clock_steady() < deadline;)
        result = erode_version(call, &version);
    for (result = if_any(result); result == OK && clock_steady() < deadline;)
        result = drop_unseen_extent(call, &extent);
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
               SQL("SELECT (SELECT count(*)" UNREAD_VERSIONS ") + (SELECT count(*)" UNSEEN_EXTENTS
                   ") +"
                   " (SELECT count(*) FROM lease WHERE expires < ?1) +"
                   " (SELECT count(*) FROM crate WHERE doomed > 0 AND not_before = 0 AND ?2 = 1)",
                   VAL(NEVER), VAL((int)call->manager->settings.archive.configured)),
               INTO(*pending)));

    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT disk, count(*) FROM deletion GROUP BY disk"));
    char disk[NAME_SIZE];
    uint64_t count;
    while (ROWS_NEXT(&rows, INTO_TEXT(disk), INTO(count)))
        *pending += presence_find(call->manager, disk) ? count : 0;
    return rows.result;
}
