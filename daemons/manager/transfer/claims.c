/* Granting, calling back and breaking claims. */
#include "daemons/manager/transfer/claims.h"

#include "common/system/clock.h"

#include <errno.h>

enum { WAITER_SILENCE = SECOND };

/* Those of others that cannot stand beside the claim of RIVAL_VALUES, wherever they lie. */
#define RIVALS                                                                 \
    " version = ?1 AND kind = ?2 AND broken = 0 AND (exclusive = 1 OR ?3 = 1)" \
    " AND (lease <> ?4 OR (kind > 0 AND owner <> ?5))"
#define IN_THE_WAY RIVALS " AND start < ?7 AND stop > ?6"
#define GRANTED " AND (kind > 0 OR owner <> 2)"
_Static_assert(LEASE_PINNED == 1 && LEASE_AWAITED == 2, "the SQL has these numbers");

#define RIVAL_VALUES(handle, claim)                                                    \
    VAL((handle)->node.entry.version), VAL((claim).kind), VAL((int)(claim).exclusive), \
        VAL_RAW((handle)->lease.id), VAL((claim).owner), VAL((claim).from), VAL((claim).to)

#define OWN " lease = ?1 AND kind = ?2 AND owner = ?3"
#define OWN_VALUES(handle, claim) VAL_RAW((handle)->lease.id), VAL((claim).kind), VAL((claim).owner)

static struct call *call_of(const struct handle *handle)
{
    return handle->access.call;
}

status claims_find_obstacle(const struct handle *handle, struct claim wanted,
                            struct claim *obstacle)
{
    struct call *call = call_of(handle);
    struct query first =
        SQL("SELECT start, stop, exclusive FROM claim WHERE" IN_THE_WAY GRANTED " LIMIT 1",
            RIVAL_VALUES(handle, wanted));

    TRY(DB_ROW(call->db, first, INTO(obstacle->from), INTO(obstacle->to),
               INTO(obstacle->exclusive)));
    TRY(db_run(call->db, SQL("UPDATE claim SET called = ?8, heard = ?8 WHERE" IN_THE_WAY GRANTED
                             " AND called = 0",
                             RIVAL_VALUES(handle, wanted), VAL(call->now))));
    /* Who may only read must not be able to keep writers out. */
    TRY(db_run(call->db, SQL("UPDATE claim SET broken = 1 WHERE" IN_THE_WAY GRANTED
                             " AND (heard <= ?8 OR (called <= ?8 AND kind = 0 AND exclusive = 0))",
                             RIVAL_VALUES(handle, wanted), VAL(call->now - CALL_BACK_WITHIN))));
    return DB_ROW(call->db, first, INTO(obstacle->from), INTO(obstacle->to),
                  INTO(obstacle->exclusive));
}

static status insert(const struct handle *handle, struct claim claim, int64_t called)
{
    struct call *call = call_of(handle);
    uint64_t count;

    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM claim WHERE lease = ?1", VAL_RAW(handle->lease.id)),
               INTO(count)));
    if (count >= HELD_RANGES_MAX)
        return fail_as(OVER_LIMIT, ENOLCK, "an open object has at most %d leases and locks",
                       HELD_RANGES_MAX);
    return db_run(call->db, SQL("INSERT INTO claim VALUES (?1, ?4, ?2, ?3, ?5, ?6, ?7, ?8, ?9, 0)",
                                OWN_VALUES(handle, claim), VAL(handle->node.entry.version),
                                VAL((int)claim.exclusive), VAL(claim.from), VAL(claim.to),
                                VAL(called), VAL(call->now)));
}

