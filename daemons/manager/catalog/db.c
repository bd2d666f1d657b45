/* The catalog's database: what is the same for every driver. */
#include "daemons/manager/catalog/driver.h"

#include "common/system/clock.h"

static status find_statement(struct db *db, const char *sql, struct statement **statement)
{
    for (size_t i = 0; i < STATEMENTS_MAX; i++) {
        struct statement *at = &db->statements[((uintptr_t)sql + i) % STATEMENTS_MAX];
        if (!at->sql || (at->sql == sql && !at->in_use)) {
            at->sql = sql;
            at->in_use = true;
            *statement = at;
            return OK;
        }
    }
    return fail(FAILED, "the catalog has too many statements");
}

static void forget_statements(struct db *db)
{
    for (struct statement *at = db->statements; at < db->statements + STATEMENTS_MAX; at++) {
        if (at->prepared)
            db->driver->forget(at);
        *at = (struct statement){0};
    }
}

static status check_link(const struct db *db)
{
    return db->lost ? fail(UNAVAILABLE, "the manager has lost its database") : OK;
}

struct rows db_rows(struct db *db, struct query query)
{
    struct rows rows = {db, NULL, check_link(db)};

    if (rows.result == OK)
        rows.result = find_statement(db, query.sql, &rows.statement);
    if (rows.result == OK)
        rows.result = db->driver->start(db, rows.statement, query);
    return rows;
}

status rows_value(const struct rows *rows, size_t column, struct value *value)
{
    return rows->db->driver->column(rows->statement, (int)column, value);
}

static status fill(const struct rows *rows, size_t column, struct slot slot)
{
    struct value value;

    TRY(rows_value(rows, column, &value));
    if (value.kind == VALUE_NUMBER && slot.kind == SLOT_FLAG)
        value.kind = VALUE_FLAG;
    if (slot_fill(slot, value) != OK)
        return fail(FAILED, "the catalog is damaged: column %zu of \"%.60s\" %s", column + 1,
                    rows->statement->sql, error_text());
    return OK;
}

bool rows_next(struct rows *rows, const struct slot *slots, size_t count)
{
    bool row = false;

    if (rows->result != OK || !rows->statement)
        return false;
    rows->result = rows->db->driver->step(rows->db, rows->statement, &row);
    for (size_t i = 0; row && rows->result == OK && i < count; i++)
        rows->result = fill(rows, i, slots[i]);
    return row && rows->result == OK;
}

void rows_close(struct rows *rows)
{
    struct statement *statement = TAKE(rows->statement);

    if (!statement)
        return;
    if (statement->prepared)
        rows->db->driver->finish(statement);
    statement->in_use = false;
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

status db_script(struct db *db, const char *script)
{
    TRY(check_link(db));
    forget_statements(db); /* among them those of the tables, which may change now */
    tables_free(&db->tables);
    return db->driver->script(db, script);
}

status db_begin(struct db *db, enum durability durability)
{
    TRY(check_link(db));
    db->now = clock_wall();
    status result = db->driver->begin(db, durability);
    return result == OK ? OK : db_end(db, result);
}

status db_end(struct db *db, status result)
{
    if (result == OK)
        result = db_run(db, SQL("COMMIT"));
    if (result != OK && !db->lost)
        db->driver->roll_back(db);
    return result;
}

int64_t db_now(const struct db *db)
{
    return db->now;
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

bool db_is_url(const char *place)
{
    return strncmp(place, "postgresql://", 13) == 0 || strncmp(place, "postgres://", 11) == 0;
}

status db_open(const char *place, bool create, struct db **db)
{
    AUTO(db_close) struct db *opened = calloc(1, sizeof *opened);

    if (!opened)
        return fail_memory();
    opened->driver = db_is_url(place) ? &postgres_driver : &sqlite_driver;
    TRY(opened->driver->open(opened, place, create));
    *db = TAKE(opened);
    return OK;
}

void db_close(struct db **db)
{
    if (!*db)
        return;
    forget_statements(*db);
    tables_free(&(*db)->tables);
    (*db)->driver->close(*db);
    free(TAKE(*db));
}

bool db_is_shared(const struct db *db)
{
    return db->driver->shared;
}

bool db_is_lost(const struct db *db)
{
    return db->lost;
}

status db_reconnect(struct db *db)
{
    if (!db->lost)
        return OK;
    forget_statements(db);
    return db->driver->reconnect(db);
}

status db_confine(struct db *db, struct sandbox *sandbox)
{
    return db->driver->confine ? db->driver->confine(db, sandbox) : OK;
}
