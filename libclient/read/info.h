/* Between the catalog's entries and the public descriptions of objects. */
#pragma once

#include "common/format/entry.h"
#include "libclient/sheaf.h"

_Static_assert((int)SHEAF_FILE == ENTRY_FILE && (int)SHEAF_DIRECTORY == ENTRY_DIRECTORY &&
                   (int)SHEAF_LINK == ENTRY_LINK,
               "the types are the same numbers");

/* How tenants, and data sets in a listing of them, are shown. */
static inline struct entry entry_above_sets(void)
{
    return (struct entry){.type = ENTRY_DIRECTORY, .mode = 0755};
}

/* Borrows `name`. */
static inline struct sheaf_info info_of(const char *name, const struct entry *entry)
{
    return (struct sheaf_info){
        name,
        entry->size,
        {(enum sheaf_type)entry->type, entry->mode, entry->seconds, entry->nanoseconds},
        .stored_bytes = entry->bytes};
}
