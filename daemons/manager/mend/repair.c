/* Verifying a segment, writing lanes anew, and recording both. */
#include "common/base/text.h"
#include "common/log/log.h"
#include "daemons/manager/mend/group.h"

static status verify_group(struct work *work, unsigned first)
{
    AUTO(group_close) struct group_reader *reader = NULL;

    TRY(group_open(work, first, 0, true, &reader));
    for (bool more = true; more;)
        TRY(group_next(reader, &more));
    return OK;
}

/* One group's trouble does not keep the others from their turn. */
static status each_group(struct work *work, status (*act)(struct work *work, unsigned first))
{
    struct shape shape = work->segment.shape;
    struct error first_failure = {OK};

    for (unsigned first = 0; first < shape_lanes(shape) && !work->mender->stopping;
         first += layout_width(shape.layout))
        error_keep(&first_failure, act(work, first));
    return work->mender->stopping ? fail(INTERRUPTED, "interrupted") : error_raise(&first_failure);
}

status verify_segment(struct work *work)
{
    return each_group(work, verify_group);
}

/* The new shards of one group. A lane that fails drops out, and the others go on. */
struct writing {
    struct work *work;
    struct group_reader *reader;
    uint32_t alive; /* by the segment's lane numbers */
    struct error failure;
    struct errand errand;
};

static struct request request_for(const struct writing *writing, enum disk_op op, unsigned lane)
{
    struct plan *plan = writing->work->destinations;
    return (struct request){
        {op, .shard = {plan->segments->id, (uint8_t)lane}}, plan, plan->segments->servers[lane]};
}

static status dispatch_errand(struct writing *writing)
{
    return errand_start(&writing->work->mender->engine, 1, &writing->errand);
}

static bool receipt_is_true(const struct work *work, const struct request *seal)
{
    unsigned lane = seal->message.shard.lane;
    struct receipt receipt = {work->mender->renewer.manager, seal->server->key, seal->message.shard,
                              work->segment.lengths[lane], work->segment.indexes[lane]};
    return receipt_holds(&receipt, &seal->receipt);
}

static status collect(struct writing *writing)
{
    struct errand *errand = &writing->errand;

    TRY(errand_wait(errand, &writing->work->mender->stopping));
    status failure = error_raise(&errand->first_failure);
    error_keep(&writing->failure, failure == OK || failure == OVER_LIMIT ? failure : UNAVAILABLE);
    for (const struct errand_step *step = errand->steps; step < errand->steps + errand->count;
         step++) {
        uint32_t bit = 1U << step->request.message.shard.lane;
        if (step->result != OK)
            writing->alive &= ~bit;
        else if (step->request.message.op == DISK_SEAL &&
                 receipt_is_true(writing->work, &step->request))
            writing->work->written |= bit;
        else if (step->request.message.op == DISK_SEAL)
            error_keep(&writing->failure,
                       fail(UNAVAILABLE, "%s: its receipt is false", step->request.server->name));
    }
    errand_reset(errand);
    return writing->alive != 0 ? OK : error_raise(&writing->failure);
}

static status send_batch(struct writing *writing)
{
    const struct group_reader *reader = writing->reader;

    for (unsigned i = 0; i < layout_width(writing->work->segment.shape.layout); i++) {
        uint32_t length = writing->alive >> (reader->first + i) & 1 ? group_length(reader, i) : 0;
        for (uint32_t within = 0; within < length; within += CELL_SIZE) {
            struct request request = request_for(writing, DISK_WRITE, reader->first + i);
            request.message.offset = reader->offset + within;
            request.message.length = MIN(length - within, (uint32_t)CELL_SIZE);
            request.chunk = reader->chunks[i];
            request.body = request.chunk->data + within;
            TRY(errand_add(&writing->errand, &request));
        }
    }
    return dispatch_errand(writing);
}

static status send_seals(struct writing *writing)
{
    writing->work->sealing |= writing->alive;
    for (unsigned lane = 0; lane < LANES_MAX; lane++) {
        if (!(writing->alive >> lane & 1))
            continue;
        struct request request = request_for(writing, DISK_SEAL, lane);
        request.message.offset = writing->work->segment.lengths[lane];
        request.message.length = writing->reader->index_length;
        request.message.shape = writing->work->segment.shape;
        request.chunk = writing->reader->index;
        request.body = request.chunk->data;
        TRY(errand_add(&writing->errand, &request));
    }
    return dispatch_errand(writing);
}