/* It is joined with those of its sort that it touches, and is called back if one of them was. */
static status join(const struct handle *handle, struct claim claim, int64_t called)
{
    struct db *db = call_of(handle)->db;
    struct claim touching = claim;
    int64_t since;
    status found;

    while ((found = DB_ROW(db,
                           SQL("DELETE FROM claim WHERE" OWN " AND exclusive = ?4 AND start ="
                               " (SELECT min(start) FROM claim WHERE" OWN
                               "  AND exclusive = ?4 AND broken = 0 AND start <= ?6 AND stop >= ?5)"
                               " RETURNING start, stop, called",
                               OWN_VALUES(handle, claim), VAL((int)claim.exclusive),
                               VAL(claim.from), VAL(claim.to)),
                           INTO(touching.from), INTO(touching.to), INTO(since))) == OK) {
        claim.from = MIN(claim.from, touching.from);
        claim.to = MAX(claim.to, touching.to);
        called = since > 0 && (called == 0 || since < called) ? since : called;
    }
    TRY(if_any(found));
    return insert(handle, claim, called);
}

status claims_add(const struct handle *handle, struct claim claim)
{
    return join(handle, claim, 0);
}

status claims_unlock(const struct handle *handle, struct claim range)
{
    struct db *db = call_of(handle)->db;
    struct claim old = range;
    bool broken;
    status found;

    while ((found = DB_ROW(
                db,
                SQL("DELETE FROM claim WHERE" OWN " AND start = (SELECT min(start) FROM claim"
                    " WHERE" OWN " AND start < ?5 AND stop > ?4)"
                    " RETURNING start, stop, exclusive, broken",
                    OWN_VALUES(handle, range), VAL(range.from), VAL(range.to)),
                INTO(old.from), INTO(old.to), INTO(old.exclusive), INTO(broken))) == OK) {
        if (!broken && old.from < range.from)
            TRY(insert(handle,
                       (struct claim){old.from, range.from, old.exclusive, old.kind, old.owner},
                       0));
        if (!broken && old.to > range.to)
            TRY(insert(handle, (struct claim){range.to, old.to, old.exclusive, old.kind, old.owner},
                       0));
    }
    return if_any(found);
}

static status widen(const struct handle *handle, uint64_t reach, struct claim *claim)
{
    struct call *call = call_of(handle);
    uint64_t from;
    uint64_t to;

    TRY(DB_ROW(call->db,
               SQL("SELECT coalesce(max(stop) FILTER (WHERE start < ?7), 0),"
                   " coalesce(min(start) FILTER (WHERE stop > ?6), ?8) FROM claim WHERE" RIVALS
                   " AND (owner <> 2 OR heard > ?9)",
                   RIVAL_VALUES(handle, *claim), VAL(OFFSET_END), VAL(call->now - WAITER_SILENCE)),
               INTO(from), INTO(to)));
    if (reach == OFFSET_END)
        claim->from = MIN(claim->from, from);
    claim->to = MAX(claim->to, MIN(to, claim->to + reach));
    return OK;
}

/*
 * Without a queue, a busy holder would take its lease again before the next one had asked. A handle
 * passes only those who are waiting for what it has pinned.
 */
static status is_blocked(const struct handle *handle, struct claim range, int64_t queued_at,
                         bool *blocked)
{
    struct call *call = call_of(handle);
    struct claim obstacle;

    status found = claims_find_obstacle(handle, range, &obstacle);
    *blocked = found == OK;
    if (found != NOT_FOUND)
        return found;
    return db_exists(
        call->db,
        SQL("SELECT 1 FROM claim WHERE" IN_THE_WAY " AND owner = 2 AND called < ?8 AND heard > ?9"
            " AND NOT EXISTS (SELECT 1 FROM claim pin, claim wish"
            "  WHERE pin.lease = ?4 AND pin.kind = 0 AND pin.owner = 1 AND pin.broken = 0"
            "  AND wish.lease = claim.lease AND wish.kind = 0 AND wish.owner = 2"
            "  AND pin.start < wish.stop AND pin.stop > wish.start"
            "  AND pin.exclusive + wish.exclusive > 0)",
            RIVAL_VALUES(handle, range), VAL(queued_at), VAL(call->now - WAITER_SILENCE)),
        blocked);
}

