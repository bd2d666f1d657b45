/* Packing, verifying and unpacking crates. */
#include "daemons/manager/archive/crate.h"

#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/file.h"
#include "daemons/manager/archive/courier.h"
#include "daemons/manager/archive/manifest.h"
#include "daemons/manager/transfer/reclaim.h"
#include "libclient/engine/store.h"

#include <sys/stat.h>
#include <unistd.h>

#define WISHED_BY(wishes)                                                                          \
    " EXISTS (SELECT 1 FROM extent JOIN shelf USING (version) WHERE extent.run = run.id AND wish " \
    "IN " wishes ")"

struct crate {
    struct id id;
    uint64_t length;
    int64_t packed_at;
    struct relay *relay;
    struct crated {
        uint32_t at;
        struct digest digest;
        bool sound;
    } runs[SEGMENT_RUNS_MAX];
    struct query wanted; /* the runs' numbers, geometries, places and digests */
    struct buffer manifest;
};

static void crate_free(struct crate **crate)
{
    if (!*crate)
        return;
    relay_free(&(*crate)->relay);
    buffer_free(&(*crate)->manifest);
    free(TAKE(*crate));
}

static status crate_new(struct work *work, struct id id, struct crate **crate)
{
    *crate = work->step = calloc(1, sizeof **crate);
    if (!*crate)
        return fail_memory();
    (*crate)->id = id;
    return relay_new(&(*crate)->relay);
}

static uint32_t sealed_length(const struct run *run)
{
    return run->length + run_blocks(run) * BLOCK_OVERHEAD;
}

static struct run as_crated(struct run run, uint32_t at)
{
    run.strand_count = 1;
    run.strands[0] = (struct strand){0, at};
    return run;
}

static status load_runs(struct db *db, struct crate *crate, struct query query)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    AUTO(rows_close) struct rows rows = db_rows(db, query);
    struct relay *relay = crate->relay;
    bool crated;

    for (; relay->count < SEGMENT_RUNS_MAX &&
           ROWS_NEXT(&rows, INTO(relay->numbers[relay->count]), INTO(geometry),
                     INTO(crate->runs[relay->count].at),
                     INTO_RAW_IF(crate->runs[relay->count].digest, crated));
         relay->count++)
        TRY(run_decode(buffer_span(&geometry), &relay->runs[relay->count]));
    return rows.result;
}

/* A run's digest is chained over its blocks, so no more than one is in memory. `to` may be -1. */
static status pass_run(const struct run *run, int from, int to, struct digest *digest)
{
    AUTO(buffer_free) struct buffer link = {0};

    *digest = (struct digest){0};
    for (uint32_t i = 0; i < run_blocks(run); i++) {
        struct place place = run_place(run, i);
        size_t got;
        buffer_reset(&link);
        buffer_put(&link, SPAN_OF(*digest));
        uint8_t *block = buffer_extend(&link, place.length);
        TRY(buffer_status(&link));
        if (file_read_at(from, block, place.length,
                         (off_t)place.lane * SOURCE_LANE_STRIDE + place.offset, &got) != OK ||
            (to >= 0 && file_write_at(to, (struct span){block, got}, -1) != OK))
            return fail(FAILED, "cannot use a scratch file in the manager's state: %m");
        link.length -= place.length - got;
        TRY(sha256_of(buffer_span(&link), digest));
    }
    return OK;
}

static status ask(struct work *work, const struct crate *crate, enum archive_verb verb, int fd)
{
    struct mender *mender = work->mender;
    return courier_ask(mender->manager->courier, (struct delivery){verb, crate->id, crate->length},
                       fd, &mender->stopping);
}

/* Into the relay's scratch file. `*whole` is whether each run is sound and the length is right. */
static status fetch(struct work *work, struct crate *crate, bool *whole)
{
    struct relay *relay = crate->relay;
    struct stat facts;

    close_descriptor(&relay->scratch);
    TRY(scratch_make(work, &relay->scratch));
    status fetched = ask(work, crate, ARCHIVE_GET, relay->scratch);
    if (fetched != DAMAGED)
        TRY(fetched);
    *whole = fetched == OK && fstat(relay->scratch, &facts) == 0 &&
             (uint64_t)facts.st_size == crate->length;
    for (size_t i = 0; i < relay->count; i++) {
        struct digest digest;
        relay->runs[i] = as_crated(relay->runs[i], crate->runs[i].at);
        TRY(pass_run(&relay->runs[i], relay->scratch, -1, &digest));
        crate->runs[i].sound = SAME(digest, crate->runs[i].digest);
        *whole &= crate->runs[i].sound;
    }
    if (!*whole)
        log_event("the archive's %s.crate is missing or damaged", id_text(&crate->id).text);
    return OK;
}

