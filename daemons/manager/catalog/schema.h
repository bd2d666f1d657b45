/* The catalog's schema, as the steps that lead from each version to the next. */
#pragma once

#include "daemons/manager/catalog/table.h"

struct schema {
    const char *const *steps;
    uint32_t version; /* how many of them */
};

extern const struct schema current_schema;

/* These run in the caller's transaction. An empty database has version 0. */
MUST_USE status schema_version(struct db *db, uint32_t *version);
/* Takes the steps that the catalog lacks. INVALID if it is of a newer version. */
MUST_USE status schema_upgrade(struct db *db, struct schema schema);

/* Whether a catalog is brought back with that table. The others start empty, and fill again. */
bool schema_journals(const struct table *table);
