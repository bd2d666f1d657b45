/* The first phase of a write: reserve quota, place segments, and take their receipts. */
#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/plan/plan.h"
#include "daemons/manager/plan/reservation.h"
#include "daemons/manager/rights/retention.h"
#include "daemons/manager/transfer/handle.h"
#include "daemons/manager/transfer/receipts.h"
#include "daemons/manager/transfer/reclaim.h"
#include "security/cipher/seal.h"

/* Bounds what a writer can make the manager and the disk servers keep without storing anything. */
enum { OPEN_SEGMENTS_MAX = 64 };

static status check_room(struct call *call, const struct dataset *set, uint64_t bytes)
{
    AUTO(sites_free) struct sites sites = {0};

    if (bytes == 0)
        return OK;
    TRY(sites_load(call, set, &sites));
    return placement_check(&sites, set->layout, bytes);
}

/* For a writer that places its own blocks: the widest stripe that it could have now. */
static status put_stripe(struct call *call, const struct lease *lease)
{
    AUTO(sites_free) struct sites sites = {0};
    struct segment trial = {.bytes = 1};
    json_t *lanes = message_array(call->reply, "stripe");

    TRY(sites_load(call, &lease->set, &sites));
    TRY(place_segment(
        &sites, (struct placing){lease->set.layout, 1, lease->block_size, .uneven = true}, &trial));
    for (unsigned lane = 0; lane < shape_lanes(trial.shape); lane++) {
        const struct presence *up = presence_find(call->manager, trial.disks[lane]);
        bool data = lane % layout_width(trial.shape.layout) < trial.shape.layout.data;
        TRY(MESSAGE_APPEND(lanes, {"name", VAL(trial.disks[lane])}, {"data", VAL(data)},
                           {"disks", VAL(up ? up->disks : 0)},
                           {"rate", VAL(up ? up->disk_rate : 0)}));
    }
    return OK;
}

static status admit_replacement(struct call *call, struct lease *lease, bool *directory)
{
    struct access access;
    struct node existing;

    TRY(dataset_requested_path(call, &lease->set, lease->path));
    TRY(access_open(&access, call, &lease->set));
    TRY(access_require(&access, RIGHT_WRITE, lease->path));
    /* The commit decides this too, but only after all the data has been sent. */
    status found = dataset_find(call, &lease->set, lease->path, &existing);
    if (found != OK)
        return if_any(found);
    *directory = existing.entry.type == ENTRY_DIRECTORY;
    if (*directory || lease->set.fixed) /* the same content again replaces nothing */
        return OK;
    TRY(access_require(&access, RIGHT_DELETE, lease->path));
    return retention_check(call, &lease->set, &existing);
}

/* The request's "lease" is a handle, whose object the write is to change in place. */
static status admit_change(struct call *call, struct lease *lease)
{
    struct handle handle;

    TRY(handle_requested(call, &handle));
    TRY(handle_require_change(&handle));
    lease->set = handle.lease.set;
    TEXT_COPY(lease->path, handle.node.path);
    return OK;
}

status op_write_begin(struct call *call)
{
    struct lease lease = {.writes = true};
    struct public_key key;
    uint64_t bytes;
    bool in_blocks = false;
    bool directory = false;
    bool in_place = json_object_get(call->request, "lease") != NULL;

    TRY(in_place ? admit_change(call, &lease) : admit_replacement(call, &lease, &directory));
    TRY(MESSAGE_GET(call->request, {"bytes", INTO(bytes)}, {"blocks", INTO(in_blocks), OPTIONAL}));

    bool resumed = false;
    if (!in_place)
        TRY(write_resume(call, &lease, &resumed));
    if (!resumed)
        TRY(lease_begin(call, &lease));
    struct reservation reservation = {.block_size = lease.set.block_size};
    TRY(if_any(reservation_find(call, &lease, &reservation)));
    lease.block_size = lease.set.fixed ? CHUNK_SIZE_MAX
                       : in_blocks     ? BLOCK_SIZE_MAX
                                       : reservation.block_size;
    if (in_blocks)
        TRY(put_stripe(call, &lease));
    TRY(lease_reserve(call, &lease, MAX(bytes, lease.allocated)));
    TRY(check_room(call, &lease.set, lease.reserved - lease.allocated));
    TRY(dataset_public_key(call, &lease.set, lease.epoch, &key));
    TRY(dataset_put_content_key(call, &lease.set));
    return MESSAGE_PUT(call->reply, {"now", VAL(call->now)}, {"lease", VAL_RAW(lease.id)},
                       {"id", VAL_RAW(lease.set.id)}, {"epoch", VAL(lease.epoch)},
                       {"key", VAL_RAW(key)}, {"block_size", VAL(lease.block_size)},
                       {"directory", VAL(directory)}, {"custody", VAL(lease.set.custody)});
}

status write_requested(struct call *call, struct lease *lease, struct access *access)
{
    TRY(lease_authorised(call, lease, access));
    return lease->writes ? OK : fail(DENIED, "that transfer is not a write");
}

