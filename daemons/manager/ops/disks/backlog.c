/* What is left to do: in the whole cluster, for one disk server, or for one data set's layout. */
#include "daemons/manager/core/presence.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/work/chores.h"

/* The server "" and the data set of zeros stand for all. */
struct scope {
    const char *disk;
    struct id set;
};

#define CHORES_IN_SCOPE                                                                      \
    " FROM chore WHERE"                                                                      \
    " (?2 = '' OR EXISTS (SELECT 1 FROM shard WHERE segment = chore.segment AND disk = ?2))" \
    " AND (?3 = ?4 OR EXISTS (SELECT 1 FROM segment s JOIN dataset d ON d.id = s.dataset"    \
    "  WHERE s.id = chore.segment AND d.id = ?3"                                             \
    "  AND (d.data_lanes, d.parity_lanes) <> (s.data_lanes, s.parity_lanes)))"

static status put_chores(struct call *call, struct scope scope)
{
    static const struct id all;
    char why[ERROR_TEXT_SIZE] = "";
    uint8_t code = OK;
    uint64_t chores;
    uint64_t stuck;

    TRY(DB_ROW(call->db,
               SQL("SELECT count(*), count(*) FILTER (WHERE tries >= ?1)" CHORES_IN_SCOPE,
                   VAL((int)CHORE_TRIES_STUCK), VAL(scope.disk), VAL_RAW(scope.set), VAL_RAW(all)),
               INTO(chores), INTO(stuck)));
    if (stuck > 0)
        TRY(DB_ROW(
            call->db,
            SQL("SELECT code, why" CHORES_IN_SCOPE " AND tries >= ?1 ORDER BY code DESC LIMIT 1",
                VAL((int)CHORE_TRIES_STUCK), VAL(scope.disk), VAL_RAW(scope.set), VAL_RAW(all)),
            INTO(code), INTO_PATH(why)));
    return MESSAGE_PUT(call->reply, {"chores", VAL(chores - stuck)}, {"stuck", VAL(stuck)},
                       {"stuck_code", VAL(code)}, {"stuck_why", VAL_PATH(why)});
}

/* Only what can be waited for counts: not what is owed by a server or a disk that is down. */
static status put_orders(struct call *call, const char *disk)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT name, survey > 0, (SELECT count(*) FROM deletion WHERE disk = name)"
                      " FROM disk WHERE ?1 IN ('', name)",
                      VAL(disk)));
    char name[NAME_SIZE];
    bool surveying;
    uint64_t owed;
    uint64_t surveys = 0;
    uint64_t deletions = 0;
    uint64_t overdue = 0;

    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO(surveying), INTO(owed))) {
        const struct presence *up = presence_find(call->manager, name);
        surveys += up && surveying;
        *(up && up->failed_disks == 0 ? &deletions : &overdue) += owed;
    }
    TRY(rows.result);
    return MESSAGE_PUT(call->reply, {"surveys", VAL(surveys)}, {"deletions", VAL(deletions)},
                       {"overdue_deletions", VAL(overdue)});
}

status op_cluster_work(struct call *call)
{
    uint64_t tries_left;

    TRY(put_chores(call, (struct scope){""}));
    TRY(put_orders(call, ""));
    TRY(db_counter(call->db, "rebalancing", &tries_left));
    bool going = tries_left > REBALANCE_FAILED;
    bool failed = tries_left == REBALANCE_FAILED;
    return MESSAGE_PUT(call->reply, {"rebalancing", VAL(going)}, {"rebalance_failed", VAL(failed)});
}

status op_disk_work(struct call *call)
{
    char name[NAME_SIZE];
    uint64_t shards;
    bool leaving;

    TRY(disk_requested(call, name));
    TRY(DB_ROW(call->db,
               SQL("SELECT leaving > 0, (SELECT count(*) FROM shard WHERE disk = ?1)"
                   " + (SELECT count(*) FROM move WHERE disk = ?1) FROM disk WHERE name = ?1",
                   VAL(name)),
               INTO(leaving), INTO(shards)));
    TRY(put_chores(call, (struct scope){name}));
    TRY(put_orders(call, name));
    bool up = presence_find(call->manager, name) != NULL;
    return MESSAGE_PUT(call->reply, {"up", VAL(up)}, {"leaving", VAL(leaving)},
                       {"shards", VAL(shards)}, {"rebalancing", VAL((bool)false)});
}

status op_set_work(struct call *call)
{
    struct dataset set;

    TRY(restripe_requested(call, &set));
    TRY(put_chores(call, (struct scope){"", set.id}));
    return MESSAGE_PUT(call->reply, {"surveys", VAL(0)}, {"deletions", VAL(0)},
                       {"rebalancing", VAL((bool)false)});
}
