/* Gathering a segment's blocks, and storing runs in a new one. */
#include "daemons/manager/mend/relay.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "daemons/manager/mend/group.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/transfer/receipts.h"
#include "daemons/manager/transfer/reclaim.h"
#include "libclient/engine/store.h"

#include <fcntl.h>
#include <unistd.h>

enum { WINDOW = 8 << 20, STOP_CHECK = 50, BUSY_RATE = 64 << 20 };

status relay_new(struct relay **relay)
{
    *relay = calloc(1, sizeof **relay);
    if (!*relay)
        return fail_memory();
    (*relay)->scratch = -1;
    return OK;
}

void relay_free(struct relay **relay)
{
    if (*relay)
        close_descriptor(&(*relay)->scratch);
    free(TAKE(*relay));
}

status scratch_make(const struct work *work, int *fd)
{
    char path[PATH_MAX];

    TRY(text_format(path, sizeof path, "%s/scratch%u", work->mender->manager->settings.state,
                    work->writer.bytes[0]));
    *fd = open(path, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    return *fd >= 0 && unlink(path) == 0 ? OK : fail(FAILED, "cannot make %s: %m", path);
}

static status gather_group(struct work *work, int scratch, unsigned first)
{
    AUTO(group_close) struct group_reader *reader = NULL;
    unsigned k = work->segment.shape.layout.data;
    bool more;

    TRY(group_open(work, first, (1U << k) - 1, false, &reader));
    for (;;) {
        TRY(group_next(reader, &more));
        if (!more)
            return OK;
        for (unsigned i = 0; i < k; i++) {
            off_t at = (off_t)(first + i) * SOURCE_LANE_STRIDE + reader->offset;
            uint32_t length = group_length(reader, i);
            if (length > 0 &&
                file_write_at(scratch, (struct span){reader->chunks[i]->data, length}, at) != OK)
                return fail(FAILED, "cannot write a scratch file in the manager's state: %m");
        }
    }
}

status relay_gather(struct work *work, struct relay *relay)
{
    struct shape shape = work->segment.shape;

    TRY(scratch_make(work, &relay->scratch));
    for (unsigned first = 0; first < shape_lanes(shape); first += layout_width(shape.layout))
        TRY(gather_group(work, relay->scratch, first));
    return OK;
}

/* The new segment. */
struct laying {
    const struct relay *relay;
    struct piece pieces[SEGMENT_RUNS_MAX];
    struct segment segment;
    struct shared_pace pace;
    struct store store;
};

static void laying_free(struct laying **laying)
{
    struct laying *gone = TAKE(*laying);
    if (!gone)
        return;
    store_clear(&gone->store);
    free(gone);
}

static status place(struct call *call)
{
    AUTO(sites_free) struct sites sites = {0};
    AUTO(buffer_free) struct buffer wrapped = {0};
    struct work *work = work_of(call);
    struct laying *fresh = work->step;
    const struct relay *relay = fresh->relay;
    struct placing placing = {work->set.layout, (uint32_t)relay->count, .whole = !relay->urgent};

    if (!relay->urgent)
        TRY(OR_ELSE(
            DB_ROW(call->db, SQL("SELECT 1 FROM segment WHERE id = ?1", VAL_RAW(work->segment.id))),
            UNAVAILABLE, "it has died meanwhile"));
    fresh->segment = (struct segment){random_id(), work->set.id};
    TEXT_COPY(fresh->segment.tenant, work->set.tenant);
    for (const struct run *run = relay->runs; run < relay->runs + relay->count; run++) {
        fresh->pieces[run - relay->runs] = (struct piece){.run = *run, .sealed_in = run};
        fresh->segment.bytes += run->length;
        placing.block_size = MAX(placing.block_size,
                                 MIN(run->block_size, MAX(run->length, (uint32_t)BLOCK_SIZE_MIN)));
    }
    TRY(dataset_load(call, &work->set.id, &work->set));
    TRY(judge_wire(call));
    TRY(sites_load(call, &work->set, &sites));
    TRY(place_segment(&sites, placing, &fresh->segment));

    random_fill(&fresh->store.check_key, sizeof fresh->store.check_key);
    TRY(keyring_wrap(call->manager->keyring, &fresh->segment.id, SPAN_OF(fresh->store.check_key),
                     &wrapped));
    TRY(segment_insert(call->db, &fresh->segment, &work->writer, &work->writer,
                       buffer_span(&wrapped)));
    return work_plan(work, &fresh->segment, true, &fresh->store.plan);
}

static status store(struct work *work, struct laying *fresh)
{
    struct store *store = &fresh->store;
    struct manager *manager = work->mender->manager;
    bool urgent = fresh->relay->urgent;

    store->source = (struct source){.fd = fresh->relay->scratch};
    store->pieces = fresh->pieces;
    store->piece_count = fresh->relay->count;
    store->window = WINDOW;
    store->pace = &fresh->pace;
    TRY(store_start(&work->mender->engine, store));
    do {
        if (work->mender->stopping)
            return fail(INTERRUPTED, "interrupted");
        store->plan->rate = !urgent && clock_steady() < manager->users_busy_until ? BUSY_RATE : 0;
    } while (!transfer_wait(&store->transfer, STOP_CHECK));
    TRY(error_raise(&store->transfer.error));
    /* An old segment must not be given up for one that is less safe. */
    return urgent ? OK : error_raise(&store->lane_error);
}

/* A run that went to the archive while it was being copied must not stay behind in the copy. */
static status compact_if_evicted(struct call *call, uint64_t run, const struct id *copy)
{
    bool evicted;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM run WHERE id = ?1 AND length(segment) = 0", VAL(run)),
                  &evicted));
    return evicted ? chore_add(call, copy, CHORE_COMPACT) : OK;
}