static status make_check_key(struct call *call, const struct id *segment, struct buffer *wrapped)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct check_key key;

    random_fill(&key, sizeof key);
    status result = keyring_wrap(call->manager->keyring, segment, SPAN_OF(key), wrapped);
    if (result == OK)
        result = box_seal(&sealed, &call->session->box, CHECK_KEY_LABEL, SPAN_OF(*segment),
                          SPAN_OF(key));
    WIPE(key);
    TRY(result);
    return MESSAGE_PUT(call->reply, {"check_key", VAL(buffer_span(&sealed))});
}

static status drop_segment(struct call *call, struct lease *lease, const struct segment *segment)
{
    if (segment->stored)
        return fail(CONFLICT, "that segment is stored already");
    lease->allocated -= MIN(lease->allocated, segment->bytes);
    TRY(lease_save(call, lease));
    return reclaim_segment(call, &segment->id);
}

/* A request that comes again replaces the segment whose plan was lost. */
static status drop_earlier_try(struct call *call, struct lease *lease, struct id *attempt)
{
    struct segment earlier;
    struct id id;

    TRY(MESSAGE_GET(call->request, {"attempt", INTO_RAW(*attempt)}));
    status found = DB_ROW(call->db,
                          SQL("SELECT id FROM segment WHERE lease = ?1 AND attempt = ?2",
                              VAL_RAW(lease->id), VAL_RAW(*attempt)),
                          INTO_RAW(id));
    if (found != OK)
        return if_any(found);
    TRY(segment_load(call->db, &id, &earlier));
    return drop_segment(call, lease, &earlier);
}

/* In the order of "stripe", so that every segment of the write has its lanes on the same servers.
 */
static status follow_stripe(struct call *call, struct sites *sites, struct placing *placing)
{
    json_t *lanes;

    if (!json_object_get(call->request, "stripe"))
        return OK;
    TRY(message_list(call->request, "stripe", LANES_MAX, &lanes));
    for (size_t i = 0; i < json_array_size(lanes); i++) {
        char name[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(lanes, i), {"name", INTO_TEXT(name)}));
        struct site *site = sites_find(sites, name);
        if (site && !site->draining)
            site->rank = (double)UINT32_MAX * (double)(2 * (size_t)LANES_MAX - i);
    }
    placing->groups =
        (unsigned)MIN(MAX(json_array_size(lanes) / layout_width(placing->layout), (size_t)1),
                      placement_most_groups(placing->layout));
    return OK;
}

/* Servers that the write has booked come first, and those that failed it not at all. */
static status place(struct call *call, const struct lease *lease, uint32_t runs,
                    const json_t *avoid, struct segment *segment)
{
    AUTO(sites_free) struct sites sites = {0};
    struct reservation reservation = {0};

    TRY(sites_load(call, &lease->set, &sites));
    TRY(if_any(reservation_find(call, lease, &reservation)));
    for (size_t i = 0; i < json_array_size(avoid); i++) {
        char name[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(avoid, i), {"name", INTO_TEXT(name)}));
        struct site *site = sites_find(&sites, name);
        if (site)
            site->avoided = true;
    }
    for (size_t i = 0; reservation.groups > 0 && i < sites.count; i++) {
        uint64_t booked;
        TRY(reservation_rate(call, &reservation.id, sites.items[i].name, &booked));
        sites.items[i].rank += booked > 0 ? UINT32_MAX : 0;
    }
    struct placing placing = {lease->set.layout, runs, lease->block_size, reservation.groups};
    if (reservation.groups == 0)
        TRY(follow_stripe(call, &sites, &placing));
    placing.uneven |= json_object_get(call->request, "stripe") != NULL;
    sites_sort(&sites);
    return place_segment(&sites, placing, segment);
}

status op_segment_add(struct call *call)
{
    AUTO(buffer_free) struct buffer check_key = {0};
    struct lease lease;
    struct access access;
    struct planned_segment planned = {.segment.id = random_id()};
    struct segment *segment = &planned.segment;
    uint32_t runs;
    uint64_t open;
    json_t *avoid;
    struct id attempt;

    TRY(write_requested(call, &lease, &access));
    TRY(drop_earlier_try(call, &lease, &attempt));
    TRY(MESSAGE_GET(call->request, {"bytes", INTO(segment->bytes)}, {"runs", INTO(runs)}));
    TRY(message_list(call->request, "avoid", PAGE_ENTRIES_MAX, &avoid));
    if (runs == 0 || runs > MIN(segment->bytes, (uint32_t)SEGMENT_RUNS_MAX) ||
        segment->bytes > SEGMENT_BYTES_MAX)
        return fail(INVALID, "a segment holds up to %d bytes in up to %d runs", SEGMENT_BYTES_MAX,
                    SEGMENT_RUNS_MAX);
    TRY(DB_ROW(
        call->db,
        SQL("SELECT count(*) FROM segment WHERE lease = ?1 AND stored = 0", VAL_RAW(lease.id)),
        INTO(open)));
    if (open >= OPEN_SEGMENTS_MAX)
        return fail(OVER_LIMIT, "a write can have at most %d segments open", OPEN_SEGMENTS_MAX);

    lease.allocated += segment->bytes;
    TRY(lease_reserve(call, &lease, lease.allocated));
    TRY(place(call, &lease, runs, avoid, segment));
    segment->set = lease.set.id;
    TEXT_COPY(segment->tenant, lease.set.tenant);
    TRY(make_check_key(call, &segment->id, &check_key));
    TRY(segment_insert(call->db, segment, &lease.id, &attempt, buffer_span(&check_key)));

    for (unsigned group = 0; group < segment->shape.groups; group++)
        planned.to[group] = segment->lengths[0];
    return plan_put(call, &lease, &planned, 1);
}

