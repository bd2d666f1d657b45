/*
 * The catalog's database, in SQLite or PostgreSQL. Its one connection belongs to whoever holds the
 * manager's lock. SQL is a string constant, with ?1, ?2 for its values, and must suit both: a truth
 * is no number, a subquery has a name, and no statement follows one that failed. A query's rows may
 * all come at once, so one that can have many has a LIMIT.
 */
#pragma once

#include "common/base/value.h"

struct db;

struct sandbox;

/* `place` is a file or a PostgreSQL URL. Without `create`, a missing file is NOT_FOUND. */
MUST_USE status db_open(const char *place, bool create, struct db **db);
void db_close(struct db **db);
bool db_is_url(const char *place);
/* Whether other managers may be using it too. */
bool db_is_shared(const struct db *db);

/* A lost database fails everything as UNAVAILABLE. Its last commit may or may not have happened. */
bool db_is_lost(const struct db *db);
MUST_USE status db_reconnect(struct db *db);
/* Lets the sandbox reach what that needs. */
MUST_USE status db_confine(struct db *db, struct sandbox *sandbox);

/* Statements that change the schema. */
MUST_USE status db_script(struct db *db, const char *script);

enum durability {
    READS_ONLY,
    LAZY, /* a power cut may lose it, though never in part or out of order */
    DURABLE,
};

MUST_USE status db_begin(struct db *db, enum durability durability);
/* Commits if `result` is OK and rolls back if not. Returns the outcome. */
MUST_USE status db_end(struct db *db, status result);

/* When the transaction began, by a clock that all managers of the catalog share. */
int64_t db_now(const struct db *db);

struct query {
    const char *sql;
    const struct value *values;
    size_t count;
};
#define SQL(text, ...) ((struct query){"" text, LIST_OF(struct value, __VA_ARGS__)})

/* CONFLICT if it would repeat a key. */
MUST_USE status db_run(struct db *db, struct query query);

/* The first row: DB_ROW(db, SQL("SELECT ...", VAL(x)), INTO(a), INTO(b)). NOT_FOUND if none. */
#define DB_ROW(db, query, ...) db_row(db, query, LIST_OF(struct slot, __VA_ARGS__))
MUST_USE status db_row(struct db *db, struct query query, const struct slot *slots, size_t count);

MUST_USE status db_exists(struct db *db, struct query query, bool *exists);

/* Gives a missing row its own status and sentence, and passes on any other result. */
#define OR_ELSE(call, code, ...)                                \
    ({                                                          \
        status found_ = (call);                                 \
        found_ == NOT_FOUND ? fail(code, __VA_ARGS__) : found_; \
    })

/* For a row that may be missing: its slots then keep what they hold. */
static inline MUST_USE status if_any(status result)
{
    return result == NOT_FOUND ? OK : result;
}

/*
 * Many rows. The values must outlive them, and the loop must not change what they come from.
 *
 *     AUTO(rows_close) struct rows rows = db_rows(db, SQL(...));
 *     while (ROWS_NEXT(&rows, INTO(a), INTO(b))) ...
 *     TRY(rows.result);
 */
struct rows {
    struct db *db;
    struct statement *statement;
    status result;
};

struct rows db_rows(struct db *db, struct query query);
#define ROWS_NEXT(rows, ...) rows_next(rows, LIST_OF(struct slot, __VA_ARGS__))
bool rows_next(struct rows *rows, const struct slot *slots, size_t count);
/* A column of the current row, which lasts until the next. */
MUST_USE status rows_value(const struct rows *rows, size_t column, struct value *value);
void rows_close(struct rows *rows);

/* Takes `count` numbers from a named counter that starts at 1, and gives the first. */
MUST_USE status db_take_numbers(struct db *db, const char *counter, uint64_t count,
                                uint64_t *first);
/* The highest number taken so far. */
MUST_USE status db_counter(struct db *db, const char *counter, uint64_t *value);
