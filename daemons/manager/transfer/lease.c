/* The life of leases, and the quota that they reserve. */
#include "daemons/manager/transfer/lease.h"

#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/transfer/reclaim.h"

#include <errno.h>

enum {
    LEASES_MAX = 4096,
    AFTER_DISCONNECT = 10 * SECOND,
    AFTER_RESTART = MINUTE,
    PARKED_FOR = 60 * MINUTE,
    BUSY_FOR = 2 * SECOND
};

status lease_begin(struct call *call, struct lease *lease)
{
    const struct session *session = call->session;
    uint64_t count = 0;
    struct id attempt;

    /* If the reply to an earlier try was lost, its lease would hold on for the whole session. */
    TRY(MESSAGE_GET(call->request, {"attempt", INTO_RAW(attempt)}));
    status repeated = DB_ROW(call->db,
                             SQL("SELECT id FROM lease WHERE holder = ?1 AND attempt = ?2",
                                 VAL_RAW(session->holder), VAL_RAW(attempt)),
                             INTO_RAW(lease->id));
    TRY(repeated == OK ? lease_end(call, &lease->id) : if_any(repeated));

    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM lease WHERE holder = ?1", VAL_RAW(session->holder)),
               INTO(count)));
    if (count >= LEASES_MAX)
        return fail(OVER_LIMIT, "a session can have at most %d transfers open", LEASES_MAX);

    call->manager->users_busy_until = clock_steady() + BUSY_FOR;
    lease->id = random_id();
    lease->epoch = lease->set.epoch;
    lease->reserved = lease->allocated = lease->commits = 0;
    return db_run(
        call->db,
        SQL("INSERT INTO lease VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, 0, 0, 0, ?10, 0)",
            VAL_RAW(lease->id), VAL_RAW(session->holder), VAL(session->principal),
            VAL_RAW(lease->set.id), VAL(lease->set.tenant), VAL_PATH(lease->path),
            VAL(lease->writes), VAL(lease->epoch), VAL(NEVER), VAL_RAW(attempt)));
}

status lease_requested(struct call *call, struct lease *lease)
{
    struct id id;

    TRY(MESSAGE_GET(call->request, {"lease", INTO_RAW(id)}));
    return lease_load(call, &id, lease);
}

status lease_load(struct call *call, const struct id *id, struct lease *lease)
{
    lease->id = *id;
    return OR_ELSE(DB_ROW(call->db,
                          SQL("SELECT dataset, path, writes, epoch, reserved, allocated, commits, "
                              "block_size FROM lease"
                              " WHERE id = ?1 AND holder = ?2 AND principal = ?3",
                              VAL_RAW(lease->id), VAL_RAW(call->session->holder),
                              VAL(call->session->principal)),
                          INTO_RAW(lease->set.id), INTO_PATH(lease->path), INTO(lease->writes),
                          INTO(lease->epoch), INTO(lease->reserved), INTO(lease->allocated),
                          INTO(lease->commits), INTO(lease->block_size)),
                   UNAVAILABLE,
                   "the manager does not know this transfer, or has given it up: start it again");
}

status lease_authorised(struct call *call, struct lease *lease, struct access *access)
{
    TRY(lease_requested(call, lease));
    TRY(dataset_load(call, &lease->set.id, &lease->set));
    call_is_about(call, &lease->set, lease->path);
    TRY(access_open(access, call, &lease->set));
    if (lease->writes)
        return access_require(access, RIGHT_WRITE, lease->path);

    /* A handle goes on seeing changes, so it answers to the latest name of its object. */
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT coalesce((SELECT path FROM entry INDEXED BY entry_by_version"
            "  WHERE pin.revision = ?3 AND dataset = ?2 AND version = pin.version),"
            " (SELECT path FROM retired WHERE pin.revision = ?3 AND version = pin.version), path),"
            " path FROM pin WHERE lease = ?1",
            VAL_RAW(lease->id), VAL_RAW(lease->set.id), VAL(REVISION_LATEST)));
    char path[PATH_SIZE];
    char named[PATH_SIZE];
    while (ROWS_NEXT(&rows, INTO_PATH(path), INTO_PATH(named)))
        TRY(access_require_moved(access, RIGHT_READ, path, named));
    return rows.result;
}

status tenant_usage(struct db *db, const char *tenant, uint64_t *used, int64_t *quota)
{
    return DB_ROW(
        db,
        SQL("SELECT used + (SELECT coalesce(sum(reserved), 0) FROM lease WHERE tenant = ?1),"
            " quota FROM tenant WHERE name = ?1",
            VAL(tenant)),
        INTO(*used), INTO(*quota));
}

status lease_save(struct call *call, const struct lease *lease)
{
    return db_run(call->db, SQL("UPDATE lease SET reserved = ?2, allocated = ?3, commits = ?4, "
                                "block_size = ?5 WHERE id = ?1",
                                VAL_RAW(lease->id), VAL(lease->reserved), VAL(lease->allocated),
                                VAL(lease->commits), VAL(lease->block_size)));
}

