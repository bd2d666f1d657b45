/* Cutting changes and snapshots into chapters. */
#include "daemons/manager/journal/journal.h"

#include "common/format/journal.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/journal/chapter.h"

enum {
    CHAPTER_SIZE = 512 << 10, /* and one record more */
    CHAPTER_COST = 16 << 10,  /* what one more file is taken to cost its keepers */
    SNAPSHOT_AFTER = 4 << 20, /* or after as much as the last one took, if that is more */
    SNAPSHOT_SHARE = 4 << 20, /* in one round */
    NEW_HISTORY_LEAP = 1 << 24,
};

struct pen {
    struct call *call;
    struct chapter last;
    struct buffer records; /* of the next */
    uint64_t snapshot_bytes, bytes_since;
    bool moved;
};

static void pen_free(struct pen *pen)
{
    buffer_free(&pen->records);
}

static status pen_open(struct pen *pen)
{
    struct chapter *last = &pen->last;
    bool any;

    return DB_ROW(pen->call->db,
                  SQL("SELECT version, chapter, chapter_digest, base, snapshot_bytes, bytes_since"
                      " FROM cluster_state"),
                  INTO(last->version), INTO(last->number), INTO_RAW_IF(last->digest, any),
                  INTO(last->base), INTO(pen->snapshot_bytes), INTO(pen->bytes_since));
}

static status end_chapter(struct pen *pen, bool whole)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct chapter *last = &pen->last;
    struct call *call = pen->call;

    TRY(buffer_status(&pen->records));
    *last = (struct chapter){last->number + 1, last->digest, last->base,
                             last->version,    call->now,    whole};
    TRY(chapter_seal(&bytes, last, buffer_span(&pen->records), call->manager->keyring));
    buffer_reset(&pen->records);
    pen->bytes_since += bytes.length + CHAPTER_COST;
    pen->moved = call->news = true;

    struct span head = {bytes.data, MIN(bytes.length, (size_t)CHAPTER_HEAD_SIZE)};
    return db_run(call->db, SQL("INSERT INTO chapter VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
                                VAL(last->number), VAL(whole), VAL(last->base), VAL(last->time),
                                VAL(head), VAL(buffer_span(&bytes))));
}

/* Before each addition, so that the last chapter is never left empty. */
static status make_room(struct pen *pen)
{
    return pen->records.length < CHAPTER_SIZE ? OK : end_chapter(pen, false);
}

static status take_some_changes(struct pen *pen, uint64_t *serial)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(pen->call->db, SQL("SELECT serial, record FROM change WHERE serial > ?1"
                                   " ORDER BY serial LIMIT 256",
                                   VAL(*serial)));
    while (ROWS_NEXT(&rows, INTO(*serial))) {
        struct value record;
        TRY(make_room(pen));
        TRY(rows_value(&rows, 1, &record));
        buffer_put(&pen->records, record.bytes);
    }
    return rows.result;
}

static status take_changes(struct pen *pen)
{
    uint64_t serial = 0;

    TRY(pen_open(pen));
    for (uint64_t before = 1; serial != before;) {
        before = serial;
        TRY(take_some_changes(pen, &serial));
    }
    return serial == 0 ? OK : db_run(pen->call->db, SQL("DELETE FROM change"));
}

/* The deletions that were waiting for this may go ahead once the last chapter is safe. */
static status pen_close(struct pen *pen, bool snapshot_done)
{
    struct db *db = pen->call->db;

    if (pen->records.length > 0 || snapshot_done)
        TRY(end_chapter(pen, true));
    TRY(db_run(db,
               SQL("UPDATE deletion SET chapter = ?1 WHERE chapter = 0", VAL(pen->last.number))));
    if (!pen->moved)
        return OK;
    return db_run(db, SQL("UPDATE cluster_state SET chapter = ?1, chapter_digest = ?2, base = ?3,"
                          " snapshot_bytes = ?4, bytes_since = ?5",
                          VAL(pen->last.number), VAL_RAW(pen->last.digest), VAL(pen->last.base),
                          VAL(pen->snapshot_bytes), VAL(snapshot_done ? 0 : pen->bytes_since)));
}

