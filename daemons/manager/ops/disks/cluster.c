/* The cluster as its administrator sees it: its disk servers, and the health of what they hold. */
#include "common/base/text.h"
#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/peers/seat.h"
#include "daemons/manager/work/chores.h"

enum { NAMES_SHOWN = 100 };

static status put_labels(struct call *call, json_t *message, const char *disk)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT name, value, confirmed FROM label WHERE disk = ?1 ORDER BY name", VAL(disk)));
    json_t *labels = message_array(message, "labels");
    struct label label;
    bool confirmed;

    while (ROWS_NEXT(&rows, INTO_TEXT(label.name), INTO_TEXT(label.value), INTO(confirmed)))
        TRY(MESSAGE_APPEND(labels, {"name", VAL(label.name)}, {"value", VAL(label.value)},
                           {"confirmed", VAL(confirmed)}));
    return rows.result;
}

static status put_use(struct call *call, json_t *message, const char *name,
                      const struct presence *up)
{
    uint64_t shards;
    uint64_t bytes;
    uint64_t reserved;

    TRY(DB_ROW(call->db,
               SQL("SELECT count(*), coalesce(sum(length), 0), (SELECT coalesce(sum(rate), 0) FROM "
                   "booking WHERE disk = ?1)"
                   " FROM shard WHERE disk = ?1",
                   VAL(name)),
               INTO(shards), INTO(bytes), INTO(reserved)));
    TRY(MESSAGE_PUT(
        message, {"shards", VAL(shards)}, {"used_bytes", VAL(up ? up->used_bytes : bytes)},
        {"free_bytes", VAL(up ? up->free_bytes : 0)},
        {"failed_disks", VAL(up ? up->failed_disks : 0)}, {"reserved_rate", VAL(reserved)},
        {"journal_trouble", VAL_PATH(up ? up->journal_trouble : "")}));
    if (!up || !up->agreement)
        return OK;
    const struct terms *terms = &up->agreement->entries->terms;
    return MESSAGE_PUT(message, {"capacity", VAL(terms->capacity)}, {"rate", VAL(terms->rate)},
                       {"until", VAL(terms->until)});
}

static status put_disks(struct call *call, bool *all_well)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name, domain, address, leaving, altered, "
                                             "unknown FROM disk ORDER BY length(name), name"));
    json_t *disks = message_array(call->reply, "disks");
    char name[NAME_SIZE];
    char domain[NAME_SIZE];
    char address[ADDRESS_SIZE];
    bool leaving;
    uint64_t altered;
    uint64_t unknown;

    *all_well = true;
    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO_TEXT(domain), INTO_TEXT(address), INTO(leaving),
                     INTO(altered), INTO(unknown))) {
        const struct presence *up = presence_find(call->manager, name);
        const char *state = !up ? "down" : leaving ? "draining" : "up";
        json_t *message = message_append(disks);
        *all_well &= up && up->failed_disks == 0;
        TRY(MESSAGE_PUT(message, {"name", VAL(name)}, {"state", VAL(state)},
                        {"address", VAL(address)}, {"domain", VAL(domain)},
                        {"altered_shards", VAL(altered)}, {"unknown_shards", VAL(unknown)}));
        TRY(put_use(call, message, name, up));
        TRY(put_labels(call, message, name));
    }
    return rows.result;
}

static status name_objects(struct call *call, const struct id *segment, json_t *names)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT DISTINCT d.tenant, d.name, path FROM segment s JOIN dataset d ON d.id = "
            "s.dataset"
            " JOIN entry ON entry.dataset = d.id WHERE s.id = ?1 AND version IN"
            " (SELECT version FROM run JOIN extent ON extent.run = run.id WHERE segment = ?1)",
            VAL_RAW(*segment)));
    struct object_name name;
    char text[OBJECT_NAME_SIZE];

    while (json_array_size(names) < NAMES_SHOWN &&
           ROWS_NEXT(&rows, INTO_TEXT(name.tenant), INTO_TEXT(name.set), INTO_PATH(name.path))) {
        json_auto_t *row = json_object();
        bool known = false;
        TRY(MESSAGE_PUT(
            row, {"name", VAL_PATH(object_name_format(text, name.tenant, name.set, name.path))}));
        for (size_t i = 0; i < json_array_size(names); i++)
            known |= json_equal(row, json_array_get(names, i));
        if (!known && json_array_append(names, row) != 0)
            return fail_memory();
    }
    return rows.result;
}

