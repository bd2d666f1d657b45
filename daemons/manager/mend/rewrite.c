/*
 * Restriping and compaction: a segment's live runs are laid out anew in another. The blocks stay
 * sealed as they are. They pass through a scratch file, since a segment is too large to hold.
 */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "daemons/manager/mend/group.h"
#include "daemons/manager/transfer/placement.h"
#include "daemons/manager/transfer/receipts.h"
#include "daemons/manager/transfer/reclaim.h"
#include "libclient/engine/store.h"

#include <fcntl.h>
#include <unistd.h>

enum { WINDOW = 8 << 20, STOP_CHECK = 50, BUSY_RATE = 64 << 20 };

struct rewriting {
    struct run *runs;
    uint64_t *numbers; /* the runs' own, in the catalog */
    struct piece *pieces;
    size_t count;
    struct segment segment;
    bool placed;
    int scratch;
    struct shared_pace pace;
    struct store store;
};

static void rewriting_free(struct rewriting **rewriting)
{
    struct rewriting *gone = TAKE(*rewriting);
    if (!gone)
        return;
    transfer_cancel(&gone->store.transfer);
    plan_release(&gone->store.plan);
    WIPE(gone->store.check_key);
    close_descriptor(&gone->scratch);
    free(gone->runs);
    free(gone->numbers);
    free(gone->pieces);
    free(gone);
}

static status load_runs(struct call *call, struct rewriting *fresh, struct placing *placing)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT id, geometry FROM run WHERE segment = ?1 ORDER BY id",
                              VAL_RAW(work_of(call)->segment.id)));

    for (size_t i = 0;
         i < SEGMENT_RUNS_MAX && ROWS_NEXT(&rows, INTO(fresh->numbers[i]), INTO(geometry)); i++) {
        TRY(run_decode(buffer_span(&geometry), &fresh->runs[i]));
        fresh->pieces[i] = (struct piece){.run = fresh->runs[i], .sealed_in = &fresh->runs[i]};
        fresh->segment.bytes += fresh->runs[i].length;
        placing->block_size =
            MAX(placing->block_size, MIN(fresh->runs[i].block_size,
                                         MAX(fresh->runs[i].length, (uint32_t)BLOCK_SIZE_MIN)));
        placing->runs = (uint32_t)++fresh->count;
    }
    return rows.result == OK && fresh->count == 0 ? fail(UNAVAILABLE, "it has died meanwhile")
                                                  : rows.result;
}

/* The new segment is part of no write: the id of zeros marks it as the mender's. */
static status place(struct call *call)
{
    AUTO(sites_free) struct sites sites = {0};
    AUTO(buffer_free) struct buffer wrapped = {0};
    struct work *work = work_of(call);
    struct rewriting *fresh = work->step;
    struct placing placing = {work->set.layout, .whole = true};
    struct id none = {0};

    fresh->segment = (struct segment){random_id(), work->set.id};
    TEXT_COPY(fresh->segment.tenant, work->set.tenant);
    TRY(load_runs(call, fresh, &placing));
    TRY(sites_load(call, &work->set, &sites));
    TRY(place_segment(&sites, placing, &fresh->segment));

    random_fill(&fresh->store.check_key, sizeof fresh->store.check_key);
    TRY(keyring_wrap(call->manager->keyring, &fresh->segment.id, SPAN_OF(fresh->store.check_key),
                     &wrapped));
    TRY(segment_insert(call->db, &fresh->segment, &none, &none, buffer_span(&wrapped)));
    return work_plan(work, &fresh->segment, true, &fresh->store.plan);
}

static status gather_group(struct work *work, const struct rewriting *fresh, unsigned first)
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
                file_write_at(fresh->scratch, (struct span){reader->chunks[i]->data, length}, at) !=
                    OK)
                return fail(FAILED, "cannot write a scratch file in the manager's state: %m");
        }
    }
}

