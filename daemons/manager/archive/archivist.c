/* Choosing the next step for a version, and recording how it went. */
#include "daemons/manager/archive/archivist.h"

#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/manager/archive/courier.h"
#include "daemons/manager/archive/crate.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/transfer/reclaim.h"

enum {
    IDLE_CHECK = 200,
    CACHE_CHECK = SECOND,
    TRUSTED_FOR = 60 * MINUTE,
    SETTLED_AT_ONCE = 256,
    EVICTIONS_AT_ONCE = 1024
};

enum deed { DEED_NONE, DEED_AGAIN, DEED_PACK, DEED_EVICT, DEED_STAGE, DEED_REMOVE };

struct archivist {
    struct mender *mender;
    pthread_t thread;
    int64_t caches_due;
    int64_t rested_at; /* a crate that it has read back since needs no second reading */

    /* The step that is running. */
    enum deed deed;
    uint8_t wish;
    struct id place; /* a segment or a crate */
    uint64_t version;
    uint64_t start;    /* how far that version has come, so that no search begins anew */
    struct id damaged; /* the crate that its staging has just passed by */
    bool last_try;     /* all else of it has been staged */
    struct error outcome;
};

#define FIRST_RUN(column, condition, range)                                                    \
    "SELECT " column ", extent.start FROM extent CROSS JOIN run ON run.id = extent.run WHERE " \
    "version = ?1 AND " range " AND " condition " ORDER BY died, extent.start LIMIT 1"
#define FURTHER "died = 0 AND extent.start >= ?2"
#define FIND_RUN(archivist, db, column, condition, anywhere)                       \
    find_run(archivist, db,                                                        \
             SQL(FIRST_RUN(column, condition, FURTHER), VAL((archivist)->version), \
                 VAL((archivist)->start)),                                         \
             SQL(FIRST_RUN(column, condition, anywhere), VAL((archivist)->version)))

static status find_run(struct archivist *archivist, struct db *db, struct query further,
                       struct query anywhere)
{
    status found = DB_ROW(db, further, INTO_RAW(archivist->place), INTO(archivist->start));
    return found == NOT_FOUND
               ? DB_ROW(db, anywhere, INTO_RAW(archivist->place), INTO(archivist->start))
               : found;
}

/* A damaged crate is left for last, so that the rest of the version can be read. */
static status find_crate_to_stage(struct archivist *archivist, struct db *db)
{
    status found =
        DB_ROW(db,
               SQL(FIRST_RUN("crate", "length(segment) = 0 AND crate <> ?3", FURTHER),
                   VAL(archivist->version), VAL(archivist->start), VAL_RAW(archivist->damaged)),
               INTO_RAW(archivist->place), INTO(archivist->start));

    archivist->last_try = found == NOT_FOUND;
    if (!archivist->last_try)
        return found;
    archivist->damaged = (struct id){0};
    return DB_ROW(db,
                  SQL(FIRST_RUN("crate", "length(segment) = 0", "1 = 1"), VAL(archivist->version)),
                  INTO_RAW(archivist->place), INTO(archivist->start));
}

/* Where a policy no longer allows the archive, a version that is back also gives up its crates. */
static status leave_crates(struct call *call, uint64_t version)
{
    struct id crate;
    status found;

    while ((found = DB_ROW(
                call->db,
                SQL("SELECT crate FROM extent JOIN run ON run.id = extent.run WHERE version = ?1"
                    " AND length(crate) > 0 LIMIT 1",
                    VAL(version)),
                INTO_RAW(crate))) == OK) {
        TRY(db_run(call->db, SQL("UPDATE run SET crate = x'' WHERE crate = ?1 AND length(crate) > "
                                 "0 AND length(segment) > 0",
                                 VAL_RAW(crate))));
        TRY(crate_release(call->db, &crate));
    }
    return if_any(found);
}

/* NOT_FOUND if the wish is fulfilled. */
static status find_deed(struct call *call, struct archivist *archivist)
{
    status admitted = archive_admits(call, &work_of(call)->set);

    if (archivist->wish == WISH_STAGE) {
        archivist->deed = DEED_STAGE;
        status found = find_crate_to_stage(archivist, call->db);
        if (found == NOT_FOUND && admitted == OVER_LIMIT)
            TRY(leave_crates(call, archivist->version));
        return found;
    }
    TRY(admitted);
    archivist->deed = DEED_PACK;
    status found = FIND_RUN(archivist, call->db, "segment", "length(crate) = 0", "died = 0");
    if (found != NOT_FOUND || archivist->wish != WISH_FREE)
        return found;
    archivist->deed = DEED_EVICT;
    return FIND_RUN(archivist, call->db, "crate", "length(segment) > 0 AND" RUN_MAY_GO, "died = 0");
}

