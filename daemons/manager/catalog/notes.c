/* Loading and storing tags and addresses. */
#include "daemons/manager/catalog/notes.h"

#include "security/keys/secret.h"

status search_forget(struct db *db, uint64_t version)
{
    return db_run(db,
                  SQL("DELETE FROM signature WHERE bucket = ?1", VAL(version / BUCKET_VERSIONS)));
}

status tags_load(struct db *db, uint64_t version, struct tags *tags)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        db, SQL("SELECT key, value FROM tag WHERE version = ?1 ORDER BY key", VAL(version)));

    for (tags->count = 0; tags->count < TAGS_MAX; tags->count++) {
        struct tag *tag = &tags->items[tags->count];
        if (!ROWS_NEXT(&rows, INTO_PATH(tag->key), INTO_PATH(tag->value)))
            break;
    }
    return rows.result;
}

status tags_store(struct db *db, const struct id *set, uint64_t version, const struct tags *tags)
{
    for (size_t i = 0; i < tags->count; i++)
        TRY(db_run(db, SQL("INSERT INTO tag VALUES (?1, ?2, ?3, ?4) ON CONFLICT (version, key) DO "
                           "UPDATE SET value = ?3",
                           VAL(version), VAL_PATH(tags->items[i].key),
                           VAL_PATH(tags->items[i].value), VAL_RAW(*set))));
    return OK;
}

status address_put(struct db *db, uint64_t version, json_t *message)
{
    struct digest address;

    status found = DB_ROW(db, SQL("SELECT address FROM content WHERE version = ?1", VAL(version)),
                          INTO_RAW(address));
    return found == OK ? MESSAGE_PUT(message, {"address", VAL_RAW(address)}) : if_any(found);
}
