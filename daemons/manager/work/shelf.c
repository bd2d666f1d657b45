/* Noting wishes, use and arrivals. */
#include "daemons/manager/work/shelf.h"

#include "daemons/manager/rights/access.h"

static status wake_archivist(struct call *call, struct query change)
{
    pthread_cond_broadcast(&call->manager->chores);
    return db_run(call->db, change);
}

status shelf_wish(struct call *call, const struct id *set, uint64_t version, enum wish wish)
{
    return wake_archivist(call, SQL("INSERT INTO shelf SELECT version, ?2, 0, ?3, ?4, 0, 0, x''"
                                    " FROM (SELECT ?1 + 0 AS version UNION SELECT version FROM "
                                    "content WHERE named = ?1) versions"
                                    " WHERE 1 = 1 ON CONFLICT (version) DO UPDATE SET wish = ?3, "
                                    "used = ?4, not_before = 0, code = 0",
                                    VAL(version), VAL_RAW(*set), VAL((int)wish), VAL(call->now)));
}

status shelf_await(struct call *call, const struct id *set, uint64_t version, bool waited)
{
    struct error failure = {OK};
    uint8_t wish = WISH_NONE;
    uint8_t code = OK;

    if (!call->manager->settings.archive.configured)
        return fail(UNAVAILABLE, "%s is archived, and the manager's config names no archive",
                    call->object);
    TRY(if_any(DB_ROW(call->db,
                      SQL("SELECT wish, code, why FROM shelf WHERE version = ?1", VAL(version)),
                      INTO(wish), INTO(code), INTO_PATH(failure.text))));
    failure.code = code;
    if (wish == WISH_STAGE && (waited || code == OK))
        return error_raise(&failure);
    return shelf_wish(call, set, version, WISH_STAGE);
}

status shelf_note_arrival(struct call *call, const struct dataset *set, uint64_t version)
{
    if (set->cache == 0)
        return OK;
    return wake_archivist(
        call, SQL("INSERT INTO shelf VALUES (?1, ?2, 0, ?3, ?4, 0, 0, x'') ON CONFLICT (version)"
                  " DO UPDATE SET wish = ?3, away = 0, used = ?4 WHERE shelf.wish <> ?5",
                  VAL(version), VAL_RAW(set->id), VAL((int)WISH_COPY), VAL(call->now),
                  VAL((int)WISH_STAGE)));
}

status shelf_note_use(struct call *call, const struct dataset *set, uint64_t version)
{
    return set->cache == 0 ? OK
                           : db_run(call->db, SQL("UPDATE shelf SET used = ?2 WHERE version = ?1",
                                                  VAL(version), VAL(call->now)));
}

status archive_admits(struct call *call, const struct dataset *set)
{
    const struct archive_settings *archive = &call->manager->settings.archive;
    struct access access;

    if (!archive->configured)
        return fail(FAILED, "this cluster has no archive: see \"archive\" in sheaf-managerd(8)");
    TRY(access_open_as(&access, call, set, set->owner));
    for (size_t i = 0; i < access.stake_count; i++) {
        if (policy_admits(access.stakes[i].policy, &archive->labels) != OK)
            return fail(OVER_LIMIT, "the archive cannot take %s: %s, as %s asks",
                        dataset_name(set, "").text, error_text(), access.stakes[i].stakeholder);
    }
    return OK;
}

status shelf_review(struct call *call, const struct dataset *set)
{
    if (!call->manager->settings.archive.configured)
        return OK;
    status admitted = archive_admits(call, set);
    if (admitted != OVER_LIMIT)
        return admitted;
    return wake_archivist(
        call, SQL("UPDATE shelf SET wish = ?2, not_before = 0, code = 0 WHERE dataset = ?1",
                  VAL_RAW(set->id), VAL((int)WISH_STAGE)));
}

int64_t shelf_next_try(struct call *call, const struct dataset *set, enum wish wish)
{
    bool again = wish == WISH_STAGE ? archive_admits(call, set) == OVER_LIMIT : set->cache > 0;
    return again ? call->now + ARCHIVE_RETRY_AFTER : NEVER;
}

/* As with shards, it stays until the journal has its end, or a recovery would look for it in vain.
 */
status crate_release(struct db *db, const struct id *crate)
{
    return db_run(db,
                  SQL("UPDATE crate SET doomed = (SELECT chapter + 1 FROM cluster_state) WHERE id "
                      "= ?1 AND doomed <= 0"
                      " AND NOT EXISTS (SELECT 1 FROM run WHERE crate = ?1 AND length(crate) > 0)",
                      VAL_RAW(*crate)));
}
