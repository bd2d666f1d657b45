/* Turning a parcel into a stored segment, on other servers if the first ones fail. */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "libclient/write/upload.h"

enum {
    BUSY_MAX = 4, /* parcels being sealed at once, if there are processors for them */
    WINDOW_TOTAL = 16 << 20,
    ATTEMPTS_MAX = 6,
    AVOID_FOR = 10 * SECOND,
    RESTART_WITHIN = 15 * SECOND,
    WAIT_STEP = 50,
};

static void store_free(struct store **store)
{
    if (!*store)
        return;
    store_clear(*store);
    free(TAKE(*store));
}

void parcel_free(struct parcel **parcel)
{
    struct parcel *gone = TAKE(*parcel);
    if (!gone)
        return;
    store_free(&gone->store);
    if (gone->pieces)
        secret_wipe(gone->pieces, gone->piece_count * sizeof *gone->pieces);
    close_descriptor(&gone->fd);
    free(gone->pieces);
    free(gone->spool);
    free(gone->path);
    free(gone);
}

static unsigned busy_limit(const struct sheaf_upload *upload)
{
    return MIN(upload->session->engine.worker_count, (unsigned)BUSY_MAX);
}

static status ask_for_segment(struct sheaf_upload *upload, const struct parcel *parcel,
                              json_t **reply)
{
    json_auto_t *request = json_object();
    json_t *avoid = message_array(request, "avoid");

    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(upload->lease->id)}, {"bytes", VAL(parcel->bytes)},
                    {"runs", VAL(parcel->piece_count)}));
    if (upload->stripe)
        TRY(MESSAGE_PUT(request, {"stripe", VAL(upload->stripe)}));
    for (size_t i = 0; i < AVOIDED_MAX; i++) {
        if (upload->avoided[i].until > clock_steady())
            TRY(MESSAGE_APPEND(avoid, {"name", VAL(upload->avoided[i].name)}));
    }
    return session_call(upload->session, "segment.add", request, reply);
}

/* Servers that this write has used may only be restarting, so they are given some time. */
static status await_segment(struct sheaf_upload *upload, const struct parcel *parcel,
                            json_t **reply)
{
    int64_t deadline = clock_steady() + RESTART_WITHIN;

    for (;;) {
        status result = ask_for_segment(upload, parcel, reply);
        if (result != UNAVAILABLE || !upload->under_way || upload->refusal.code == OVER_LIMIT ||
            clock_steady() >= deadline)
            return result;
        clock_sleep((int64_t)4 * WAIT_STEP);
        memset(upload->avoided, 0, sizeof upload->avoided);
    }
}

static status take_check_key(struct sheaf_upload *upload, struct store *store, const json_t *reply)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer key = {0};

    TRY(MESSAGE_GET(reply, {"check_key", INTO(sealed)}));
    TRY(box_open(&key, upload->session->holder, CHECK_KEY_LABEL, SPAN_OF(store_segment(store)->id),
                 buffer_span(&sealed)));
    struct reader in = {buffer_span(&key)};
    reader_copy(&in, &store->check_key, sizeof store->check_key);
    return reader_finish(&in, "check key");
}

static status start_attempt(struct sheaf_upload *upload, struct parcel *parcel)
{
    json_auto_t *reply = NULL;

    status placed = await_segment(upload, parcel, &reply);
    if (placed == UNAVAILABLE && upload->refusal.code != OK)
        return fail(upload->refusal.code, "%s (%s)", error_text(), upload->refusal.text);
    TRY(placed);

    /* New block numbers, and so new keys: the source may not give the same bytes twice. */
    for (size_t i = 0; i < parcel->piece_count; i++) {
        parcel->pieces[i].run.first = upload->next_block;
        upload->next_block += run_blocks(&parcel->pieces[i].run);
    }
    struct store *store = parcel->store = calloc(1, sizeof *store);
    if (!store)
        return fail_memory();
    store->source = (struct source){parcel->spool, parcel->fd, parcel->offset};
    store->pace = &upload->pace;
    store->pieces = parcel->pieces;
    store->piece_count = parcel->piece_count;
    store->window = WINDOW_TOTAL / busy_limit(upload);
    TRY(plan_decode(reply, &upload->session->keeper.renewer, &store->plan));
    TRY(take_check_key(upload, store, reply));
    parcel->attempts++;
    upload->under_way = true;
    return store_start(&upload->session->engine, store);
}

