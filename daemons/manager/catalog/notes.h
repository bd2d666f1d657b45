/* What the catalog notes of a version beside its extents: tags, a card, and an address. */
#pragma once

#include "common/format/tag.h"
#include "daemons/manager/catalog/db.h"

/* Versions are searched in buckets of this many. See ops/catalogue/find.c. */
enum { BUCKET_VERSIONS = 256 };

/* After its name or its tags have changed. */
MUST_USE status search_forget(struct db *db, uint64_t version);

MUST_USE status tags_load(struct db *db, uint64_t version, struct tags *tags);
/* Adds them, in place of any with the same keys. */
MUST_USE status tags_store(struct db *db, const struct id *set, uint64_t version,
                           const struct tags *tags);

/* Sets "address". */
MUST_USE status address_put(struct db *db, uint64_t version, json_t *message);
