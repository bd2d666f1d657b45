/* What db.c needs of a database. SQL comes in SQLite's dialect, and a driver may translate it. */
#pragma once

#include "daemons/manager/catalog/table.h"

enum { STATEMENTS_MAX = 1024 };

/* Prepared once, and found again by the address of its SQL. */
struct statement {
    const char *sql;
    bool in_use;
    void *prepared; /* the driver's; NULL until its first start */
};

struct db {
    const struct driver *driver;
    void *link; /* the driver's */
    bool lost;
    int64_t now;
    struct statement statements[STATEMENTS_MAX];
    struct tables tables;
};

struct driver {
    bool shared;
    status (*open)(struct db *db, const char *place, bool create);
    void (*close)(struct db *db);
    status (*reconnect)(struct db *db);
    status (*confine)(struct db *db, struct sandbox *sandbox);

    /* Statements without values or rows. */
    status (*script)(struct db *db, const char *script);
    status (*begin)(struct db *db, enum durability durability);
    void (*roll_back)(struct db *db);

    status (*start)(struct db *db, struct statement *statement, struct query query);
    status (*step)(struct db *db, struct statement *statement, bool *row);
    /* A number, a text or bytes, which last until the next step. */
    status (*column)(struct statement *statement, int column, struct value *value);
    void (*finish)(struct statement *statement);
    void (*forget)(struct statement *statement);

    /* Each column of each table, in order: table, name, "INTEGER", "TEXT" or "BLOB", and its place
     * in the primary key from 1, or 0. */
    const char *list_columns;
    const char *defer_references, *check_references;
    /* From now on each change of the table adds its record to the table "change". */
    status (*watch)(struct db *db, const struct table *table);
    status (*unwatch)(struct db *db, const struct table *table);
};

extern const struct driver sqlite_driver, postgres_driver;