/* The rest of a segment is compacted at once, so that nothing of an archived object stays behind.
 */
static status evict_run(struct call *call, const struct id *crate, uint64_t number)
{
    struct id segment;
    uint32_t length;

    status found = DB_ROW(call->db,
                          SQL("SELECT segment, length FROM run WHERE id = ?1 AND crate = ?2 AND "
                              "length(segment) > 0 AND" RUN_MAY_GO,
                              VAL(number), VAL_RAW(*crate)),
                          INTO_RAW(segment), INTO(length));
    if (found != OK)
        return if_any(found);
    TRY(db_run(call->db, SQL("UPDATE run SET segment = x'' WHERE id = ?1", VAL(number))));
    TRY(db_run(call->db, SQL("UPDATE segment SET live = live - ?2 WHERE id = ?1", VAL_RAW(segment),
                             VAL(length))));
    TRY(reclaim_if_dead(call, &segment));
    return chore_add(call, &segment, CHORE_COMPACT);
}

/* Packing */

/* The crate is noted before it exists, so that whatever a failure leaves of it is removed. */
static status begin_packing(struct call *call)
{
    struct work *work = work_of(call);
    struct crate *crate = work->step;
    struct relay *relay = crate->relay;

    TRY(judge_load(call));
    TRY(load_runs(call->db, crate,
                  SQL("SELECT id, geometry, crate_at, crate_digest FROM run WHERE segment = ?1 AND "
                      "length(crate) = 0 AND" WISHED_BY("(1, 2, 3)") " ORDER BY id LIMIT ?2",
                      VAL_RAW(work->segment.id), VAL((int)SEGMENT_RUNS_MAX))));
    AUTO(manifest_free) struct manifest manifest = {call, &work->set};
    crate->length = CRATE_HEADER_SIZE;
    for (size_t i = 0; i < relay->count; i++) {
        crate->runs[i].at = (uint32_t)crate->length;
        crate->length += sealed_length(&relay->runs[i]);
        TRY(manifest_add(&manifest, relay->numbers[i], &relay->runs[i], crate->runs[i].at));
    }
    TRY(manifest_seal(&manifest, &crate->id, &crate->manifest));
    crate->length += crate->manifest.length;
    return db_run(call->db, SQL("INSERT INTO crate VALUES (?1, ?2, -1, 0, 0)", VAL_RAW(crate->id),
                                VAL(crate->length)));
}

static status send_crate(struct work *work, struct crate *crate)
{
    AUTO(buffer_free) struct buffer header = {0};
    AUTO(close_descriptor) int file = -1;
    struct relay *relay = crate->relay;
    bool whole;

    TRY(relay_gather(work, relay));
    TRY(scratch_make(work, &file));
    crate_header_encode(&header, &work->mender->renewer.manager, &crate->id,
                        crate->length - crate->manifest.length);
    TRY(buffer_status(&header));
    if (file_write_at(file, buffer_span(&header), -1) != OK)
        return fail(FAILED, "cannot write a scratch file in the manager's state: %m");
    for (size_t i = 0; i < relay->count; i++)
        TRY(pass_run(&relay->runs[i], relay->scratch, file, &crate->runs[i].digest));
    if (file_write_at(file, buffer_span(&crate->manifest), -1) != OK ||
        lseek(file, 0, SEEK_SET) != 0)
        return fail(FAILED, "cannot write a scratch file in the manager's state: %m");

    TRY(ask(work, crate, ARCHIVE_PUT, file));
    close_descriptor(&file);
    TRY(fetch(work, crate, &whole));
    return whole
               ? OK
               : fail(DAMAGED,
                      "the archive did not give back what it was given, so the data stays online");
}

/* Runs that have died or been trimmed meanwhile are left out, and so are all if a policy has
 * changed. */
static status record_crate(struct call *call)
{
    struct work *work = work_of(call);
    struct crate *crate = work->step;
    const struct relay *relay = crate->relay;

    TRY(dataset_load(call, &work->set.id, &work->set));
    TRY(archive_admits(call, &work->set));
    TRY(OR_ELSE(
        DB_ROW(
            call->db,
            SQL("UPDATE crate SET doomed = 0, packed = ?2 WHERE id = ?1 AND doomed < 0 RETURNING 1",
                VAL_RAW(crate->id), VAL(call->now))),
        INTERRUPTED, "another manager has given the crate up"));
    for (size_t i = 0; i < relay->count; i++) {
        TRY(db_run(call->db, SQL("UPDATE run SET crate = ?2, crate_at = ?3, crate_digest = ?4 "
                                 "WHERE id = ?1 AND length = ?5 AND length(crate) = 0",
                                 VAL(relay->numbers[i]), VAL_RAW(crate->id), VAL(crate->runs[i].at),
                                 VAL_RAW(crate->runs[i].digest), VAL(relay->runs[i].length))));
    }
    return crate_release(call->db, &crate->id);
}