static bool has_room(const struct sheaf_upload *upload, const struct parcel *wanted)
{
    const struct parcel *parcel;
    unsigned total = 0;
    unsigned busy = 0;
    unsigned spools = 0;

    TAILQ_FOREACH (parcel, &upload->parcels, next) {
        total++;
        busy += parcel->store->transfer.phase == PHASE_BUSY;
        spools += parcel->spool != NULL;
    }
    /* Parcels that only wait for their syncs overlap with those being sent. */
    return busy < busy_limit(upload) && total < 2 * busy_limit(upload) &&
           (!wanted->spool || spools < SPOOLS_MAX);
}

status parcel_send(struct sheaf_upload *upload, struct parcel *given)
{
    AUTO(parcel_free) struct parcel *parcel = given;

    while (!has_room(upload, parcel))
        TRY(upload_tend(upload, WAIT_STEP));
    TRY(start_attempt(upload, parcel));
    TAILQ_INSERT_TAIL(&upload->parcels, parcel, next);
    upload->sent_count = TAKE(parcel)->number;
    return OK;
}

static status record(struct sheaf_upload *upload, const struct parcel *parcel)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    json_auto_t *request = json_object();
    json_t *runs = message_array(request, "runs");

    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(upload->lease->id)},
                    {"segment", VAL_RAW(store_segment(parcel->store)->id)}));
    TRY(store_put_receipts(parcel->store, request));
    for (const struct piece *piece = parcel->pieces; piece < parcel->pieces + parcel->piece_count;
         piece++) {
        struct digest commitment = object_key_commitment(&piece->key);
        buffer_reset(&geometry);
        run_encode(&geometry, &piece->run);
        TRY(buffer_status(&geometry));
        json_t *run = message_append(runs);
        TRY(MESSAGE_PUT(run, {"run", VAL(buffer_span(&geometry))},
                        {"object", VAL_RAW(piece->object)}, {"start", VAL(piece->start)},
                        {"commitment", VAL_RAW(commitment)}));
        if (upload->chunker)
            TRY(MESSAGE_PUT(run, {"leaf", VAL_RAW(piece->leaf)}));
        if (upload->vouches)
            TRY(MESSAGE_PUT(run, {"voucher", VAL_RAW(upload->voucher)}));
    }
    return session_call(upload->session, "segment.store", request, NULL);
}

static void avoid_failed(struct sheaf_upload *upload, const struct store *store)
{
    const struct plan_segment *segment = store_segment(store);

    for (unsigned lane = 0; lane < shape_lanes(segment->shape); lane++) {
        if (!store->lanes[lane].failed)
            continue;
        struct avoided *slot = &upload->avoided[upload->avoided_count++ % AVOIDED_MAX];
        TEXT_COPY(slot->name, segment->servers[lane]->name);
        slot->until = clock_steady() + AVOID_FOR;
        upload->refusal = store->lane_error;
    }
}

static status collect(struct sheaf_upload *upload, struct parcel *parcel)
{
    struct store *store = parcel->store;

    if (parcel->fd >= 0)
        TRY(source_check_unchanged(parcel->fd, &parcel->as_found, parcel->path));
    avoid_failed(upload, store);
    if (store->below_quorum && parcel->attempts < ATTEMPTS_MAX) {
        TRY(SESSION_ASK(upload->session, "segment.drop", NULL,
                        {"lease", VAL_RAW(upload->lease->id)},
                        {"segment", VAL_RAW(store_segment(store)->id)}));
        store_free(&parcel->store);
        return start_attempt(upload, parcel);
    }
    TRY(error_raise(&store->transfer.error));
    TRY(record(upload, parcel));

    upload->bytes_stored += parcel->bytes;
    if (parcel->spool && upload->spare_count < COUNT_OF(upload->spare_spools))
        upload->spare_spools[upload->spare_count++] = TAKE(parcel->spool);
    TAILQ_REMOVE(&upload->parcels, parcel, next);
    parcel_free(&parcel);
    return OK;
}

status parcels_collect(struct sheaf_upload *upload)
{
    for (struct parcel *parcel = TAILQ_FIRST(&upload->parcels), *next; parcel; parcel = next) {
        next = TAILQ_NEXT(parcel, next);
        if (parcel->store->transfer.phase == PHASE_DONE)
            TRY(collect(upload, parcel));
    }
    return OK;
}
