/* The requests for leases on ranges, and for advisory locks. */
#include "common/system/clock.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/transfer/claims.h"

static status read_range(const json_t *message, struct claim *range)
{
    TRY(MESSAGE_GET(message, {"from", INTO(range->from)}, {"to", INTO(range->to)}));
    return range->from < range->to ? OK : fail(INVALID, "a range has at least one byte");
}

status op_range_take(struct call *call)
{
    struct claim ranges[GROUP_RANGES_MAX];
    struct handle handle;
    uint64_t reach;
    bool pinned;
    bool granted;
    json_t *list;

    TRY(handle_requested(call, &handle));
    TRY(MESSAGE_GET(call->request, {"reach", INTO(reach)}, {"pinned", INTO(pinned)}));
    TRY(message_list(call->request, "ranges", GROUP_RANGES_MAX, &list));
    if (json_array_size(list) == 0)
        return fail(INVALID, "a group has at least one range");
    for (size_t i = 0; i < json_array_size(list); i++) {
        ranges[i] = (struct claim){.owner = pinned ? LEASE_PINNED : LEASE_CACHED};
        TRY(read_range(json_array_get(list, i), &ranges[i]));
        TRY(MESSAGE_GET(json_array_get(list, i), {"exclusive", INTO(ranges[i].exclusive)}));
        TRY(ranges[i].exclusive ? handle_require_change(&handle)
                                : handle_require(&handle, RIGHT_READ));
    }
    TRY(claims_lease(&handle, ranges, json_array_size(list), reach, &granted));
    TRY(MESSAGE_PUT(call->reply, {"granted", VAL(granted)}));
    return handle_put_state(&handle);
}

status op_range_give(struct call *call)
{
    struct lease lease;
    bool pinned;
    bool all;

    TRY(lease_requested(call, &lease));
    TRY(MESSAGE_GET(call->request, {"pinned", INTO(pinned)}, {"all", INTO(all)}));
    TRY(claims_give(call, &lease.id, pinned ? LEASE_PINNED : LEASE_CACHED, all));
    return claims_put(call, &lease.id);
}

#define CALLED " called > 0 AND lease IN (SELECT id FROM lease WHERE holder = ?1)"
#define GRANTED " AND (kind > 0 OR owner <> 2)"

/* A holder that has lost the right to a claim counts as silent, so that the claim can be broken. */
static status hear_handle(struct call *call, const struct id *id)
{
    struct handle handle;
    status loaded = handle_load(call, id, &handle);

    if (loaded != OK)
        return loaded == DENIED ? OK : if_any(loaded);
    if (handle_require_use(&handle) != OK)
        return OK;
    return db_run(call->db,
                  SQL("UPDATE claim SET heard = ?2 WHERE lease = ?1 AND called > 0" GRANTED
                      " AND (kind > 0 OR exclusive = 0 OR ?3 = 1)",
                      VAL_RAW(*id), VAL(call->now),
                      VAL((int)(handle_require_change(&handle) == OK))));
}

static status hear_holder(struct call *call)
{
    struct id lease = {0};
    status found;

    while ((found = DB_ROW(
                call->db,
                SQL("SELECT lease FROM claim WHERE" CALLED GRANTED
                    " AND broken = 0 AND heard < ?2 AND lease > ?3 ORDER BY lease LIMIT 1",
                    VAL_RAW(call->session->holder), VAL(call->now - SECOND / 4), VAL_RAW(lease)),
                INTO_RAW(lease))) == OK)
        TRY(hear_handle(call, &lease));
    return if_any(found);
}

/* Also the holder's sign of life. */
status op_range_poll(struct call *call)
{
    struct value holder = VAL_RAW(call->session->holder);
    json_t *called = message_array(call->reply, "called");
    struct id lease;

    TRY(hear_holder(call));
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT DISTINCT lease FROM claim WHERE" CALLED
                                             " AND kind = 0 AND (owner = 0 OR broken = 1)",
                                             holder));
    while (ROWS_NEXT(&rows, INTO_RAW(lease)))
        TRY(MESSAGE_APPEND(called, {"lease", VAL_RAW(lease)}));
    return rows.result;
}

status op_lock_set(struct call *call)
{
    struct handle handle;
    struct claim lock;
    struct claim obstacle;
    uint8_t mode;
    bool trial;

    TRY(handle_requested(call, &handle));
    TRY(read_range(call->request, &lock));
    TRY(MESSAGE_GET(call->request, {"kind", INTO(lock.kind)}, {"owner", INTO(lock.owner)},
                    {"mode", INTO(mode)}, {"trial", INTO(trial)}));
    if (lock.kind < LOCK_OF_RANGES || lock.kind > LOCK_OF_FILES || mode > LOCK_EXCLUSIVE)
        return fail(INVALID, "there is no such lock");
    /* The rest of a split lock counts as heard from, so one who has lost the right gives up all. */
    if (mode == LOCK_NONE && handle_require_use(&handle) != OK) {
        lock.from = 0;
        lock.to = OFFSET_END;
    }
    if (mode == LOCK_NONE)
        return claims_unlock(&handle, lock);
    TRY(handle_require_use(&handle));

    lock.exclusive = mode == LOCK_EXCLUSIVE;
    status found = claims_find_obstacle(&handle, lock, &obstacle);
    if (found == OK)
        return MESSAGE_PUT(call->reply, {"from", VAL(obstacle.from)}, {"to", VAL(obstacle.to)},
                           {"mode", VAL(obstacle.exclusive ? LOCK_EXCLUSIVE : LOCK_SHARED)});
    if (found != NOT_FOUND || trial)
        return if_any(found);
    TRY(claims_unlock(&handle, lock));
    return claims_add(&handle, lock);
}