static status gather(struct work *work, struct rewriting *fresh)
{
    struct shape shape = work->segment.shape;
    char path[PATH_MAX];

    TRY(text_format(path, sizeof path, "%s/scratch", work->mender->manager->settings.state));
    fresh->scratch = open(path, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fresh->scratch < 0 || unlink(path) != 0)
        return fail(FAILED, "cannot make %s: %m", path);
    for (unsigned first = 0; first < shape_lanes(shape); first += layout_width(shape.layout))
        TRY(gather_group(work, fresh, first));
    return OK;
}

static status store(struct work *work, struct rewriting *fresh)
{
    struct store *store = &fresh->store;
    struct manager *manager = work->mender->manager;

    store->source = (struct source){.fd = fresh->scratch};
    store->pieces = fresh->pieces;
    store->piece_count = fresh->count;
    store->window = WINDOW;
    store->pace = &fresh->pace;
    TRY(store_start(&work->mender->engine, store));
    do {
        if (work->mender->stopping)
            return fail(INTERRUPTED, "interrupted");
        store->plan->rate = clock_steady() < manager->users_busy_until ? BUSY_RATE : 0;
    } while (!transfer_wait(&store->transfer, STOP_CHECK));
    TRY(error_raise(&store->transfer.error));
    /* The old segment must not be given up for one that is less safe. */
    return error_raise(&store->lane_error);
}

/* Runs that have died or been trimmed meanwhile are not switched. */
static status switch_runs(struct call *call)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct work *work = work_of(call);
    struct rewriting *fresh = work->step;
    json_auto_t *receipts = json_object();

    TRY(store_put_receipts(&fresh->store, receipts));
    TRY(segment_load(call->db, &fresh->segment.id, &fresh->segment));
    TRY(receipts_take(call, &fresh->segment, receipts));
    for (size_t i = 0; i < fresh->count; i++) {
        buffer_reset(&geometry);
        run_encode(&geometry, &fresh->pieces[i].run);
        TRY(buffer_status(&geometry));
        TRY(run_check(&fresh->pieces[i].run, fresh->segment.shape, fresh->segment.lengths));
        TRY(db_run(call->db,
                   SQL("UPDATE run SET segment = ?3, geometry = ?4 WHERE id = ?1 AND segment = ?2"
                       " AND length = ?5",
                       VAL(fresh->numbers[i]), VAL_RAW(work->segment.id),
                       VAL_RAW(fresh->segment.id), VAL(buffer_span(&geometry)),
                       VAL(fresh->runs[i].length))));
    }
    TRY(reclaim_recount(call, &work->segment.id));
    return reclaim_write(call, &(struct id){0});
}

static status drop_new(struct call *call)
{
    return reclaim_write(call, &(struct id){0});
}

static status rewrite(struct work *work, struct rewriting *fresh)
{
    fresh->runs = calloc(SEGMENT_RUNS_MAX, sizeof *fresh->runs);
    fresh->numbers = calloc(SEGMENT_RUNS_MAX, sizeof *fresh->numbers);
    fresh->pieces = calloc(SEGMENT_RUNS_MAX, sizeof *fresh->pieces);
    if (!fresh->runs || !fresh->numbers || !fresh->pieces)
        return fail_memory();
    TRY(work_call(work, DURABLE, place));
    fresh->placed = true;
    TRY(gather(work, fresh));
    TRY(store(work, fresh));
    return work_call(work, DURABLE, switch_runs);
}

status rewrite_segment(struct work *work)
{
    struct error error = {OK};
    AUTO(rewriting_free) struct rewriting *fresh = calloc(1, sizeof *fresh);
    if (!fresh)
        return fail_memory();

    fresh->scratch = -1;
    fresh->pace.lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    work->step = fresh;
    error_keep(&error, rewrite(work, fresh));
    transfer_cancel(&fresh->store.transfer);
    if (error.code != OK && fresh->placed)
        error_keep(&error, work_call(work, DURABLE, drop_new));
    return error_raise(&error);
}