status journal_cut(struct call *call, uint64_t *last)
{
    AUTO(pen_free) struct pen pen = {call};

    TRY(take_changes(&pen));
    TRY(pen_close(&pen, false));
    *last = pen.last.number;
    return OK;
}

/* Snapshots */

/* Each page shows its rows as they are at that point of the journal, so order alone is enough. */
static status copy_pages(struct pen *pen, struct snapshot *snapshot, uint64_t bytes, bool *done)
{
    const struct tables *tables;
    uint64_t end = snapshot->bytes + bytes;

    TRY(tables_of(pen->call->db, &tables));
    if (snapshot->first == 0)
        snapshot->first = pen->last.number + 1;
    while (snapshot->table < tables->count && snapshot->bytes < end) {
        const struct table *table = &tables->items[snapshot->table];
        if (schema_journals(table)) {
            TRY(make_room(pen));
            size_t before = pen->records.length;
            TRY(table_read(pen->call->db, table, &snapshot->cursor, CHAPTER_SIZE, &pen->records));
            snapshot->bytes += pen->records.length - before;
        }
        snapshot->table += snapshot->cursor.length == 0;
    }
    *done = snapshot->table == tables->count;
    if (*done) {
        pen->last.base = snapshot->first;
        pen->snapshot_bytes = snapshot->bytes;
        snapshot_forget(snapshot);
    }
    return OK;
}

status journal_snapshot(struct call *call)
{
    AUTO(snapshot_forget) struct snapshot snapshot = {0};
    AUTO(pen_free) struct pen pen = {call};
    bool done;

    TRY(db_run(call->db, SQL("DELETE FROM change")));
    TRY(pen_open(&pen));
    TRY(copy_pages(&pen, &snapshot, INT64_MAX, &done));
    return pen_close(&pen, done);
}

/* By the clock, so that no two histories share a number, even if neither knows of the other. */
status journal_begin_anew(struct call *call, uint64_t after)
{
    uint64_t least = MAX(after + NEW_HISTORY_LEAP, (uint64_t)call->now * 1024);

    TRY(db_run(call->db, SQL("DELETE FROM chapter")));
    TRY(db_run(call->db, SQL("UPDATE cluster_state SET behind = 0, chapter_digest = x'',"
                             " chapter = greatest(greatest(chapter, behind) + ?2, ?1)",
                             VAL(least), VAL((int)NEW_HISTORY_LEAP))));
    return journal_snapshot(call);
}

status journal_ask_for_snapshot(struct call *call)
{
    return db_run(call->db, SQL("UPDATE cluster_state SET bytes_since = snapshot_bytes + ?1",
                                VAL((int)SNAPSHOT_AFTER)));
}

status journal_round(struct call *call)
{
    AUTO(pen_free) struct pen pen = {call};
    struct journal *journal = &call->manager->journal;
    bool done = false;

    if (call->behind)
        return OK;
    TRY(take_changes(&pen));
    /* It gets no further ahead of the disk servers than a few rounds. */
    bool keeping_up = journal->safe + 4 * SNAPSHOT_SHARE / CHAPTER_SIZE > pen.last.number;
    if (call->term == 0)
        snapshot_forget(&journal->snapshot);
    else if (keeping_up && pen.bytes_since >= MAX(pen.snapshot_bytes, (uint64_t)SNAPSHOT_AFTER))
        TRY(copy_pages(&pen, &journal->snapshot, SNAPSHOT_SHARE, &done));
    TRY(pen_close(&pen, done));
    return db_run(call->db, SQL("DELETE FROM chapter WHERE number IN (SELECT number FROM chapter"
                                " WHERE number < (SELECT base FROM chapter WHERE number = ?1)"
                                " ORDER BY number LIMIT 256)",
                                VAL(journal->safe)));
}

status journal_range(struct db *db, uint64_t *base, uint64_t *last)
{
    return DB_ROW(db, SQL("SELECT base, chapter FROM cluster_state"), INTO(*base), INTO(*last));
}

status journal_watch(struct db *db)
{
    const struct tables *tables;

    TRY(tables_of(db, &tables));
    for (size_t i = 0; i < tables->count; i++) {
        if (schema_journals(&tables->items[i]))
            TRY(table_watch(db, &tables->items[i]));
    }
    return OK;
}