struct health {
    uint64_t segments, degraded, damaged;
    struct id last;
};

/* Rows come lane by lane, so each group is judged at its last lane and each segment at its own. */
static status count_page(struct call *call, struct health *health, struct id after, json_t *names)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT segment.id, data_lanes, parity_lanes, group_count, lane, disk, state,"
                      " EXISTS (SELECT 1 FROM chore WHERE chore.segment = segment.id AND code = ?1)"
                      " FROM segment JOIN shard ON shard.segment = segment.id"
                      " WHERE segment.id IN (SELECT id FROM segment WHERE stored = 1 AND id > ?2"
                      " ORDER BY id LIMIT 1024) ORDER BY segment.id, lane",
                      VAL((int)DAMAGED), VAL_RAW(after)));
    struct id id;
    struct shape shape;
    uint8_t lane;
    uint8_t state;
    char disk[NAME_SIZE];
    bool beyond_repair;
    unsigned missing = 0;
    unsigned worst = 0;

    while (ROWS_NEXT(&rows, INTO_RAW(id), INTO(shape.layout.data), INTO(shape.layout.parity),
                     INTO(shape.groups), INTO(lane), INTO_TEXT(disk), INTO(state),
                     INTO(beyond_repair))) {
        missing += state != SHARD_SOUND || presence_find(call->manager, disk) == NULL;
        worst = MAX(worst, missing);
        if ((lane + 1U) % layout_width(shape.layout) == 0)
            missing = 0;
        if (lane + 1U < shape_lanes(shape))
            continue;
        bool damaged = beyond_repair || worst > shape.layout.parity;
        health->segments++;
        health->last = id;
        health->damaged += damaged;
        health->degraded += !damaged && worst > 0;
        worst = 0;
        if (damaged && json_array_size(names) < NAMES_SHOWN)
            TRY(name_objects(call, &id, names));
    }
    return rows.result;
}

static status count_segments(struct call *call, struct health *health)
{
    json_t *names = message_array(call->reply, "damaged_objects");

    for (uint64_t before = 1; health->segments != before;) {
        before = health->segments;
        TRY(count_page(call, health, health->last, names));
    }
    return OK;
}

static status put_strays(struct call *call)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT segment, tenant, count(*), sum(length) FROM stray GROUP BY segment, tenant"
            " ORDER BY tenant, segment LIMIT ?1",
            VAL((int)NAMES_SHOWN)));
    json_t *segments = message_array(call->reply, "unknown_segments");
    struct id id;
    char tenant[NAME_SIZE];
    uint64_t shards;
    uint64_t bytes;

    while (ROWS_NEXT(&rows, INTO_RAW(id), INTO_TEXT(tenant), INTO(shards), INTO(bytes))) {
        struct id_text name = id_text(&id);
        TRY(MESSAGE_APPEND(segments, {"segment", VAL(name.text)}, {"tenant", VAL(tenant)},
                           {"shards", VAL(shards)}, {"bytes", VAL(bytes)}));
    }
    return rows.result;
}

/* The health is that of the disk servers, so these do not count towards it. */
static status put_archive_failures(struct call *call)
{
    uint64_t count;

    TRY(DB_ROW(call->db, SQL("SELECT count(*) FROM shelf WHERE wish > 0 AND code > 0"),
               INTO(count)));
    return MESSAGE_PUT(call->reply, {"archive_failures", VAL(count)});
}

status op_cluster_status(struct call *call)
{
    struct health health = {0};
    bool all_well;

    TRY(put_disks(call, &all_well));
    TRY(count_segments(call, &health));
    TRY(op_cluster_work(call));
    TRY(put_strays(call));
    TRY(put_archive_failures(call));
    TRY(seats_put_status(call));
    TRY(keepers_put_status(call));
    all_well &= !call->behind && (health.segments == 0 || keepers_count(call->manager, 0) > 0);
    bool stuck = json_integer_value(json_object_get(call->reply, "stuck")) > 0;
    const char *word = health.damaged > 0                          ? "damaged"
                       : health.degraded > 0 || stuck || !all_well ? "degraded"
                                                                   : "ok";
    return MESSAGE_PUT(call->reply, {"health", VAL(word)}, {"segments", VAL(health.segments)},
                       {"degraded_segments", VAL(health.degraded)},
                       {"damaged_segments", VAL(health.damaged)});
}
