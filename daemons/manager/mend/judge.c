/* What a segment needs: which lanes are lost or lie in the wrong place, and where they can go. */
#include "common/base/text.h"
#include "daemons/manager/mend/mender.h"

status judge_wire(struct call *call)
{
    struct work *work = work_of(call);
    struct access access;

    TRY(access_open_as(&access, call, &work->set, work->set.owner));
    for (size_t i = 0; i < access.stake_count; i++)
        work->inside_tls |= policy_asks_for_tls(access.stakes[i].policy);
    return OK;
}

status judge_load(struct call *call)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    AUTO(buffer_free) struct buffer key = {0};
    struct work *work = work_of(call);
    const struct id *id = &work->chore.segment;

    TRY(segment_load(call->db, id, &work->segment));
    TRY(dataset_load(call, &work->segment.set, &work->set));
    TRY(DB_ROW(call->db, SQL("SELECT check_key FROM segment WHERE id = ?1", VAL_RAW(*id)),
               INTO(wrapped)));
    TRY(keyring_unwrap(call->manager->keyring, id, buffer_span(&wrapped), &key));
    struct reader in = {buffer_span(&key)};
    reader_copy(&in, &work->check_key, sizeof work->check_key);
    TRY(reader_finish(&in, "check key"));
    TRY(judge_wire(call));
    return work_plan(work, &work->segment, false, &work->sources);
}

/* An order to delete an older copy there would take the new one. */
static status is_doomed(struct call *call, const struct segment *segment, unsigned lane,
                        const char *disk, bool *doomed)
{
    return db_exists(
        call->db,
        SQL("SELECT 1 FROM deletion WHERE disk = ?1 AND tenant = ?2 AND segment = ?3 AND lane = ?4",
            VAL(disk), VAL(segment->tenant), VAL_RAW(segment->id), VAL(lane)),
        doomed);
}

/* If that lane's own move failed, the two would stay on one server, and be lost together. */
static bool is_home_of_another(const struct segment *segment, unsigned lane, const char *disk)
{
    unsigned width = layout_width(segment->shape.layout);
    unsigned first = lane - lane % width;

    if (strcmp(segment->disks[lane], disk) == 0)
        return false;
    for (unsigned other = first; other < first + width; other++) {
        if (strcmp(segment->disks[other], disk) == 0)
            return true;
    }
    return false;
}

status judge_target(struct call *call, const struct sites *sites, const struct segment *segment,
                    unsigned lane, struct site *const *group, const struct site *site, bool *fit)
{
    bool doomed = false;

    *fit = site->up && !site->draining && site->room >= lane_footprint(segment->lengths[lane]) &&
           site_fits_beside(sites, site, group, layout_width(segment->shape.layout)) &&
           !is_home_of_another(segment, lane, site->name);
    if (*fit)
        TRY(is_doomed(call, segment, lane, site->name, &doomed));
    *fit &= !doomed;
    return OK;
}

static bool holds_a_lane(const struct work *work, const struct site *site, unsigned except)
{
    for (unsigned lane = 0; lane < shape_lanes(work->segment.shape); lane++) {
        if (lane != except &&
            strcmp(work->moving >> lane & 1 ? work->targets[lane] : work->segment.disks[lane],
                   site->name) == 0)
            return true;
    }
    return false;
}

/* A server of another group is second best: it is as safe, but narrows the stripe. */
static status find_target(struct work *work, const struct sites *sites, unsigned lane,
                          struct site *const *group, struct site **target)
{
    *target = NULL;
    for (struct site *site = sites->items; site < sites->items + sites->count; site++) {
        bool fit;
        TRY(judge_target(&work->call, sites, &work->segment, lane, group, site, &fit));
        if (fit && !holds_a_lane(work, site, lane)) {
            *target = site;
            break;
        }
        if (fit && !*target)
            *target = site;
    }
    return OK;
}

static status explain_no_target(const struct sites *sites, const struct site *now_at, bool lost)
{
    bool any_down = false;

    for (size_t i = 0; i < sites->count; i++)
        any_down |= !sites->items[i].up && !sites->items[i].draining && sites->items[i].permitted;
    if (!lost && !now_at->permitted)
        return fail(OVER_LIMIT,
                    "a shard must leave %s (%s), and no server that qualifies can take it",
                    now_at->name, now_at->limit);
    return fail(any_down ? UNAVAILABLE : OVER_LIMIT,
                "no other disk server can take a shard%s%s: it takes one that is up, has room, "
                "qualifies and holds no other lane of the group",
                now_at ? " of " : "", now_at ? now_at->name : "");
}

static status judge_group(struct work *work, const struct sites *sites, unsigned first)
{
    const struct segment *segment = &work->segment;
    unsigned width = layout_width(segment->shape.layout);
    struct site *group[GROUP_LANES_MAX] = {0};
    uint32_t leaving = 0;
    uint32_t lost = 0;

    for (unsigned i = 0; i < width; i++) {
        struct site *site = sites_find(sites, segment->disks[first + i]);
        if (!site || site->absent || segment->states[first + i] != SHARD_SOUND)
            lost |= 1U << i;
        else if (site->draining || !site_fits_beside(sites, site, group, i))
            leaving |= 1U << i;
        else
            group[i] = site;
    }
    /* Lost lanes choose first, since they are the ones that put data at risk. */
    for (unsigned turn = 0; turn < 2 * width; turn++) {
        unsigned i = turn < width ? turn : turn - width;
        struct site *now_at = sites_find(sites, segment->disks[first + i]);
        struct site *target;
        if (!((turn < width ? lost : leaving) >> i & 1))
            continue;
        TRY(find_target(work, sites, first + i, group, &target));
        if (!target) {
            error_keep(&work->unplaced, explain_no_target(sites, now_at, turn < width));
            continue;
        }
        group[i] = target;
        target->room -= lane_footprint(segment->lengths[first + i]);
        work->moving |= 1U << (first + i);
        TEXT_COPY(work->targets[first + i], target->name);
    }
    return OK;
}

status judge_segment(struct call *call)
{
    AUTO(sites_free) struct sites sites = {0};
    struct work *work = work_of(call);
    const struct segment *segment = &work->segment;

    work->rewrite = !segment->in_a_write &&
                    (!SAME(segment->shape.layout, work->set.layout) ||
                     ((work->chore.flags & CHORE_COMPACT) && segment->live < segment->bytes));
    TRY(sites_load(call, &work->set, &sites));
    for (unsigned first = 0; first < shape_lanes(segment->shape);
         first += layout_width(segment->shape.layout))
        TRY(judge_group(work, &sites, first));
    return OK;
}

status judge_commit_targets(struct call *call)
{
    struct work *work = work_of(call);
    struct segment moved = work->segment;
    bool doomed;

    for (unsigned lane = 0; lane < shape_lanes(moved.shape); lane++) {
        TEXT_COPY(moved.disks[lane], work->moving >> lane & 1 ? work->targets[lane] : "");
        if (!*moved.disks[lane])
            continue;
        /* A survey may have found a stray there since it was chosen. */
        TRY(is_doomed(call, &moved, lane, moved.disks[lane], &doomed));
        if (doomed)
            return fail(UNAVAILABLE, "%s has yet to delete an older copy", moved.disks[lane]);
        TRY(db_run(call->db,
                   SQL("INSERT INTO move VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING",
                       VAL_RAW(moved.id), VAL(lane), VAL(moved.disks[lane]), VAL(moved.tenant))));
    }
    return work_plan(work, &moved, true, &work->destinations);
}