static status own_segment(struct call *call, const struct lease *lease, struct segment *segment)
{
    struct id id;

    TRY(MESSAGE_GET(call->request, {"segment", INTO_RAW(id)}));
    TRY(OR_ELSE(DB_ROW(call->db, SQL("SELECT 1 FROM segment WHERE id = ?1 AND lease = ?2",
                                     VAL_RAW(id), VAL_RAW(lease->id))),
                DENIED, "that segment is not part of this write"));
    return segment_load(call->db, &id, segment);
}

static bool is_buried(struct call *call)
{
    struct id id;
    bool buried;
    return MESSAGE_GET(call->request, {"segment", INTO_RAW(id)}) == OK &&
           db_exists(call->db, SQL("SELECT 1 FROM grave WHERE segment = ?1", VAL_RAW(id)),
                     &buried) == OK &&
           buried;
}

status op_segment_drop(struct call *call)
{
    struct lease lease;
    struct segment segment;

    TRY(lease_requested(call, &lease));
    status owned = own_segment(call, &lease, &segment);
    if (owned == DENIED && is_buried(call))
        return OK; /* asked again */
    TRY(owned);
    return drop_segment(call, &lease, &segment);
}

static status take_runs(struct call *call, const struct lease *lease, const struct segment *segment)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    uint64_t sealed = 0;
    uint64_t stored = 0;
    uint64_t bytes = 0;
    uint64_t number;
    json_t *runs;

    TRY(message_list(call->request, "runs", SEGMENT_RUNS_MAX, &runs));
    TRY(db_take_numbers(call->db, "run", json_array_size(runs), &number));
    for (size_t i = 0; i < json_array_size(runs); i++) {
        struct run run;
        struct id object;
        struct digest commitment;
        struct voucher voucher;
        bool vouched = false;
        struct digest leaf;
        uint64_t start;

        TRY(MESSAGE_GET(json_array_get(runs, i), {"run", INTO(geometry)},
                        {"object", INTO_RAW(object)}, {"start", INTO(start)},
                        {"commitment", INTO_RAW(commitment)},
                        {"voucher", INTO_RAW_IF(voucher, vouched), OPTIONAL}));
        TRY(run_decode(buffer_span(&geometry), &run));
        if (!SAME(run.write, lease->id))
            return fail(DENIED, "a run names blocks of another write");
        if (lease->set.fixed)
            TRY(MESSAGE_GET(json_array_get(runs, i), {"leaf", INTO_RAW(leaf)}));
        if (lease->set.fixed && run_blocks(&run) > 1)
            return fail(INVALID, "a chunk is one block");
        if (start > OFFSET_END - run.length)
            return fail(INVALID, "a run lies beyond the largest size of an object");
        if (run.block_size != lease->block_size)
            return fail(INVALID, "a run does not have the write's block size");
        TRY(run_check(&run, segment->shape, segment->lengths));
        bytes += run.length;
        sealed += run.length + (uint64_t)run_blocks(&run) * BLOCK_OVERHEAD;
        TRY(db_run(
            call->db,
            SQL("INSERT INTO run VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, x'', 0, x'')",
                VAL(number + i), VAL_RAW(lease->id), VAL_RAW(object), VAL(start), VAL(run.length),
                VAL_RAW(commitment), VAL_RAW(segment->id), VAL(buffer_span(&geometry)),
                vouched ? VAL_RAW(voucher) : VAL_PATH(""),
                lease->set.fixed ? VAL_RAW(leaf) : VAL_PATH(""))));
    }
    /* Each lane may have been allowed the whole segment, and the quota counts that only once. */
    for (unsigned lane = 0; lane < shape_lanes(segment->shape); lane++) {
        if (lane % layout_width(segment->shape.layout) < segment->shape.layout.data)
            stored += segment->lengths[lane];
    }
    return bytes == segment->bytes && stored <= sealed
               ? OK
               : fail(INVALID, "the runs do not add up to their segment");
}

status op_segment_store(struct call *call)
{
    struct lease lease;
    struct access access;
    struct segment segment;

    TRY(write_requested(call, &lease, &access));
    TRY(own_segment(call, &lease, &segment));
    if (segment.stored)
        return OK; /* asked again, since the first reply was lost */
    TRY(receipts_take(call, &segment, call->request));
    return take_runs(call, &lease, &segment);
}
