/* The catalog's database on SQLite. */
#include "daemons/manager/catalog/db.h"

#include "daemons/manager/catalog/schema.h"

#include <sqlite3.h>

enum { STATEMENTS_MAX = 1024 };

/* Prepared once, and found again by the address of its SQL. */
struct statement {
    const char *sql;
    sqlite3_stmt *prepared;
    bool in_use;
};

struct db {
    sqlite3 *sqlite;
    bool syncs; /* at each commit */
    int64_t synced_changes;
    struct statement statements[STATEMENTS_MAX];
};

static status db_failure(struct db *db)
{
    int code = sqlite3_extended_errcode(db->sqlite);
    if (code == SQLITE_CONSTRAINT_PRIMARYKEY || code == SQLITE_CONSTRAINT_UNIQUE)
        return fail(CONFLICT, "that exists already");
    return fail(code == SQLITE_BUSY ? UNAVAILABLE : FAILED, "the catalog failed: %s",
                sqlite3_errmsg(db->sqlite));
}

static status execute(struct db *db, const char *script)
{
    return sqlite3_exec(db->sqlite, script, NULL, NULL, NULL) == SQLITE_OK ? OK : db_failure(db);
}

static status prepare(struct db *db, const char *sql, struct statement **statement)
{
    for (size_t i = 0; i < STATEMENTS_MAX; i++) {
        struct statement *at = &db->statements[((uintptr_t)sql + i) % STATEMENTS_MAX];
        if (!at->sql && sqlite3_prepare_v3(db->sqlite, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                           &at->prepared, NULL) != SQLITE_OK)
            return db_failure(db);
        if (!at->sql || (at->sql == sql && !at->in_use)) {
            at->sql = sql;
            at->in_use = true;
            *statement = at;
            return OK;
        }
    }
    return fail(FAILED, "the catalog has too many statements");
}

static int bind(sqlite3_stmt *prepared, int position, struct value value)
{
    if (value.kind == VALUE_TEXT)
        return sqlite3_bind_text64(prepared, position, (const char *)value.bytes.data,
                                   value.bytes.length, SQLITE_STATIC, SQLITE_UTF8);
    if (value.kind == VALUE_BYTES)
        return sqlite3_bind_blob64(prepared, position, value.bytes.data, value.bytes.length,
                                   SQLITE_STATIC);
    return sqlite3_bind_int64(prepared, position, value.number);
}

struct rows db_rows(struct db *db, struct query query)
{
    struct rows rows = {db};

    rows.result = prepare(db, query.sql, &rows.statement);
    if (!rows.statement)
        return rows;
    if ((size_t)sqlite3_bind_parameter_count(rows.statement->prepared) != query.count)
        rows.result = fail(FAILED, "the wrong number of values for \"%s\"", query.sql);
    for (size_t i = 0; rows.result == OK && i < query.count; i++) {
        if (bind(rows.statement->prepared, (int)i + 1, query.values[i]) != SQLITE_OK)
            rows.result = db_failure(db);
    }
    return rows;
}

static status read_column(sqlite3_stmt *prepared, int column, struct slot slot)
{
    int type = sqlite3_column_type(prepared, column);
    struct value value = {type == SQLITE_TEXT ? VALUE_TEXT : VALUE_BYTES};

    if (type == SQLITE_INTEGER) {
        value.kind = slot.kind == SLOT_FLAG ? VALUE_FLAG : VALUE_NUMBER;
        value.number = sqlite3_column_int64(prepared, column);
    } else {
        const void *bytes = sqlite3_column_blob(prepared, column);
        value.bytes =
            (struct span){bytes ? bytes : "", (size_t)sqlite3_column_bytes(prepared, column)};
    }
    if (slot_fill(slot, value) != OK)
        return fail(FAILED, "the catalog's column %s %s", sqlite3_column_name(prepared, column),
                    error_text());
    return OK;
}

bool rows_next(struct rows *rows, const struct slot *slots, size_t count)
{
    if (rows->result != OK || !rows->statement)
        return false;
    int code = sqlite3_step(rows->statement->prepared);
    if (code != SQLITE_ROW && code != SQLITE_DONE)
        rows->result = db_failure(rows->db);
    for (size_t i = 0; code == SQLITE_ROW && rows->result == OK && i < count; i++)
        rows->result = read_column(rows->statement->prepared, (int)i, slots[i]);
    return code == SQLITE_ROW && rows->result == OK;
}

