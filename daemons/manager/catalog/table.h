/*
 * Whole tables as records, whatever their columns: the stuff of the catalog's journal, and of a
 * move between databases. A record puts a row in place, or drops one. See docs/formats.md.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/format/name.h"
#include "daemons/manager/catalog/db.h"

enum { COLUMNS_MAX = 24 };

enum record_kind { RECORD_PUT = 1, RECORD_DROP };

struct table {
    char name[NAME_SIZE];
    struct column {
        char name[NAME_SIZE];
        enum value_kind kind;
    } columns[COLUMNS_MAX];
    uint8_t key[COLUMNS_MAX]; /* the columns of its primary key */
    size_t column_count, key_count;
    struct buffer first_page, next_page, put, drop; /* SQL */
};

/* As the database describes them, in the order of their making: parents first. */
struct tables {
    struct table *items;
    size_t count;
};

/* They belong to `db`, and last until its next db_script(). */
MUST_USE status tables_of(struct db *db, const struct tables **tables);
void tables_free(struct tables *tables);
/* NULL if there is none. */
const struct table *tables_find(const struct tables *tables, const char *name);

/* From now on each change of the table adds its record to the table "change". */
MUST_USE status table_watch(struct db *db, const struct table *table);
/* Before the tables are altered. */
MUST_USE status tables_unwatch(struct db *db);

/*
 * Appends the rows that follow `cursor`, up to about `bytes`, and moves the cursor on. It starts
 * empty, and is empty again at the table's end.
 */
MUST_USE status table_read(struct db *db, const struct table *table, struct buffer *cursor,
                           size_t bytes, struct buffer *records);

MUST_USE status records_apply(struct db *db, struct span records);
/* Between these two, references between rows need not hold. */
MUST_USE status records_begin(struct db *db);
MUST_USE status records_end(struct db *db);

/* For the drivers. The text in `sql` always ends with a NUL, which its length leaves out. */

enum column_choice { ALL_COLUMNS, KEY_COLUMNS };

/* With commas between them, and `prefix` before each. */
void sql_add_columns(struct buffer *sql, const struct table *table, enum column_choice choice,
                     const char *prefix);
/* In a trigger: whether an update has changed the row's key. */
void sql_add_key_change(struct buffer *sql, const struct table *table);
void record_put_value(struct buffer *record, struct value value);