/* What a cache has staged may have changed since it was copied, so it is looked at once more. */
static status settle_wish(struct call *call, const struct archivist *archivist)
{
    bool copies = archivist->wish == WISH_STAGE && work_of(call)->set.cache > 0;
    enum wish next = archivist->wish == WISH_EVICT ? WISH_FREE : copies ? WISH_COPY : WISH_NONE;

    return db_run(call->db, SQL("UPDATE shelf SET wish = ?2, away = ?3, code = 0, why = x'', "
                                "not_before = 0 WHERE version = ?1",
                                VAL(archivist->version), VAL((int)next),
                                VAL((int)(archivist->wish == WISH_FREE))));
}

/* A version that is wanted for staging goes before all else. Those that need nothing are settled.
 */
static status choose_wish(struct call *call, struct archivist *archivist)
{
    struct work *work = work_of(call);

    for (unsigned settled = 0; settled < SETTLED_AT_ONCE; settled++) {
        uint64_t before = archivist->version;
        uint8_t wished = archivist->wish;
        TRY(DB_ROW(call->db,
                   SQL("SELECT version, dataset, wish FROM shelf INDEXED BY wishes WHERE wish > 0 "
                       "AND not_before <= ?1"
                       " ORDER BY wish DESC, version LIMIT 1",
                       VAL(call->now)),
                   INTO(archivist->version), INTO_RAW(work->set.id), INTO(archivist->wish)));
        if (archivist->version != before || archivist->wish != wished) {
            archivist->start = 0;
            archivist->damaged = (struct id){0};
        }
        /* What was removed or overwritten a moment ago must not keep shared runs online. */
        if (archivist->wish == WISH_FREE && wished != WISH_FREE)
            TRY(reclaim_some(call));
        TRY(dataset_load(call, &work->set.id, &work->set));
        status found = find_deed(call, archivist);
        if (found == OVER_LIMIT) {
            archivist->deed = DEED_AGAIN;
            error_keep(&archivist->outcome, found);
            return OK;
        }
        if (found != NOT_FOUND)
            return found;
        TRY(settle_wish(call, archivist));
    }
    archivist->deed = DEED_AGAIN;
    return OK;
}

/* Those that are open, or not yet in the archive, stay. */
static status trim_cache(struct call *call, const struct id *set, uint64_t size)
{
#define CACHED                                                                            \
    " FROM shelf CROSS JOIN entry INDEXED BY entry_by_version ON entry.dataset = ?1 AND " \
    "entry.version = shelf.version"                                                       \
    " WHERE shelf.dataset = ?1 AND away = 0"
    uint64_t online;
    uint64_t version;
    uint64_t bytes;

    TRY(DB_ROW(
        call->db,
        SQL("SELECT coalesce(sum(bytes), 0)" CACHED " AND wish NOT IN (2, 3)", VAL_RAW(*set)),
        INTO(online)));
    for (unsigned count = 0; online > size && count < EVICTIONS_AT_ONCE;
         count++, online -= MIN(online, bytes)) {
        status found = DB_ROW(call->db,
                              SQL("SELECT shelf.version, bytes" CACHED
                                  " AND wish = 0 AND bytes > 0 AND NOT EXISTS"
                                  " (SELECT 1 FROM pin WHERE pin.version = shelf.version) ORDER "
                                  "BY used, shelf.version LIMIT 1",
                                  VAL_RAW(*set)),
                              INTO(version), INTO(bytes));
        if (found != OK)
            return if_any(found);
        TRY(shelf_wish(call, set, version, WISH_EVICT));
    }
    return OK;
#undef CACHED
}

static status trim_caches(struct call *call)
{
    struct id set = {0};
    uint64_t size;
    status found;

    while ((found = DB_ROW(
                call->db,
                SQL("SELECT id, cache FROM dataset WHERE cache > 0 AND id > ?1 ORDER BY id LIMIT 1",
                    VAL_RAW(set)),
                INTO_RAW(set), INTO(size))) == OK)
        TRY(trim_cache(call, &set, size));
    return if_any(found);
}

static status choose(struct call *call)
{
    struct archivist *archivist = work_of(call)->step;

    if (clock_steady() >= archivist->caches_due) {
        archivist->caches_due = clock_steady() + CACHE_CHECK;
        TRY(trim_caches(call));
    }
    status found = choose_wish(call, archivist);
    if (found != NOT_FOUND)
        return found;
    found = DB_ROW(
        call->db,
        SQL("SELECT id FROM crate WHERE doomed > 0 AND doomed <= ?1 AND not_before <= ?2 LIMIT 1",
            VAL(call->manager->journal.safe), VAL(call->now)),
        INTO_RAW(archivist->place));
    archivist->deed = found == OK ? DEED_REMOVE : DEED_NONE;
    return if_any(found);
}