/* Drafts that were left would stand in the way of the next try. */
static void writing_end(struct writing **ended)
{
    struct writing *writing = TAKE(*ended);
    if (!writing)
        return;

    errand_reset(&writing->errand);
    for (unsigned lane = 0; lane < LANES_MAX; lane++) {
        struct request abandon = request_for(writing, DISK_ABANDON, lane);
        if (abandon.server && !(writing->work->written >> lane & 1))
            ignore(errand_add(&writing->errand, &abandon)); /* there is a step for every lane */
    }
    if (dispatch_errand(writing) == OK)
        ignore(errand_wait(&writing->errand, &writing->work->mender->stopping));
    errand_reset(&writing->errand);
    group_close(&writing->reader);
    free(writing);
}

static status repair_group(struct work *work, unsigned first)
{
    uint32_t wanted =
        work->moving >> first & ((1U << layout_width(work->segment.shape.layout)) - 1);
    if (wanted == 0)
        return OK;
    AUTO(writing_end) struct writing *writing = calloc(1, sizeof *writing);
    if (!writing)
        return fail_memory();

    writing->work = work;
    writing->alive = wanted << first;
    TRY(group_open(work, first, wanted, false, &writing->reader));
    for (bool more = true; more;) {
        TRY(group_next(writing->reader, &more));
        TRY(collect(writing));
        TRY(more ? send_batch(writing) : send_seals(writing));
    }
    TRY(collect(writing));
    return error_raise(&writing->failure);
}

status repair_segment(struct work *work)
{
    return each_group(work, repair_group);
}

status moves_abandon(struct call *call)
{
    /* Unless the catalog has the lane there anyway, as after a repair in place that failed. */
    TRY(db_run(call->db, SQL("INSERT INTO deletion (disk, tenant, segment, lane) SELECT disk, "
                             "tenant, segment, lane FROM move "
                             "WHERE NOT EXISTS (SELECT 1 FROM shard s"
                             " WHERE s.segment = move.segment AND s.lane = move.lane AND s.disk = "
                             "move.disk) ON CONFLICT DO NOTHING")));
    return db_run(call->db, SQL("DELETE FROM move"));
}

static status record_finding(struct call *call, const struct work *work, unsigned lane)
{
    const struct segment *segment = &work->segment;
    int state = work->missing >> lane & 1 ? SHARD_MISSING : SHARD_DAMAGED;

    if ((work->altered >> lane & 1) && segment->states[lane] == SHARD_SOUND) { /* only once */
        log_event("%s returned altered bytes of segment %s", segment->disks[lane],
                  id_text(&segment->id).text);
        TRY(db_run(call->db, SQL("UPDATE disk SET altered = altered + 1 WHERE name = ?1",
                                 VAL(segment->disks[lane]))));
    }
    return db_run(call->db,
                  SQL("UPDATE shard SET state = ?4 WHERE segment = ?1 AND lane = ?2 AND disk = ?3",
                      VAL_RAW(segment->id), VAL(lane), VAL(segment->disks[lane]), VAL(state)));
}

status repair_record(struct call *call)
{
    const struct work *work = work_of(call);
    const struct segment *segment = &work->segment;
    uint32_t found = work->missing | work->damaged;
    uint64_t upheaval;

    for (unsigned lane = 0; lane < LANES_MAX; lane++) {
        struct shard_name shard = {segment->id, (uint8_t)lane};
        if (found >> lane & 1)
            TRY(record_finding(call, work, lane));
        if (work->written >> lane & 1)
            TRY(if_any(shard_relocate(call->db, &shard, segment->tenant, work->targets[lane])));
        /* A shard that such a target has is not the mender's, and may be the last copy. */
        if ((work->moving & ~work->sealing) >> lane & 1)
            TRY(db_run(call->db, SQL("DELETE FROM move WHERE lane = ?1", VAL(lane))));
    }
    /* If a target has restarted or begun to drain meanwhile, these shards were overlooked. */
    TRY(db_counter(call->db, "upheaval", &upheaval));
    if (work->written != 0 && upheaval != work->upheaval)
        TRY(chore_add(call, &segment->id, CHORE_VERIFY));
    else if (work->balancing && found != 0)
        TRY(chore_add(call, &segment->id, CHORE_LOOK));
    call->news |= work->moving != 0;
    return moves_abandon(call);
}
