/* Describing tables, and reading and writing their rows as records. */
#include "daemons/manager/catalog/driver.h"

#include "common/base/text.h"

enum { PAGE_ROWS = 256 };

/* SQL */

static size_t count_of(const struct table *table, enum column_choice choice)
{
    return choice == KEY_COLUMNS ? table->key_count : table->column_count;
}

static size_t column_at(const struct table *table, enum column_choice choice, size_t i)
{
    return choice == KEY_COLUMNS ? table->key[i] : i;
}

void sql_add_columns(struct buffer *sql, const struct table *table, enum column_choice choice,
                     const char *prefix)
{
    for (size_t i = 0; i < count_of(table, choice); i++)
        buffer_print(sql, "%s%s%s", i > 0 ? ", " : "", prefix,
                     table->columns[column_at(table, choice, i)].name);
}

void sql_add_key_change(struct buffer *sql, const struct table *table)
{
    buffer_print(sql, "(");
    sql_add_columns(sql, table, KEY_COLUMNS, "old.");
    buffer_print(sql, ") <> (");
    sql_add_columns(sql, table, KEY_COLUMNS, "new.");
    buffer_print(sql, ")");
}

static void add_values(struct buffer *sql, size_t count)
{
    for (size_t i = 1; i <= count; i++)
        buffer_print(sql, "%s?%zu%s", i == 1 ? "(" : ", ", i, i == count ? ")" : "");
}

static void add_key_test(struct buffer *sql, const struct table *table, const char *relation)
{
    buffer_print(sql, " WHERE (");
    sql_add_columns(sql, table, KEY_COLUMNS, "");
    buffer_print(sql, ") %s ", relation);
    add_values(sql, table->key_count);
}

static void write_page(struct buffer *sql, const struct table *table, bool first)
{
    buffer_print(sql, "SELECT * FROM %s", table->name);
    if (!first)
        add_key_test(sql, table, ">");
    buffer_print(sql, " ORDER BY ");
    sql_add_columns(sql, table, KEY_COLUMNS, "");
    buffer_print(sql, " LIMIT %d", PAGE_ROWS);
}

static status write_statements(struct table *table)
{
    write_page(&table->first_page, table, true);
    write_page(&table->next_page, table, false);
    buffer_print(&table->drop, "DELETE FROM %s", table->name);
    add_key_test(&table->drop, table, "=");

    buffer_print(&table->put, "INSERT INTO %s VALUES ", table->name);
    add_values(&table->put, table->column_count);
    buffer_print(&table->put, " ON CONFLICT (");
    sql_add_columns(&table->put, table, KEY_COLUMNS, "");
    for (size_t i = 0; i < table->column_count; i++)
        buffer_print(&table->put, "%s %s = ?%zu", i == 0 ? ") DO UPDATE SET" : ",",
                     table->columns[i].name, i + 1);

    bool failed = table->first_page.failed || table->next_page.failed || table->drop.failed ||
                  table->put.failed;
    return failed ? fail_memory() : OK;
}

/* Descriptions */

void tables_free(struct tables *tables)
{
    for (struct table *table = tables->items; table < tables->items + tables->count; table++) {
        buffer_free(&table->first_page);
        buffer_free(&table->next_page);
        buffer_free(&table->put);
        buffer_free(&table->drop);
    }
    free(tables->items);
    *tables = (struct tables){0};
}

static status add_column(struct tables *tables, const char *name, const struct column *column,
                         uint8_t place_in_key)
{
    if (tables->count == 0 || strcmp(tables->items[tables->count - 1].name, name) != 0) {
        TRY(ARRAY_GROW(tables->items, tables->count));
        TEXT_COPY(tables->items[tables->count].name, name);
        tables->count++;
    }

    struct table *table = &tables->items[tables->count - 1];
    if (table->column_count == COLUMNS_MAX || place_in_key > COLUMNS_MAX)
        return fail(INVALID, "the table %s is not a catalog's: give it a database of its own",
                    name);
    if (place_in_key > 0) {
        table->key[place_in_key - 1] = (uint8_t)table->column_count;
        table->key_count++;
    }
    table->columns[table->column_count++] = *column;
    return OK;
}

