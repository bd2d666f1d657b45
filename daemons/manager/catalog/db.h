/*
 * The catalog's database. One connection makes every write and checkpoint, and it belongs to
 * whoever holds the manager's lock. SQL is a string constant, with ?1, ?2 for its values.
 */
#pragma once

#include "common/base/value.h"

struct db;

/* Opens a catalog, and makes or upgrades its schema. Without `create`, a missing one is an error.
 */
MUST_USE status db_open(const char *path, bool create, struct db **db);
void db_close(struct db **db);

enum durability {
    READS_ONLY,
    LAZY, /* a power cut may lose it, though never in part or out of order */
    DURABLE,
};

MUST_USE status db_begin(struct db *db, enum durability durability);
/* Commits if `result` is OK and rolls back if not. Returns the outcome. */
MUST_USE status db_end(struct db *db, status result);

/* Makes every LAZY transaction so far durable. Outside a transaction. */
MUST_USE status db_sync(struct db *db);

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
void rows_close(struct rows *rows);

/* Takes `count` numbers from a named counter that starts at 1, and gives the first. */
MUST_USE status db_take_numbers(struct db *db, const char *counter, uint64_t count,
                                uint64_t *first);
/* The highest number taken so far. */
MUST_USE status db_counter(struct db *db, const char *counter, uint64_t *value);