static status give_up_crate(struct call *call)
{
    const struct crate *crate = work_of(call)->step;
    return crate_release(call->db, &crate->id);
}

status crate_pack(struct work *work)
{
    AUTO(crate_free) struct crate *crate = NULL;
    struct error error = {OK};

    TRY(crate_new(work, random_id(), &crate));
    TRY(work_call(work, DURABLE, begin_packing));
    error_keep(&error, send_crate(work, crate));
    if (error.code == OK)
        error_keep(&error, work_call(work, DURABLE, record_crate));
    if (error.code != OK)
        error_keep(&error, work_call(work, LAZY, give_up_crate));
    return error_raise(&error);
}

/* Evicting and staging */

static status load_crate(struct call *call)
{
    struct crate *crate = work_of(call)->step;

    TRY(DB_ROW(call->db, SQL("SELECT length, packed FROM crate WHERE id = ?1", VAL_RAW(crate->id)),
               INTO(crate->length), INTO(crate->packed_at)));
    return load_runs(call->db, crate, crate->wanted);
}

static status evict_sound_runs(struct call *call)
{
    const struct crate *crate = work_of(call)->step;

    for (size_t i = 0; i < crate->relay->count; i++) {
        uint64_t number = crate->relay->numbers[i];
        TRY(crate->runs[i].sound
                ? evict_run(call, &crate->id, number)
                : db_run(call->db,
                         SQL("UPDATE run SET crate = x'' WHERE id = ?1 AND length(segment) > 0",
                             VAL(number))));
    }
    return crate_release(call->db, &crate->id);
}

#define RUNS_OF_CRATE \
    "SELECT id, geometry, crate_at, crate_digest FROM run WHERE crate = ?1 AND length(crate) > 0"

status crate_evict(struct work *work, const struct id *id, int64_t trusted_since)
{
    AUTO(crate_free) struct crate *crate = NULL;
    bool whole;

    TRY(crate_new(work, *id, &crate));
    crate->wanted = SQL(RUNS_OF_CRATE " AND length(segment) > 0", VAL_RAW(*id));
    TRY(work_call(work, READS_ONLY, load_crate));
    for (size_t i = 0; i < crate->relay->count; i++)
        crate->runs[i].sound = true;
    if (crate->packed_at < trusted_since)
        TRY(fetch(work, crate, &whole));
    return work_call(work, DURABLE, evict_sound_runs);
}

static status fail_those_who_need_damaged_runs(struct call *call)
{
    const struct crate *crate = work_of(call)->step;
    int64_t next_try = shelf_next_try(call, &work_of(call)->set, WISH_STAGE);
    char why[200];

    TRY(text_format(why, sizeof why, "its copy in the archive, in %s.crate, is missing or damaged",
                    id_text(&crate->id).text));
    for (size_t i = 0; i < crate->relay->count; i++) {
        if (!crate->runs[i].sound)
            TRY(db_run(call->db,
                       SQL("UPDATE shelf SET code = ?2, why = ?3, not_before = ?4 WHERE wish = 4"
                           " AND version IN (SELECT version FROM extent WHERE run = ?1)",
                           VAL(crate->relay->numbers[i]), VAL((int)DAMAGED), VAL_PATH(why),
                           VAL(next_try))));
    }
    return OK;
}

status crate_stage(struct work *work, const struct id *id, bool gives_up, bool *whole)
{
    AUTO(crate_free) struct crate *crate = NULL;
    size_t kept = 0;

    TRY(crate_new(work, *id, &crate));
    struct relay *relay = crate->relay;
    crate->wanted = SQL(
        RUNS_OF_CRATE " AND length(segment) = 0 AND" WISHED_BY("(4)") " ORDER BY id", VAL_RAW(*id));
    TRY(work_call(work, READS_ONLY, load_crate));
    TRY(fetch(work, crate, whole));
    if (!*whole && gives_up)
        TRY(work_call(work, LAZY, fail_those_who_need_damaged_runs));
    for (size_t i = 0; i < relay->count; i++) {
        relay->runs[kept] = relay->runs[i];
        relay->numbers[kept] = relay->numbers[i];
        kept += crate->runs[i].sound;
    }
    relay->count = kept;
    relay->urgent = true;
    return kept > 0 ? relay_store(work, relay) : OK;
}
