/* Cutting extents, and trimming their runs to the blocks that are still needed. */
#include "daemons/manager/transfer/extents.h"

#include "daemons/manager/transfer/lease.h"
#include "daemons/manager/transfer/reclaim.h"
#include "daemons/manager/work/shelf.h"

enum { CUT_SINGLY_MAX = 64 };

struct stored_run {
    uint64_t id, start;
    struct id segment, crate;
    bool online, crated;
    struct run run;
};

status extent_add(struct db *db, const struct extent_row *extent)
{
    return db_run(db,
                  SQL("INSERT INTO extent VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                      VAL(extent->version), VAL(extent->start), VAL(extent->length),
                      VAL(extent->run), VAL(extent->origin), VAL(extent->born), VAL(extent->died)));
}

/* Stores some of a run's blocks under that id, which may be its own. */
static status keep_blocks(struct db *db, const struct stored_run *old, uint64_t id, uint32_t first,
                          uint32_t end)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct run part = run_part(&old->run, first, end);

    run_encode(&geometry, &part);
    TRY(buffer_status(&geometry));
    return db_run(
        db,
        SQL("INSERT INTO run SELECT ?2, write, object, ?3, ?4, commitment, segment, ?5, voucher,"
            " leaf, crate, crate_at, crate_digest"
            " FROM run WHERE id = ?1"
            " ON CONFLICT (id) DO UPDATE SET start = ?3, length = ?4, geometry = ?5",
            VAL(old->id), VAL(id), VAL(old->start + (uint64_t)first * part.block_size),
            VAL(part.length), VAL(buffer_span(&geometry))));
}

static status drop_blocks(struct call *call, const struct stored_run *old, uint32_t first,
                          uint32_t end)
{
    uint32_t count = run_blocks(&old->run);
    uint64_t rest = old->id;

    if (first > 0 && end < count) {
        TRY(db_take_numbers(call->db, "run", 1, &rest));
        TRY(db_run(call->db,
                   SQL("UPDATE extent SET run = ?2 WHERE run = ?1 AND origin >= ?3", VAL(old->id),
                       VAL(rest), VAL(old->start + (uint64_t)end * old->run.block_size))));
    }
    if (end < count)
        TRY(keep_blocks(call->db, old, rest, end, count));
    if (first > 0)
        TRY(keep_blocks(call->db, old, old->id, 0, first));
    if (first == 0 && end == count) {
        TRY(db_run(call->db, SQL("DELETE FROM run WHERE id = ?1", VAL(old->id))));
        TRY(reclaim_secret(call, &old->run.write));
    }
    if (old->crated)
        TRY(crate_release(call->db, &old->crate));
    if (!old->online)
        return OK;
    TRY(db_run(call->db, SQL("UPDATE segment SET live = live - ?2 WHERE id = ?1",
                             VAL_RAW(old->segment), VAL(run_part(&old->run, first, end).length))));
    return reclaim_if_dead(call, &old->segment);
}

/*
 * After an extent has gone from `origin`: drops the blocks between its two neighbours in the run.
 * Extents of one run are apart, or else each has all of it.
 */
static status trim_run(struct call *call, uint64_t id, uint64_t origin)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct stored_run old = {id};
    uint64_t from;
    uint64_t to;

    TRY(DB_ROW(
        call->db,
        SQL("SELECT start, segment, crate, geometry,"
            " coalesce((SELECT origin + e.length FROM extent e WHERE e.run = ?1 AND origin <= ?2"
            "           ORDER BY origin DESC LIMIT 1), start) - start,"
            " coalesce((SELECT min(origin) FROM extent e WHERE e.run = ?1 AND origin >= ?2),"
            "          start + length) - start FROM run WHERE id = ?1",
            VAL(id), VAL(origin)),
        INTO(old.start), INTO_RAW_IF(old.segment, old.online), INTO_RAW_IF(old.crate, old.crated),
        INTO(geometry), INTO(from), INTO(to)));
    TRY(run_decode(buffer_span(&geometry), &old.run));
    uint32_t first = (uint32_t)divide_up(from, old.run.block_size);
    uint32_t end =
        to == old.run.length ? run_blocks(&old.run) : (uint32_t)(to / old.run.block_size);
    /* The catalog has one digest of all that a crate holds of it, so it stays whole. */
    if (old.crated && (first > 0 || end < run_blocks(&old.run)))
        return OK;
    return first < end ? drop_blocks(call, &old, first, end) : OK;
}

