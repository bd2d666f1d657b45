/* The catalog in SQLite: one file, and one connection that makes every write and checkpoint. */
#include "daemons/manager/catalog/driver.h"

#include "common/base/text.h"
#include "common/system/file.h"

#include <limits.h>
#include <pthread.h>
#include <sqlite3.h>
#include <unistd.h>

enum { CHECKPOINT_PAGES = 1000 };

struct link {
    sqlite3 *sqlite;
    bool syncs;             /* at each commit */
    bool undone;            /* a failure has ended the transaction, and its user may not know */
    struct buffer triggers; /* the script that makes them again */
    char path[PATH_MAX];
};

static sqlite3 *sqlite_of(const struct db *db)
{
    return ((const struct link *)db->link)->sqlite;
}

/*
 * A failed sync may leave a gap in the log that no later sync fills or reports, and a power cut
 * would then take every commit behind it. So nothing more goes into that log, or comes out of it
 * unchecked, as it would at a checkpoint.
 */
static status failure(struct db *db)
{
    int code = sqlite3_extended_errcode(sqlite_of(db));

    if (code == SQLITE_CONSTRAINT_PRIMARYKEY || code == SQLITE_CONSTRAINT_UNIQUE)
        return fail(CONFLICT, "that exists already");
    if (code == SQLITE_IOERR_FSYNC) {
        db->lost = true;
        sqlite3_db_config(sqlite_of(db), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
        return fail(UNAVAILABLE, "the manager has lost its database: its disk failed to sync");
    }
    return fail(code == SQLITE_BUSY ? UNAVAILABLE : FAILED, "the catalog failed: %s",
                sqlite3_errmsg(sqlite_of(db)));
}

static status script(struct db *db, const char *text)
{
    return sqlite3_exec(sqlite_of(db), text, NULL, NULL, NULL) == SQLITE_OK ? OK : failure(db);
}

/* Statements */

static int bind_value(sqlite3_stmt *prepared, int position, struct value value)
{
    if (value.kind == VALUE_TEXT)
        return sqlite3_bind_text64(prepared, position, (const char *)value.bytes.data,
                                   value.bytes.length, SQLITE_STATIC, SQLITE_UTF8);
    if (value.kind == VALUE_BYTES)
        return sqlite3_bind_blob64(prepared, position, value.bytes.data, value.bytes.length,
                                   SQLITE_STATIC);
    return sqlite3_bind_int64(prepared, position, value.number);
}

static status start(struct db *db, struct statement *statement, struct query query)
{
    sqlite3_stmt *prepared = statement->prepared;

    if (((const struct link *)db->link)->undone) /* or this would be committed by itself */
        return fail(FAILED, "the catalog failed: the transaction was undone");
    if (!prepared && sqlite3_prepare_v3(sqlite_of(db), query.sql, -1, SQLITE_PREPARE_PERSISTENT,
                                        &prepared, NULL) != SQLITE_OK)
        return failure(db);
    statement->prepared = prepared;
    if ((size_t)sqlite3_bind_parameter_count(prepared) != query.count)
        return fail(FAILED, "the wrong number of values for \"%s\"", query.sql);
    for (size_t i = 0; i < query.count; i++) {
        if (bind_value(prepared, (int)i + 1, query.values[i]) != SQLITE_OK)
            return failure(db);
    }
    return OK;
}

static status step(struct db *db, struct statement *statement, bool *row)
{
    struct link *link = db->link;
    bool in_transaction = !sqlite3_get_autocommit(link->sqlite);
    int code = sqlite3_step(statement->prepared);

    *row = code == SQLITE_ROW;
    if (*row || code == SQLITE_DONE)
        return OK;
    link->undone |= in_transaction && sqlite3_get_autocommit(link->sqlite);
    return failure(db);
}

static status value_of(sqlite3_value *given, struct value *value)
{
    int type = sqlite3_value_type(given);

    if (type == SQLITE_INTEGER) {
        *value = value_of_signed(sqlite3_value_int64(given));
        return OK;
    }
    struct span bytes = {sqlite3_value_blob(given)};
    bytes.length = (size_t)sqlite3_value_bytes(given);
    if (!bytes.data && bytes.length > 0)
        return fail_memory();
    *value = value_of_bytes(bytes);
    value->kind = type == SQLITE_TEXT ? VALUE_TEXT : VALUE_BYTES;
    return OK;
}

static status column(struct statement *statement, int number, struct value *value)
{
    return value_of(sqlite3_column_value(statement->prepared, number), value);
}

static void finish(struct statement *statement)
{
    sqlite3_reset(statement->prepared);
}

static void forget(struct statement *statement)
{
    sqlite3_finalize(statement->prepared);
}

/* Transactions */

static status begin(struct db *db, enum durability durability)
{
    struct link *link = db->link;

    if (durability == READS_ONLY)
        return db_run(db, SQL("BEGIN"));
    if (link->syncs != (durability == DURABLE)) {
        TRY(script(db, link->syncs ? "PRAGMA synchronous = NORMAL" : "PRAGMA synchronous = FULL"));
        link->syncs = !link->syncs;
    }
    return db_run(db, SQL("BEGIN IMMEDIATE"));
}

/* Some failures end the transaction by themselves. */
static void roll_back(struct db *db)
{
    ((struct link *)db->link)->undone = false;
    for (int tries = 0; tries < 3 && !sqlite3_get_autocommit(sqlite_of(db)); tries++)
        sqlite3_exec(sqlite_of(db), "ROLLBACK", NULL, NULL, NULL);
}

/* Watching for changes */

/* The SQL function record(KIND, TABLE, VALUE...). */
static void make_record(sqlite3_context *context, int count, sqlite3_value **given)
{
    AUTO(buffer_free) struct buffer record = {0};

    buffer_put_u8(&record, (uint8_t)sqlite3_value_int(given[0]));
    for (int i = 1; i < count && !record.failed; i++) {
        struct value value;
        if (value_of(given[i], &value) == OK)
            record_put_value(&record, value);
        else
            record.failed = true;
    }
    if (record.failed)
        sqlite3_result_error_nomem(context);
    else
        sqlite3_result_blob64(context, record.data, record.length, SQLITE_TRANSIENT);
}

static void put_insertion(struct buffer *sql, const struct table *table, enum record_kind kind)
{
    bool put = kind == RECORD_PUT;

    buffer_print(sql, " INSERT INTO change (record) SELECT record(%d, '%s', ", kind, table->name);
    sql_add_columns(sql, table, put ? ALL_COLUMNS : KEY_COLUMNS, put ? "new." : "old.");
    buffer_print(sql, ")");
}

/* These triggers last as long as the connection, so other programs can still open the file. */
static status watch(struct db *db, const struct table *table)
{
    AUTO(buffer_free) struct buffer sql = {0};
    struct buffer *triggers = &((struct link *)db->link)->triggers;
    static const char *const events[] = {"INSERT", "UPDATE", "DELETE"};

    for (size_t i = 0; i < COUNT_OF(events); i++) {
        buffer_print(&sql, "CREATE TEMP TRIGGER %s_%zu AFTER %s ON %s BEGIN", table->name, i,
                     events[i], table->name);
        if (i > 0) {
            put_insertion(&sql, table, RECORD_DROP);
            buffer_print(&sql, i == 1 ? " WHERE " : ";");
        }
        if (i == 1) {
            sql_add_key_change(&sql, table);
            buffer_print(&sql, ";");
        }
        if (i < 2) {
            put_insertion(&sql, table, RECORD_PUT);
            buffer_print(&sql, ";");
        }
        buffer_print(&sql, " END;");
    }
    TRY(buffer_status(&sql));
    buffer_put(triggers, buffer_span(&sql));
    TRY(buffer_status(triggers));
    return script(db, (const char *)sql.data);
}

static status unwatch(struct db *db, const struct table *table)
{
    AUTO(buffer_free) struct buffer sql = {0};

    buffer_reset(&((struct link *)db->link)->triggers); /* all tables are given up together */
    for (int i = 0; i < 3; i++)
        buffer_print(&sql, "DROP TRIGGER IF EXISTS temp.%s_%d;", table->name, i);
    TRY(buffer_status(&sql));
    return script(db, (const char *)sql.data);
}

/* The file */

static void greatest(sqlite3_context *context, int count, sqlite3_value **given)
{
    (void)count;
    sqlite3_result_int64(context,
                         MAX(sqlite3_value_int64(given[0]), sqlite3_value_int64(given[1])));
}

static status checkpoint(struct db *db, int mode)
{
    return sqlite3_wal_checkpoint_v2(sqlite_of(db), "main", mode, NULL, NULL) == SQLITE_OK
               ? OK
               : failure(db);
}

/* SQLite's own checkpoints would keep a failed sync to themselves. Other failures can wait. */
static int after_commit(void *db, sqlite3 *sqlite, const char *name, int pages)
{
    (void)sqlite, (void)name;
    if (pages >= CHECKPOINT_PAGES)
        ignore(checkpoint(db, SQLITE_CHECKPOINT_PASSIVE));
    return SQLITE_OK;
}

/* These only save time, so it does no harm that SQLite refuses them once it is in use. */
static void tune_allocator(void)
{
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);          /* no lock around each allocation */
    sqlite3_config(SQLITE_CONFIG_PAGECACHE, NULL, 0, 0); /* no pages ahead for a temporary table */
}

