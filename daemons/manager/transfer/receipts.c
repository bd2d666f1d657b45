/* Checking receipts lane by lane, and each group against its quorum. */
#include "daemons/manager/transfer/receipts.h"

#include "daemons/manager/core/presence.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/work/chores.h"

/* Records one lane. Without a receipt it lies nowhere, and whatever its server got is deleted. */
static status take_lane(struct call *call, struct segment *segment, unsigned lane,
                        const json_t *message, const struct digest *index, uint32_t index_length,
                        bool *durable)
{
    struct receipt receipt = {call->manager->keyring->root.sign,
                              .shard = {segment->id, (uint8_t)lane}, .index = *index};
    struct signature signature;

    TRY(MESSAGE_GET(message, {"length", INTO(receipt.length)}));
    if (receipt.length > segment->lengths[lane])
        return fail(INVALID, "a lane is longer than its segment allows");
    segment->lengths[lane] = receipt.length;

    /* A server that was removed meanwhile counts as one that failed. */
    *durable = json_object_get(message, "receipt") && *segment->disks[lane];
    if (*durable) {
        TRY(MESSAGE_GET(message, {"receipt", INTO_RAW(signature)}));
        TRY(if_any(DB_ROW(call->db,
                          SQL("SELECT key FROM disk WHERE name = ?1", VAL(segment->disks[lane])),
                          INTO_RAW(receipt.server))));
        if (!receipt_holds(&receipt, &signature))
            return fail(DENIED, "the receipt for lane %u is false", lane);
        presence_add_use(call->manager, segment->disks[lane], segment->tenant, receipt.length);
    } else if (*segment->disks[lane]) {
        TRY(revocation_add(call, &segment->id));
        TRY(segment_doom_shard(call->db, segment, lane));
    }
    return db_run(
        call->db,
        SQL("UPDATE shard SET disk = ?3, length = ?4, index_digest = ?5, index_length = ?6"
            " WHERE segment = ?1 AND lane = ?2",
            VAL_RAW(segment->id), VAL(lane), VAL(*durable ? segment->disks[lane] : ""),
            VAL(receipt.length), VAL_RAW(*index), VAL(index_length)));
}

static status take_group(struct call *call, struct segment *segment, unsigned group,
                         const json_t *message)
{
    struct layout layout = segment->shape.layout;
    unsigned first = group * layout_width(layout);
    unsigned durable_count = 0;
    uint32_t longest = 0;
    struct digest index;
    uint32_t index_length;
    json_t *lanes;

    TRY(MESSAGE_GET(message, {"index", INTO_RAW(index)}, {"index_length", INTO(index_length)}));
    if (index_length == 0 || index_length > DISK_BODY_MAX)
        return fail(INVALID, "an index has 1 to %d bytes", DISK_BODY_MAX);
    TRY(message_list(message, "lanes", layout_width(layout), &lanes));
    for (unsigned i = 0; i < layout_width(layout); i++) {
        bool durable;
        TRY(take_lane(call, segment, first + i, json_array_get(lanes, i), &index, index_length,
                      &durable));
        durable_count += durable;
        if (i < layout.data)
            longest = MAX(longest, segment->lengths[first + i]);
        else if (segment->lengths[first + i] != longest)
            return fail(INVALID, "a parity lane is not as long as the longest data lane");
    }
    if (durable_count < layout_quorum(layout))
        return fail(UNAVAILABLE, "a group has %u durable lanes and needs %u", durable_count,
                    layout_quorum(layout));
    return OK;
}

status receipts_take(struct call *call, struct segment *segment, const json_t *message)
{
    uint64_t survey;
    uint64_t upheaval;
    bool incomplete;
    json_t *groups;

    TRY(message_list(message, "groups", segment->shape.groups, &groups));
    for (unsigned group = 0; group < segment->shape.groups; group++)
        TRY(take_group(call, segment, group, json_array_get(groups, group)));
    TRY(db_counter(call->db, "survey", &survey));
    TRY(db_run(call->db, SQL("UPDATE shard SET seen = ?2 WHERE segment = ?1", VAL_RAW(segment->id),
                             VAL(survey))));
    TRY(revocation_horizon(call, &segment->writable_until));
    TRY(db_run(call->db, SQL("UPDATE segment SET stored = 1, writable_until = ?2 WHERE id = ?1",
                             VAL_RAW(segment->id), VAL(segment->writable_until))));

    /* A server may have restarted, or a policy changed, since the segment was placed. */
    TRY(db_counter(call->db, "upheaval", &upheaval));
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM shard LEFT JOIN disk ON name = disk WHERE segment = ?1 AND "
                      "coalesce(leaving, 1) > 0",
                      VAL_RAW(segment->id)),
                  &incomplete));
    if (upheaval != segment->upheaval)
        return chore_add(call, &segment->id, CHORE_VERIFY);
    return incomplete ? chore_add(call, &segment->id, CHORE_LOOK) : OK;
}
