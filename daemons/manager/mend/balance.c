/* Rebalancing: one shard at a time goes to an emptier server, as long as that evens them. */
#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/mend/mender.h"

enum { SHARDS_TRIED = 256 };

/* How full the server would be with `change` more bytes, by the catalog's own count. */
static status fullness(struct call *call, const struct site *site, double change, double *share)
{
    uint64_t stored;

    TRY(DB_ROW(call->db,
               SQL("SELECT coalesce(sum(length), 0) FROM shard WHERE disk = ?1", VAL(site->name)),
               INTO(stored)));
    *share = ((double)stored + change) / ((double)site->up->used_bytes + (double)site->room + 1);
    return OK;
}

static status find_emptier(struct work *work, const struct sites *sites, unsigned lane)
{
    const struct segment *segment = &work->segment;
    unsigned width = layout_width(segment->shape.layout);
    const struct site *from = sites_find(sites, segment->disks[lane]);
    struct site *group[GROUP_LANES_MAX] = {0};
    double length = segment->lengths[lane];
    double best;

    if (!from || !from->up)
        return OK;
    for (unsigned i = 0, first = lane - lane % width; i < width; i++)
        group[i] = first + i == lane ? NULL : sites_find(sites, segment->disks[first + i]);
    /* With half a shard to spare, so that no move is ever worth undoing. */
    TRY(fullness(&work->call, from, -length / 2, &best));
    for (const struct site *site = sites->items; site < sites->items + sites->count; site++) {
        bool fit;
        double share;
        TRY(judge_target(&work->call, sites, segment, lane, group, site, &fit));
        if (!fit || site == from)
            continue;
        TRY(fullness(&work->call, site, length, &share));
        if (share >= best)
            continue;
        best = share;
        work->moving = 1U << lane;
        TEXT_COPY(work->targets[lane], site->name);
    }
    return OK;
}

static status try_shard(struct work *work, const struct shard_name *shard)
{
    AUTO(sites_free) struct sites sites = {0};

    TRY(segment_load(work->call.db, &shard->segment, &work->segment));
    TRY(dataset_load(&work->call, &work->segment.set, &work->set));
    TRY(sites_load(&work->call, &work->set, &sites));
    return find_emptier(work, &sites, shard->lane);
}

status balance_choose(struct call *call)
{
    struct work *work = work_of(call);
    struct shard_name shard;
    uint64_t wanted;

    TRY(db_counter(call->db, "rebalancing", &wanted));
    if (wanted <= REBALANCE_FAILED)
        return NOT_FOUND;

    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT segment, lane FROM shard JOIN segment ON id = "
                                             "segment WHERE stored = 1 AND state = 0"
                                             " AND length > 0 ORDER BY random() LIMIT ?1",
                                             VAL((int)SHARDS_TRIED)));
    while (work->moving == 0 && ROWS_NEXT(&rows, INTO_RAW(shard.segment), INTO(shard.lane)))
        TRY(if_any(try_shard(work, &shard)));
    TRY(rows.result);
    work->chore.segment = work->segment.id;
    work->chosen = work->balancing = work->moving != 0;
    return work->chosen ? OK
                        : db_run(call->db, SQL("DELETE FROM counter WHERE name = 'rebalancing'"));
}