void rows_close(struct rows *rows)
{
    struct statement *statement = TAKE(rows->statement);
    if (statement) {
        sqlite3_reset(statement->prepared);
        statement->in_use = false;
    }
}

status db_row(struct db *db, struct query query, const struct slot *slots, size_t count)
{
    AUTO(rows_close) struct rows rows = db_rows(db, query);
    if (!rows_next(&rows, slots, count) && rows.result == OK)
        return fail(NOT_FOUND, "the catalog has no such record");
    return rows.result;
}

status db_exists(struct db *db, struct query query, bool *exists)
{
    AUTO(rows_close) struct rows rows = db_rows(db, query);
    *exists = rows_next(&rows, NULL, 0);
    return rows.result;
}

status db_run(struct db *db, struct query query)
{
    bool any;
    return db_exists(db, query, &any);
}

status db_begin(struct db *db, enum durability durability)
{
    if (durability == READS_ONLY)
        return db_run(db, SQL("BEGIN"));
    if (db->syncs != (durability == DURABLE)) {
        TRY(execute(db, db->syncs ? "PRAGMA synchronous = NORMAL" : "PRAGMA synchronous = FULL"));
        db->syncs = !db->syncs;
    }
    return db_run(db, SQL("BEGIN IMMEDIATE"));
}

status db_end(struct db *db, status result)
{
    if (result == OK)
        result = db_run(db, SQL("COMMIT"));
    if (!sqlite3_get_autocommit(db->sqlite))
        sqlite3_exec(db->sqlite, "ROLLBACK", NULL, NULL, NULL);
    return result;
}

status db_sync(struct db *db)
{
    uint64_t number;

    if (db->synced_changes == sqlite3_total_changes64(db->sqlite))
        return OK;
    /* SQLite syncs its log only for a commit that changes something. */
    TRY(db_begin(db, DURABLE));
    TRY(db_end(db, db_take_numbers(db, "sync", 1, &number)));
    db->synced_changes = sqlite3_total_changes64(db->sqlite);
    return OK;
}

status db_take_numbers(struct db *db, const char *counter, uint64_t count, uint64_t *first)
{
    return DB_ROW(db,
                  SQL("INSERT INTO counter VALUES (?1, ?2) ON CONFLICT (name)"
                      " DO UPDATE SET value = counter.value + ?2 RETURNING value - ?2 + 1",
                      VAL(counter), VAL(count)),
                  INTO(*first));
}

status db_counter(struct db *db, const char *counter, uint64_t *value)
{
    *value = 0;
    return if_any(
        DB_ROW(db, SQL("SELECT value FROM counter WHERE name = ?1", VAL(counter)), INTO(*value)));
}

static status migrate(struct db *db, bool create)
{
    uint32_t version = 0;

    TRY(DB_ROW(db, SQL("PRAGMA user_version"), INTO(version)));
    if (version > schema_step_count)
        return fail(INVALID, "it has version %u, which needs a newer sheaf-managerd", version);
    if (create != (version == 0))
        return create ? fail(CONFLICT, "it exists already") : fail(INVALID, "it is empty");
    for (; version < schema_step_count; version++)
        TRY(execute(db, schema_steps[version]));
    return OK;
}

static status set_up(struct db *db, const char *path, bool create)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (create ? SQLITE_OPEN_CREATE : 0);
    if (sqlite3_open_v2(path, &db->sqlite, flags, NULL) != SQLITE_OK)
        return db_failure(db);
    sqlite3_busy_timeout(db->sqlite, 5000);
    TRY(execute(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "PRAGMA foreign_keys = ON; PRAGMA cache_size = -65536;"
                    "PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 67108864;"
                    "PRAGMA secure_delete = FAST"));
    TRY(db_begin(db, DURABLE));
    return db_end(db, migrate(db, create));
}

status db_open(const char *path, bool create, struct db **db)
{
    AUTO(db_close) struct db *opened = calloc(1, sizeof *opened);
    if (!opened)
        return fail_memory();
    status result = set_up(opened, path, create);
    if (result != OK)
        return fail(result, "cannot open the catalog %s: %s", path, error_text());
    *db = TAKE(opened);
    return OK;
}

void db_close(struct db **db)
{
    if (!*db)
        return;
    for (size_t i = 0; i < STATEMENTS_MAX; i++)
        sqlite3_finalize((*db)->statements[i].prepared);
    sqlite3_close((*db)->sqlite);
    free(TAKE(*db));
}