/* Parked writes do not count as used, so they may only lie in the free part of the quota. */
static status evict_parked(struct call *call, const struct lease *lease, uint64_t left)
{
    for (;;) {
        struct id oldest;
        status found =
            DB_ROW(call->db,
                   SQL("WITH parked AS (SELECT id, allocated, expires FROM resumable"
                       "  JOIN lease ON lease = id WHERE parked = 1 AND tenant = ?1)"
                       " SELECT id FROM parked"
                       " WHERE (SELECT sum(allocated) FROM parked) > ?2 ORDER BY expires LIMIT 1",
                       VAL(lease->set.tenant), VAL(left)),
                   INTO_RAW(oldest));
        if (found != OK)
            return if_any(found);
        TRY(lease_end(call, &oldest));
    }
}

status lease_reserve(struct call *call, struct lease *lease, uint64_t bytes)
{
    uint64_t used = 0;
    int64_t quota = 0;

    if (bytes > lease->reserved) {
        TRY(tenant_usage(call->db, lease->set.tenant, &used, &quota));
        /* Without a quota, sums must still stay within 64 bits. */
        uint64_t limit = quota >= 0 ? (uint64_t)quota : INT64_MAX;
        uint64_t left = limit - MIN(used, limit);
        if (bytes - lease->reserved > left)
            return fail_as(OVER_LIMIT, EDQUOT,
                           "%s more do not fit the quota of the tenant %s: %s of %s are free",
                           size_text(bytes - lease->reserved).text, lease->set.tenant,
                           size_text(left).text, size_text(limit).text);
        TRY(evict_parked(call, lease, left - (bytes - lease->reserved)));
        lease->reserved = bytes;
    }
    return lease_save(call, lease);
}

status lease_end(struct call *call, const struct id *id)
{
    bool writes = false;
    bool booked;

    /* Its tokens would go on claiming a rate that is now another's to reserve. */
    TRY(db_exists(call->db, SQL("SELECT 1 FROM booking WHERE lease = ?1", VAL_RAW(*id)), &booked));
    if (booked)
        TRY(revocation_add(call, id));
    TRY(db_run(call->db, SQL(RETIRE_NAMELESS " FROM draft WHERE lease = ?1", VAL_RAW(*id))));
    TRY(if_any(DB_ROW(call->db,
                      SQL("DELETE FROM lease WHERE id = ?1 RETURNING writes", VAL_RAW(*id)),
                      INTO(writes))));
    if (writes)
        return reclaim_write(call, id);
    return db_run(call->db, SQL("DELETE FROM pin WHERE lease = ?1", VAL_RAW(*id)));
}

status lease_end_if_parked(struct call *call, const struct id *id)
{
    bool parked;
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM resumable WHERE lease = ?1 AND parked = 1", VAL_RAW(*id)),
                  &parked));
    return parked ? lease_end(call, id) : OK;
}

status lease_park(struct call *call, const struct id *id)
{
    struct id segment;
    status found = DB_ROW(call->db, SQL("UPDATE resumable SET parked = 1 WHERE lease = ?1 AND "
                                        "EXISTS (SELECT 1 FROM run WHERE write = ?1) RETURNING 1",
                                        VAL_RAW(*id)));
    if (found == NOT_FOUND)
        return lease_end(call, id);

    while (found == OK) {
        found = DB_ROW(call->db,
                       SQL("SELECT id FROM segment WHERE lease = ?1 AND stored = 0", VAL_RAW(*id)),
                       INTO_RAW(segment));
        if (found == OK)
            TRY(reclaim_segment(call, &segment));
    }
    TRY(if_any(found));
    return db_run(call->db, SQL("UPDATE lease SET holder = x'', expires = ?2, reserved = 0,"
                                " allocated = (SELECT coalesce(sum(bytes), 0) FROM segment WHERE "
                                "segment.lease = ?1) WHERE id = ?1",
                                VAL_RAW(*id), VAL(call->now + PARKED_FOR)));
}

static status set_expiry(struct call *call, int64_t expires)
{
    return db_run(call->db, SQL("UPDATE lease SET expires = ?2 WHERE holder = ?1 AND expires > 0",
                                VAL_RAW(call->session->holder), VAL(expires)));
}

status leases_attach(struct call *call)
{
    return set_expiry(call, NEVER);
}

status leases_detach(struct call *call)
{
    bool latest;

    TRY(db_exists(call->db,
                  SQL("DELETE FROM login WHERE holder = ?1 AND session = ?2 RETURNING 1",
                      VAL_RAW(call->session->holder), VAL_RAW(call->session->id)),
                  &latest));
    return latest ? set_expiry(call, call->now + AFTER_DISCONNECT) : OK;
}

status leases_await_holders(struct call *call)
{
    TRY(db_run(call->db, SQL("DELETE FROM login WHERE run NOT IN (SELECT run FROM seat)")));
    TRY(db_run(call->db,
               SQL("UPDATE claim SET called = ?1, heard = ?1 WHERE called > 0", VAL(call->now))));
    return db_run(call->db,
                  SQL("UPDATE lease SET expires = ?1 WHERE length(holder) > 0 AND expires > 0"
                      " AND holder NOT IN (SELECT holder FROM login)",
                      VAL(call->now + AFTER_RESTART)));
}