status claims_lease(const struct handle *handle, const struct claim *ranges, size_t count,
                    uint64_t reach, bool *granted)
{
    struct call *call = call_of(handle);
    int64_t queued_at;
    uint64_t broken;

    TRY(DB_ROW(call->db,
               SQL("SELECT coalesce(min(called) FILTER (WHERE owner = 2), ?2),"
                   " count(*) FILTER (WHERE broken = 1)"
                   " FROM claim WHERE lease = ?1 AND kind = 0",
                   VAL_RAW(handle->lease.id), VAL(call->now + 1)),
               INTO(queued_at), INTO(broken)));
    TRY(claims_give(call, &handle->lease.id, LEASE_AWAITED, true));

    /* What was written under a broken lease must fail before a new one could cover it. */
    *granted = broken == 0;
    for (size_t i = 0; i < count && broken == 0; i++) {
        bool blocked;
        TRY(is_blocked(handle, ranges[i], queued_at, &blocked));
        *granted &= !blocked;
    }
    for (size_t i = 0; i < count && broken == 0; i++) {
        struct claim claim = ranges[i];
        if (*granted && claim.owner == LEASE_CACHED)
            TRY(widen(handle, reach, &claim));
        claim.owner = *granted ? claim.owner : LEASE_AWAITED;
        TRY(join(handle, claim, *granted ? 0 : queued_at));
    }
    return OK;
}

status claims_give(struct call *call, const struct id *lease, enum lease_owner owner, bool all)
{
    return db_run(
        call->db,
        SQL("DELETE FROM claim WHERE lease = ?1 AND kind = 0 AND owner = ?2 AND called >= ?3",
            VAL_RAW(*lease), VAL((int)owner), VAL(all ? 0 : 1)));
}

status claims_require(const struct handle *handle, uint64_t from, uint64_t to)
{
    struct call *call = call_of(handle);

    while (from < to)
        TRY(OR_ELSE(DB_ROW(call->db,
                           SQL("SELECT stop FROM claim WHERE lease = ?1 AND kind = 0 AND owner <> 2"
                               " AND exclusive = 1 AND start <= ?2 AND stop > ?2 AND NOT EXISTS"
                               " (SELECT 1 FROM claim WHERE lease = ?1 AND broken = 1 AND "
                               "(exclusive = 1 OR kind > 0))",
                               VAL_RAW(handle->lease.id), VAL(from)),
                           INTO(from)),
                    CONFLICT, "this client has lost its lease on %s, so its changes are not stored",
                    call->object));
    return OK;
}

status claims_make_way(struct call *call, uint64_t version, uint64_t size)
{
#define ON_THE_TAIL " version = ?1 AND kind = 0 AND owner <> 2 AND broken = 0 AND stop > ?2"
    bool changing;

    TRY(db_exists(
        call->db,
        SQL("SELECT 1 FROM claim WHERE" ON_THE_TAIL " AND exclusive = 1", VAL(version), VAL(size)),
        &changing));
    if (changing)
        return fail(CONFLICT, "%s is being changed in place by another client", call->object);
    return db_run(call->db, SQL("UPDATE claim SET called = ?3, heard = ?3 WHERE" ON_THE_TAIL
                                " AND called = 0",
                                VAL(version), VAL(size), VAL(call->now)));
#undef ON_THE_TAIL
}

status claims_put(struct call *call, const struct id *lease)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT start, stop, exclusive, owner, called, broken FROM claim"
                              " WHERE lease = ?1 AND kind = 0 AND owner <> 2 ORDER BY start",
                              VAL_RAW(*lease)));
    json_t *held = message_array(call->reply, "held");
    struct claim claim;
    int64_t since;
    bool broken;
    bool called = false;
    bool lost = false;

    while (ROWS_NEXT(&rows, INTO(claim.from), INTO(claim.to), INTO(claim.exclusive),
                     INTO(claim.owner), INTO(since), INTO(broken))) {
        called |= since > 0 && claim.owner == LEASE_CACHED;
        lost |= broken && claim.owner == LEASE_PINNED;
        if (!broken)
            TRY(MESSAGE_APPEND(held, {"from", VAL(claim.from)}, {"to", VAL(claim.to)},
                               {"exclusive", VAL(claim.exclusive)}));
    }
    TRY(rows.result);
    return MESSAGE_PUT(call->reply, {"called", VAL(called)}, {"lost", VAL(lost)});
}
