/* Adding, ordering and finishing chores. */
#include "daemons/manager/work/chores.h"

#include "common/system/clock.h"
#include "daemons/manager/journal/keepers.h"

enum { PAUSE_FIRST = 100, PAUSE_LONGEST = 5 * MINUTE };

/* Lanes to spare, counted over the whole segment. One that has lost none comes after all others. */
#define MARGIN                                                               \
    "(SELECT CASE count(*) WHEN 0 THEN 100 ELSE parity_lanes - count(*) END" \
    " FROM shard LEFT JOIN disk ON disk.name = shard.disk"                   \
    " WHERE shard.segment = segment.id AND (state > 0 OR coalesce(absent, 1) = 1))"

#define ADD_WHERE(condition)                                                                   \
    "INSERT INTO chore SELECT id, ?1, " MARGIN ", 0, 0, 0, 0, x''"                             \
    " FROM segment WHERE stored = 1 AND " condition                                            \
    " ON CONFLICT (segment) DO UPDATE SET flags = chore.flags | ?1, margin = excluded.margin," \
    " stamp = chore.stamp + 1, tries = 0, not_before = 0"

static status add(struct call *call, struct query query)
{
    pthread_cond_broadcast(&call->manager->chores);
    return db_run(call->db, query);
}

status chore_add(struct call *call, const struct id *segment, enum chore_flag flag)
{
    return add(call, SQL(ADD_WHERE("id = ?2"), VAL((int)flag), VAL_RAW(*segment)));
}

status chores_add_of_disk(struct call *call, const char *disk)
{
    TRY(chores_note_upheaval(call));
    return add(call, SQL(ADD_WHERE("id IN (SELECT segment FROM shard WHERE disk = ?2)"), VAL(0),
                         VAL(disk)));
}

status chores_add_of_set(struct call *call, const struct id *set)
{
    TRY(chores_note_upheaval(call));
    return add(call, SQL(ADD_WHERE("dataset = ?2"), VAL(0), VAL_RAW(*set)));
}

status chores_add_all(struct call *call, enum chore_flag flag)
{
    return add(call, SQL(ADD_WHERE("1 = 1"), VAL((int)flag)));
}

status chores_add_partly_dead(struct call *call)
{
    return add(call, SQL(ADD_WHERE("live < bytes AND length(lease) = 0 AND NOT EXISTS"
                                   " (SELECT 1 FROM chore WHERE segment = id AND flags & ?1 <> 0)"),
                         VAL((int)CHORE_COMPACT)));
}

status chores_retry(struct call *call)
{
    return add(
        call, SQL("UPDATE chore SET tries = 0, not_before = 0, stamp = stamp + 1 WHERE tries > 0"));
}

status chores_note_upheaval(struct call *call)
{
    uint64_t number;
    return db_take_numbers(call->db, "upheaval", 1, &number);
}

status chore_next(struct call *call, struct chore *chore)
{
    return DB_ROW(call->db,
                  SQL("SELECT segment, flags, tries, stamp FROM chore WHERE not_before <= ?1 ORDER "
                      "BY margin LIMIT 1",
                      VAL(call->now)),
                  INTO_RAW(chore->segment), INTO(chore->flags), INTO(chore->tries),
                  INTO(chore->stamp));
}

status chore_advance(struct call *call, const struct chore *chore, uint32_t done, bool more)
{
    if (!more)
        return db_run(call->db, SQL("DELETE FROM chore WHERE segment = ?1 AND stamp = ?2",
                                    VAL_RAW(chore->segment), VAL(chore->stamp)));
    return db_run(call->db, SQL("UPDATE chore SET flags = flags & ~?2, tries = 0, code = 0"
                                " WHERE segment = ?1 AND stamp = ?3",
                                VAL_RAW(chore->segment), VAL(done), VAL(chore->stamp)));
}

status chore_fail(struct call *call, const struct chore *chore, const struct error *error)
{
    int64_t pause = MIN((int64_t)PAUSE_FIRST << MIN(2 * chore->tries, 16U), (int64_t)PAUSE_LONGEST);
    bool postponed = false;

    /* An older copy may be in the way, and that goes as soon as the journal has its deletion. */
    if (keepers_count(call->manager, 0) > 0)
        TRY(db_exists(call->db,
                      SQL("UPDATE chore SET not_before = ?3 WHERE segment = ?1 AND EXISTS"
                          " (SELECT 1 FROM deletion WHERE (chapter = 0 OR chapter > ?2) AND "
                          "segment = ?1) RETURNING 1",
                          VAL_RAW(chore->segment), VAL(call->manager->journal.safe),
                          VAL(call->now + PAUSE_FIRST)),
                      &postponed));
    if (postponed)
        return OK;
    return db_run(call->db, SQL("UPDATE chore SET tries = tries + 1, not_before = ?3, code = ?4, "
                                "why = ?5 WHERE segment = ?1 AND stamp = ?2",
                                VAL_RAW(chore->segment), VAL(chore->stamp), VAL(call->now + pause),
                                VAL(error->code), VAL_PATH(error->text)));
}