/*
 * The last connection may have met a failed sync. Were the disk's log shorter than the cached one,
 * a power cut would take later commits, or replay old pages over a checkpoint's.
 */
static status mend_log(const struct link *link)
{
    const char *name = sqlite3_db_filename(link->sqlite, "main");

    if (name && *name && if_any(file_rewrite(sqlite3_filename_wal(name))) != OK)
        return fail(UNAVAILABLE, "its log is in doubt: %s", error_text());
    return OK;
}

static status set_up(struct db *db, struct link *link, bool create)
{
    static pthread_once_t tuned = PTHREAD_ONCE_INIT;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (create ? SQLITE_OPEN_CREATE : 0);

    pthread_once(&tuned, tune_allocator);
    if (sqlite3_open_v2(link->path, &link->sqlite, flags, NULL) != SQLITE_OK ||
        sqlite3_create_function(link->sqlite, "record", -1, SQLITE_UTF8, NULL, make_record, NULL,
                                NULL) != SQLITE_OK ||
        sqlite3_create_function(link->sqlite, "greatest", 2, SQLITE_UTF8, NULL, greatest, NULL,
                                NULL) != SQLITE_OK)
        return failure(db);
    if (sqlite3_db_readonly(link->sqlite, "main") != 0)
        return fail(FAILED, "it is read-only");
    TRY(mend_log(link));
    /* Else a query that might use a partial index is compiled anew for each set of values. */
    if (sqlite3_db_config(link->sqlite, SQLITE_DBCONFIG_ENABLE_QPSG, 1, NULL) != SQLITE_OK)
        return failure(db);
    sqlite3_busy_timeout(link->sqlite, 5000);
    sqlite3_wal_hook(link->sqlite, after_commit, db);
    return script(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                      "PRAGMA foreign_keys = ON; PRAGMA cache_size = -65536;"
                      "PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 67108864;"
                      "PRAGMA secure_delete = FAST");
}

