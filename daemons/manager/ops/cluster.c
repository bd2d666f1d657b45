/* The cluster as its administrator sees it: disk servers, health and dead space. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/presence.h"
#include "daemons/manager/transfer/reclaim.h"

status op_disk_add(struct call *call)
{
    char name[NAME_SIZE];
    char domain[NAME_SIZE];
    struct public_key key;
    bool known;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)}));
    TEXT_COPY(domain, name);
    TRY(MESSAGE_GET(call->request, {"domain", INTO_TEXT(domain), OPTIONAL}));
    TRY(name_check("disk server", name));
    TRY(name_check("failure domain", domain));
    TEXT_COPY(call->object, name);
    call_detail(call, "%s, in %s", public_key_word(&key).text, domain);

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM disk WHERE name = ?1 AND key = ?2 AND domain = ?3", VAL(name),
                      VAL_RAW(key.sign), VAL(domain)),
                  &known));
    if (known)
        return OK;
    status added = db_run(call->db, SQL("INSERT INTO disk VALUES (?1, ?2, ?3, '')", VAL(name),
                                        VAL_RAW(key.sign), VAL(domain)));
    return added == CONFLICT ? fail(CONFLICT, "a disk server has that name or key already") : added;
}

static status put_disks(struct call *call, bool *all_up)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name, domain, address FROM disk"
                                             " ORDER BY length(name), name"));
    json_t *disks = message_array(call->reply, "disks");
    struct presence disk;

    *all_up = true;
    while (
        ROWS_NEXT(&rows, INTO_TEXT(disk.name), INTO_TEXT(disk.domain), INTO_TEXT(disk.address))) {
        const struct presence *up = presence_find(call->manager, disk.name);
        disk.used_bytes = up ? up->used_bytes : 0;
        disk.free_bytes = up ? up->free_bytes : 0;
        if (!up)
            TRY(DB_ROW(
                call->db,
                SQL("SELECT coalesce(sum(length), 0) FROM shard WHERE disk = ?1", VAL(disk.name)),
                INTO(disk.used_bytes)));
        *all_up &= up != NULL;
        TRY(MESSAGE_APPEND(disks, {"name", VAL(disk.name)}, {"state", VAL(up ? "up" : "down")},
                           {"address", VAL(disk.address)}, {"domain", VAL(disk.domain)},
                           {"used_bytes", VAL(disk.used_bytes)},
                           {"free_bytes", VAL(disk.free_bytes)}));
    }
    return rows.result;
}

struct health {
    uint64_t segments, degraded, damaged;
};

/* Rows come lane by lane, so each group is judged at its last lane and each segment at its own. */
static status count_segments(struct call *call, struct health *health)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT data_lanes, parity_lanes, group_count, lane, disk"
                              " FROM segment JOIN shard ON shard.segment = segment.id"
                              " WHERE stored = 1 ORDER BY segment.id, lane"));
    struct shape shape;
    uint8_t lane;
    char disk[NAME_SIZE];
    unsigned missing = 0;
    unsigned worst = 0;

    while (ROWS_NEXT(&rows, INTO(shape.layout.data), INTO(shape.layout.parity), INTO(shape.groups),
                     INTO(lane), INTO_TEXT(disk))) {
        missing += presence_find(call->manager, disk) == NULL;
        worst = MAX(worst, missing);
        if ((lane + 1U) % layout_width(shape.layout) == 0)
            missing = 0;
        if (lane + 1U < shape_lanes(shape))
            continue;
        health->segments++;
        health->damaged += worst > shape.layout.parity;
        health->degraded += worst > 0 && worst <= shape.layout.parity;
        worst = 0;
    }
    return rows.result;
}

status op_cluster_status(struct call *call)
{
    struct health health = {0};
    bool all_up;

    TRY(put_disks(call, &all_up));
    TRY(count_segments(call, &health));
    const char *word = health.damaged > 0               ? "damaged"
                       : health.degraded > 0 || !all_up ? "degraded"
                                                        : "ok";
    return MESSAGE_PUT(call->reply, {"health", VAL(word)}, {"segments", VAL(health.segments)},
                       {"degraded_segments", VAL(health.degraded)},
                       {"damaged_segments", VAL(health.damaged)});
}

status op_cluster_gc(struct call *call)
{
    uint64_t pending;
    TRY(reclaim_some(call));
    TRY(reclaim_pending(call, &pending));
    return MESSAGE_PUT(call->reply, {"pending", VAL(pending)});
}