/* Runs that have died or been trimmed meanwhile are not switched. */
static status switch_runs(struct call *call)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct work *work = work_of(call);
    struct laying *fresh = work->step;
    const struct relay *relay = fresh->relay;
    json_auto_t *receipts = json_object();

    TRY(store_put_receipts(&fresh->store, receipts));
    TRY(segment_load(call->db, &fresh->segment.id, &fresh->segment));
    TRY(receipts_take(call, &fresh->segment, receipts));
    for (size_t i = 0; i < relay->count; i++) {
        buffer_reset(&geometry);
        run_encode(&geometry, &fresh->pieces[i].run);
        TRY(buffer_status(&geometry));
        TRY(run_check(&fresh->pieces[i].run, fresh->segment.shape, fresh->segment.lengths));
        TRY(db_run(call->db, SQL("UPDATE run SET segment = ?3, geometry = ?4 WHERE id = ?1 AND "
                                 "segment = ?2 AND length = ?5",
                                 VAL(relay->numbers[i]),
                                 relay->urgent ? VAL_PATH("") : VAL_RAW(work->segment.id),
                                 VAL_RAW(fresh->segment.id), VAL(buffer_span(&geometry)),
                                 VAL(relay->runs[i].length))));
        TRY(compact_if_evicted(call, relay->numbers[i], &fresh->segment.id));
    }
    if (!relay->urgent)
        TRY(reclaim_recount(call, &work->segment.id));
    return reclaim_write(call, &work->writer);
}

static status drop_new(struct call *call)
{
    return reclaim_write(call, &work_of(call)->writer);
}

status relay_store(struct work *work, const struct relay *relay)
{
    struct error error = {OK};
    AUTO(laying_free) struct laying *fresh = work->step = calloc(1, sizeof *fresh);
    if (!fresh)
        return fail_memory();

    fresh->relay = relay;
    fresh->pace.lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    TRY(work_call(work, DURABLE, place));
    error_keep(&error, store(work, fresh));
    transfer_cancel(&fresh->store.transfer);
    if (error.code == OK)
        error_keep(&error, work_call(work, DURABLE, switch_runs));
    if (error.code != OK)
        error_keep(&error, work_call(work, DURABLE, drop_new));
    return error_raise(&error);
}