/* A full disk must not keep the manager from starting, so the log may stay as it is. */
static status open_link(struct db *db, struct link *link, const char *path, bool create)
{
    TRY(text_format(link->path, sizeof link->path, "%s", path));
    TRY(set_up(db, link, create));
    status emptied = checkpoint(db, SQLITE_CHECKPOINT_TRUNCATE);
    return db->lost ? emptied : OK;
}

static status open_file(struct db *db, const char *path, bool create)
{
    if (!create && access(path, F_OK) != 0)
        return fail(NOT_FOUND, "cannot open the catalog %s: %m", path);

    struct link *link = db->link = calloc(1, sizeof *link);
    status result = link ? open_link(db, link, path, create) : fail_memory();
    return result == OK ? OK : fail(result, "cannot open the catalog %s: %s", path, error_text());
}

/* A new connection checks the log, and keeps only what is sound in it. */
static status reopen_file(struct db *db)
{
    AUTO(buffer_free) struct buffer triggers = {0};
    struct link *link = db->link;

    sqlite3_close(TAKE(link->sqlite));
    link->syncs = link->undone = false;
    TRY(set_up(db, link, false));
    TRY(checkpoint(db, SQLITE_CHECKPOINT_TRUNCATE));
    buffer_put(&triggers, buffer_span(&link->triggers));
    buffer_put_u8(&triggers, '\0');
    TRY(buffer_status(&triggers));
    TRY(script(db, (const char *)triggers.data));
    db->lost = false;
    return OK;
}

static void close_file(struct db *db)
{
    struct link *link = db->link;

    if (!link)
        return;
    sqlite3_close(link->sqlite);
    buffer_free(&link->triggers);
    free(link);
}

const struct driver sqlite_driver = {
    .open = open_file,
    .close = close_file,
    .reconnect = reopen_file,
    .script = script,
    .begin = begin,
    .roll_back = roll_back,
    .start = start,
    .step = step,
    .column = column,
    .finish = finish,
    .forget = forget,
    .list_columns = "SELECT t.name, c.name, c.type, c.pk FROM sqlite_schema t,"
                    " pragma_table_info(t.name) c WHERE t.type = 'table'"
                    " AND t.name NOT LIKE 'sqlite%' ORDER BY t.rowid, c.cid",
    .defer_references = "PRAGMA defer_foreign_keys = ON",
    .check_references = "",
    .unwatch = unwatch,
    .watch = watch,
};