/*
 * What the archive refuses for one object it would refuse for the next, so all with the same wish
 * in the data set fail together.
 */
static status record_failure(struct call *call)
{
    struct work *work = work_of(call);
    const struct archivist *archivist = work->step;
    const struct error *error = &archivist->outcome;
    int64_t next_try = shelf_next_try(call, &work->set, archivist->wish);

    log_limited("cannot use the archive: %s", error->text);
    if (archivist->deed == DEED_REMOVE)
        return db_run(call->db,
                      SQL("UPDATE crate SET not_before = ?2 WHERE id = ?1",
                          VAL_RAW(archivist->place), VAL(call->now + ARCHIVE_RETRY_AFTER)));
    return db_run(
        call->db,
        SQL("UPDATE shelf SET code = ?4, why = ?5, not_before = ?6 WHERE dataset = ?1 AND wish = ?2"
            " AND not_before <= ?7 AND (version = ?3 OR ?4 <> 7)",
            VAL_RAW(work->set.id), VAL(archivist->wish), VAL(archivist->version), VAL(error->code),
            VAL_PATH(error->text), VAL(next_try), VAL(call->now)));
}

static status forget_crate(struct call *call)
{
    const struct archivist *archivist = work_of(call)->step;
    return db_run(call->db, SQL("DELETE FROM crate WHERE id = ?1", VAL_RAW(archivist->place)));
}

static status stage(struct archivist *archivist, struct work *work)
{
    bool whole;

    TRY(crate_stage(work, &archivist->place, archivist->last_try, &whole));
    if (!whole && !archivist->last_try)
        archivist->damaged = archivist->place;
    return OK;
}

static status act(struct archivist *archivist, struct work *work)
{
    struct mender *mender = archivist->mender;

    work->chore.segment = archivist->place;
    switch (archivist->deed) {
    case DEED_PACK:
        return crate_pack(work);
    case DEED_EVICT:
        return crate_evict(work, &archivist->place,
                           MAX(archivist->rested_at, work->call.now - TRUSTED_FOR));
    case DEED_STAGE:
        return stage(archivist, work);
    case DEED_REMOVE:
        TRY(courier_ask(mender->manager->courier,
                        (struct delivery){ARCHIVE_REMOVE, archivist->place}, -1,
                        &mender->stopping));
        return work_call(work, LAZY, forget_crate);
    default:
        return OK;
    }
}

static status has_moved(struct call *call)
{
    struct archivist *archivist = work_of(call)->step;
    bool there;

    TRY(db_exists(call->db, SQL("SELECT 1 FROM segment WHERE id = ?1", VAL_RAW(archivist->place)),
                  &there));
    if (!there)
        archivist->outcome.code = OK;
    return OK;
}

/* NOT_FOUND if there was nothing to do. */
static status take_step(void *argument)
{
    struct archivist *archivist = argument;
    AUTO(work_free) struct work *work = NULL;

    TRY(work_new(archivist->mender, WRITER_ARCHIVIST, &work));
    archivist->outcome.code = OK;
    work->step = archivist;
    TRY(work_call(work, LAZY, choose));
    if (archivist->deed == DEED_NONE || archivist->rested_at == 0)
        archivist->rested_at = work->call.now;
    if (archivist->deed == DEED_NONE)
        return NOT_FOUND;
    error_keep(&archivist->outcome, act(archivist, work));
    work->step = archivist;

    /* The mender may have rewritten the segment meanwhile, or its objects may be gone. */
    if (archivist->outcome.code != OK && archivist->deed == DEED_PACK)
        TRY(work_call(work, READS_ONLY, has_moved));
    if (archivist->outcome.code == OK || archivist->outcome.code == INTERRUPTED)
        return error_raise(&archivist->outcome);
    archivist->rested_at = 0;
    return work_call(work, LAZY, record_failure);
}

static void *keep_archive(void *argument)
{
    struct archivist *archivist = argument;

    mender_repeat(archivist->mender, "the archivist", IDLE_CHECK, take_step, archivist);
    return NULL;
}

status archivist_start(struct mender *mender, struct archivist **archivist)
{
    if (!mender->manager->settings.archive.configured)
        return OK;
    AUTO(free_pointer) struct archivist *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->mender = mender;
    TRY(thread_start(&made->thread, keep_archive, made));
    *archivist = TAKE(made);
    return OK;
}

void archivist_stop(struct archivist **archivist)
{
    if (!*archivist)
        return;
    (*archivist)->mender->stopping = true;
    pthread_cond_broadcast(&(*archivist)->mender->manager->chores);
    pthread_join((*archivist)->thread, NULL);
    free(TAKE(*archivist));
}