static status describe(struct db *db, struct tables *tables)
{
    AUTO(rows_close) struct rows rows = db_rows(db, (struct query){db->driver->list_columns});
    char table[NAME_SIZE];
    char type[NAME_SIZE];
    struct column column;
    uint8_t place_in_key;

    while (ROWS_NEXT(&rows, INTO_TEXT(table), INTO_TEXT(column.name), INTO_TEXT(type),
                     INTO(place_in_key))) {
        column.kind = strcmp(type, "TEXT") == 0   ? VALUE_TEXT
                      : strcmp(type, "BLOB") == 0 ? VALUE_BYTES
                                                  : VALUE_NUMBER;
        TRY(add_column(tables, table, &column, place_in_key));
    }
    for (size_t i = 0; rows.result == OK && i < tables->count; i++)
        TRY(write_statements(&tables->items[i]));
    return rows.result;
}

status tables_of(struct db *db, const struct tables **tables)
{
    status result = db->tables.count > 0 ? OK : describe(db, &db->tables);

    if (result != OK)
        tables_free(&db->tables);
    *tables = &db->tables;
    return result;
}

const struct table *tables_find(const struct tables *tables, const char *name)
{
    for (size_t i = 0; i < tables->count; i++) {
        if (strcmp(tables->items[i].name, name) == 0)
            return &tables->items[i];
    }
    return NULL;
}

status table_watch(struct db *db, const struct table *table)
{
    return db->driver->watch(db, table);
}

status tables_unwatch(struct db *db)
{
    const struct tables *tables;

    TRY(tables_of(db, &tables));
    for (size_t i = 0; i < tables->count; i++)
        TRY(db->driver->unwatch(db, &tables->items[i]));
    return OK;
}

/* Records */

void record_put_value(struct buffer *record, struct value value)
{
    if (value.kind == VALUE_NUMBER)
        buffer_put_u64(record, (uint64_t)value.number);
    else
        buffer_put_sized(record, value.bytes);
}

static struct query query_with(const struct buffer *sql, const struct table *table,
                               enum column_choice choice, struct reader *in, struct value *values)
{
    for (size_t i = 0; i < count_of(table, choice); i++) {
        enum value_kind kind = table->columns[column_at(table, choice, i)].kind;
        values[i] = kind == VALUE_NUMBER ? value_of_signed((int64_t)reader_u64(in))
                                         : value_of_bytes(reader_sized(in));
        values[i].kind = kind;
    }
    return (struct query){(const char *)sql->data, values, count_of(table, choice)};
}

static status put_row(const struct rows *rows, const struct table *table, enum column_choice choice,
                      struct buffer *out)
{
    for (size_t i = 0; i < count_of(table, choice); i++) {
        struct value value;
        TRY(rows_value(rows, column_at(table, choice, i), &value));
        record_put_value(out, value);
    }
    return buffer_status(out);
}

status table_read(struct db *db, const struct table *table, struct buffer *cursor, size_t bytes,
                  struct buffer *records)
{
    AUTO(buffer_free) struct buffer after = *cursor;
    struct reader key = {buffer_span(&after)};
    struct value values[COLUMNS_MAX];
    size_t end = records->length + bytes;

    *cursor = (struct buffer){0};
    AUTO(rows_close)
    struct rows rows = db_rows(
        db, after.length == 0 ? (struct query){(const char *)table->first_page.data}
                              : query_with(&table->next_page, table, KEY_COLUMNS, &key, values));
    for (size_t count = 1; rows_next(&rows, NULL, 0); count++) {
        buffer_put_u8(records, RECORD_PUT);
        buffer_put_sized(records, span_of_text(table->name));
        TRY(put_row(&rows, table, ALL_COLUMNS, records));
        if (count == PAGE_ROWS || records->length >= end)
            return put_row(&rows, table, KEY_COLUMNS, cursor);
    }
    return rows.result;
}

status records_begin(struct db *db)
{
    return db->driver->script(db, db->driver->defer_references);
}

status records_end(struct db *db)
{
    return db->driver->script(db, db->driver->check_references);
}

status records_apply(struct db *db, struct span records)
{
    struct reader in = {records};
    const struct tables *tables;

    TRY(tables_of(db, &tables));
    while (in.rest.length > 0) {
        struct value values[COLUMNS_MAX];
        char name[NAME_SIZE] = "";
        uint8_t kind = reader_u8(&in);
        bool put = kind == RECORD_PUT;

        reader_text(&in, name, sizeof name);
        const struct table *table = tables_find(tables, name);
        if (!table || (!put && kind != RECORD_DROP))
            return fail(DAMAGED, "a record is for no table of the catalog");
        struct query query = query_with(put ? &table->put : &table->drop, table,
                                        put ? ALL_COLUMNS : KEY_COLUMNS, &in, values);
        if (in.failed)
            return fail(DAMAGED, "a record of the table %s is cut short", name);
        TRY(db_run(db, query));
    }
    return OK;
}