status extent_drop(struct call *call, struct extent_key key)
{
    uint64_t run;
    uint64_t origin;

    TRY(DB_ROW(call->db,
               SQL("DELETE FROM extent WHERE version = ?1 AND died = ?2 AND start = ?3 RETURNING "
                   "run, origin",
                   VAL(key.version), VAL(key.died), VAL(key.start)),
               INTO(run), INTO(origin)));
    return trim_run(call, run, origin);
}

static struct extent_row part_of(struct extent_row extent, uint64_t from, uint64_t to)
{
    extent.origin += from - extent.start;
    extent.start = from;
    extent.length = to - from;
    return extent;
}

/* `gone` is a part of `old`. */
static status cut_out(struct call *call, const struct extent_row *old, struct extent_row gone,
                      bool seen)
{
    uint64_t end = old->start + old->length;

    if (gone.start > old->start)
        TRY(db_run(
            call->db,
            SQL("UPDATE extent SET length = ?3 WHERE version = ?1 AND died = 0 AND start = ?2",
                VAL(old->version), VAL(old->start), VAL(gone.start - old->start))));
    else
        TRY(db_run(call->db,
                   SQL("DELETE FROM extent WHERE version = ?1 AND died = 0 AND start = ?2",
                       VAL(old->version), VAL(old->start))));
    if (gone.start + gone.length < end) {
        struct extent_row rest = part_of(*old, gone.start + gone.length, end);
        TRY(extent_add(call->db, &rest));
    }
    return seen ? extent_add(call->db, &gone) : trim_run(call, gone.run, gone.origin);
}

/* Dropping many extents would keep all clients waiting, so they only die, and are reclaimed later.
 */
static status kill_if_many(struct db *db, struct entry *entry, uint64_t from, uint64_t to)
{
#define COVERED                                                                                 \
    " WHERE version = ?1 AND died = 0 AND start >= ?2 AND start < ?3 AND start + length <= ?3 " \
    "AND born < ?4"
#define COVERED_VALUES VAL(entry->version), VAL(from), VAL(to), VAL(entry->revision)
    uint64_t count;
    uint64_t bytes;

    TRY(DB_ROW(db,
               SQL("SELECT count(*), coalesce(sum(length), 0) FROM extent" COVERED, COVERED_VALUES),
               INTO(count), INTO(bytes)));
    if (count <= CUT_SINGLY_MAX)
        return OK;
    entry->bytes -= MIN(entry->bytes, bytes);
    return db_run(db, SQL("UPDATE extent SET died = ?4" COVERED, COVERED_VALUES));
#undef COVERED
#undef COVERED_VALUES
}

status extents_cut(struct call *call, struct entry *entry, uint64_t from, uint64_t to)
{
    struct extent_row old = {entry->version};
    bool seen;

    TRY(kill_if_many(call->db, entry, from, to));
    for (; from < to; from = old.start + old.length) {
        status found = DB_ROW(
            call->db,
            SQL("SELECT start, length, run, origin, born, EXISTS (SELECT 1 FROM pin"
                "  WHERE pin.version = ?1 AND revision >= born AND revision < ?4)"
                " FROM extent WHERE version = ?1 AND died = 0 AND start < ?3"
                " AND start >= coalesce((SELECT max(start) FROM extent"
                "                        WHERE version = ?1 AND died = 0 AND start <= ?2), 0)"
                " AND start + length > ?2 ORDER BY start LIMIT 1",
                VAL(entry->version), VAL(from), VAL(to), VAL(REVISION_LATEST)),
            INTO(old.start), INTO(old.length), INTO(old.run), INTO(old.origin), INTO(old.born),
            INTO(seen));
        if (found != OK)
            return if_any(found);
        struct extent_row gone =
            part_of(old, MAX(from, old.start), MIN(to, old.start + old.length));
        gone.died = entry->revision;
        TRY(cut_out(call, &old, gone, seen));
        entry->bytes -= MIN(entry->bytes, gone.length);
    }
    return OK;
}
