/* Holding what disk servers report against the catalog. */
#include "daemons/manager/mend/watch.h"

#include "common/log/log.h"
#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/work/chores.h"

struct finding {
    const char *disk;
    uint64_t survey;
    char tenant[NAME_SIZE];
    struct shard_name shard;
    uint32_t length;
    struct digest index;
    bool sound;
};

status survey_order(struct call *call, const char *disk, bool deep)
{
    uint64_t number;

    TRY(db_take_numbers(call->db, "survey", 1, &number));
    call->news = true;
    return db_run(call->db, SQL("UPDATE disk SET deep = CASE survey WHEN 0 THEN ?2 ELSE "
                                "greatest(?2, deep) END, survey = ?1"
                                " WHERE ?3 IN ('', name)",
                                VAL(number), VAL(deep), VAL(disk)));
}

static status doom(struct call *call, const struct finding *found)
{
    call->news = true;
    return db_run(call->db, SQL("INSERT INTO deletion (disk, tenant, segment, lane) VALUES (?1, "
                                "?2, ?3, ?4) ON CONFLICT DO NOTHING",
                                VAL(found->disk), VAL(found->tenant), VAL_RAW(found->shard.segment),
                                VAL(found->shard.lane)));
}

/* Only a grave is the catalog's positive word. Without one, it may be the catalog that is wrong. */
static status take_unknown(struct call *call, const struct finding *found)
{
    bool buried;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM grave WHERE segment = ?1", VAL_RAW(found->shard.segment)),
                  &buried));
    if (buried)
        return doom(call, found);
    TRY(db_run(call->db, SQL("INSERT INTO stray SELECT name, ?2, ?3, ?4, ?5 FROM disk"
                             " WHERE name = ?1 AND unknown < 1000 ON CONFLICT DO NOTHING",
                             VAL(found->disk), VAL_RAW(found->shard.segment),
                             VAL(found->shard.lane), VAL(found->tenant), VAL(found->length))));
    return db_run(call->db,
                  SQL("UPDATE disk SET unknown = unknown + 1 WHERE name = ?1", VAL(found->disk)));
}

/*
 * A second copy of a lane is deleted if the first is sound and at hand, and takes its place if that
 * is gone. In between both stay. The first is never deleted for it: so far it is only a claim.
 */
static status take_stray(struct call *call, const struct finding *found,
                         const struct shard_record *record, bool matches)
{
    const struct shard_name *shard = &found->shard;
    bool busy;

    /* A repair under way does not hide the copy of a missing shard: it may be bound to fail. */
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM move WHERE segment = ?1 AND lane = ?2 AND disk = ?3 AND ?5 = 1"
                      " UNION ALL SELECT 1 FROM deletion WHERE disk = ?3 AND tenant = ?4"
                      " AND segment = ?1 AND lane = ?2",
                      VAL_RAW(shard->segment), VAL(shard->lane), VAL(found->disk),
                      VAL(found->tenant), VAL((int)(record->state != SHARD_MISSING))),
                  &busy));
    if (busy)
        return OK;
    if (record->state == SHARD_SOUND && presence_find(call->manager, record->disk))
        return doom(call, found);
    if (!matches || (*record->disk && record->state != SHARD_MISSING))
        return OK;
    TRY(db_run(call->db, SQL("UPDATE shard SET disk = '' WHERE segment = ?1 AND lane = ?2",
                             VAL_RAW(shard->segment), VAL(shard->lane))));
    TRY(shard_relocate(call->db, shard, found->tenant, found->disk));
    return chore_add(call, &shard->segment, CHORE_VERIFY);
}

static status take_finding(struct call *call, const struct finding *found)
{
    const struct shard_name *shard = &found->shard;
    struct shard_record record;

    status known = shard_load(call->db, shard, &record);
    if (known == NOT_FOUND || (known == OK && strcmp(record.tenant, found->tenant) != 0))
        return take_unknown(call, found);
    if (known != OK || !record.stored)
        return known;

    bool matches =
        found->sound && found->length == record.length && SAME(found->index, record.index);
    if (strcmp(record.disk, found->disk) != 0)
        return take_stray(call, found, &record, matches);
    if (record.seen >= found->survey) /* it was written after the survey was ordered */
        return OK;

    /* Its own server cannot clear a shard: one that turns up again is verified. */
    uint8_t state = !matches                        ? SHARD_DAMAGED
                    : record.state == SHARD_MISSING ? SHARD_SOUND
                                                    : record.state;
    TRY(db_run(call->db,
               SQL("UPDATE shard SET seen = ?3, state = ?4 WHERE segment = ?1 AND lane = ?2",
                   VAL_RAW(shard->segment), VAL(shard->lane), VAL(found->survey), VAL(state))));
    if (state == record.state)
        return OK;
    return chore_add(call, &shard->segment, state == SHARD_SOUND ? CHORE_VERIFY : CHORE_LOOK);
}

/* A second copy of a lost shard may be the only one. It is surveyed again, to take the place. */
static status reprieve_second_copies(struct call *call, const char *disk)
{
    bool any;

    TRY(db_exists(
        call->db,
        SQL("DELETE FROM deletion WHERE disk <> ?1 AND (segment, lane) IN"
            " (SELECT segment, lane FROM shard WHERE disk = ?1 AND state = ?2) RETURNING 1",
            VAL(disk), VAL((int)SHARD_MISSING)),
        &any));
    return any ? survey_order(call, "", false) : OK;
}

static status conclude(struct call *call, const char *disk, uint64_t number)
{
    bool any;

    TRY(db_run(call->db, SQL("UPDATE disk SET survey = 0 WHERE name = ?1", VAL(disk))));
    TRY(db_exists(call->db,
                  SQL("UPDATE shard SET state = ?3 WHERE disk = ?1 AND seen < ?2 AND state <> ?3"
                      " AND segment NOT IN (SELECT id FROM segment WHERE stored = 0) RETURNING 1",
                      VAL(disk), VAL(number), VAL((int)SHARD_MISSING)),
                  &any));
    if (!any)
        return OK;
    log_event("%s has lost shards, which will be repaired", disk);
    TRY(reprieve_second_copies(call, disk));
    return chores_add_of_disk(call, disk);
}

status survey_take(struct call *call, const char *disk, const json_t *report)
{
    struct finding found = {disk};
    uint64_t wanted;
    bool first = false;
    bool done;
    bool whole;
    json_t *shards;

    TRY(MESSAGE_GET(report, {"number", INTO(found.survey)}, {"done", INTO(done)},
                    {"whole", INTO(whole)}, {"first", INTO(first), OPTIONAL}));
    TRY(DB_ROW(call->db, SQL("SELECT survey FROM disk WHERE name = ?1", VAL(disk)), INTO(wanted)));
    if (found.survey != wanted || wanted == 0)
        return OK;
    if (first) { /* a survey starts over when its connection breaks */
        TRY(db_run(call->db, SQL("UPDATE disk SET unknown = 0 WHERE name = ?1", VAL(disk))));
        TRY(db_run(call->db, SQL("DELETE FROM stray WHERE disk = ?1", VAL(disk))));
    }
    TRY(message_list(report, "shards", PAGE_ENTRIES_MAX, &shards));
    for (size_t i = 0; i < json_array_size(shards); i++) {
        TRY(MESSAGE_GET(json_array_get(shards, i), {"tenant", INTO_TEXT(found.tenant)},
                        {"segment", INTO_RAW(found.shard.segment)},
                        {"lane", INTO(found.shard.lane)}, {"length", INTO(found.length)},
                        {"index", INTO_RAW(found.index)}, {"sound", INTO(found.sound)}));
        TRY(name_check("tenant", found.tenant));
        TRY(take_finding(call, &found));
    }
    return done && whole ? conclude(call, disk, found.survey) : OK;
}

static status note_scrub(struct call *call)
{
    return db_run(call->db, SQL("INSERT INTO counter VALUES ('scrubbed', ?1) ON CONFLICT (name) DO "
                                "UPDATE SET value = ?1",
                                VAL(call->now)));
}

status scrub_begin(struct call *call)
{
    TRY(note_scrub(call));
    TRY(journal_ask_for_snapshot(call));
    TRY(survey_order(call, "", true));
    return chores_add_all(call, CHORE_VERIFY);
}

/* Takes the disks one by one in the order of their names, since each may be changed. */
static status watch_next(struct call *call, char name[NAME_SIZE], int64_t before)
{
    int64_t down_since;
    bool absent;

    TRY(DB_ROW(
        call->db,
        SQL("SELECT name, down_since, absent FROM disk WHERE name > ?1 ORDER BY name LIMIT 1",
            VAL(name)),
        (struct slot){SLOT_TEXT, name, NAME_SIZE}, INTO(down_since), INTO(absent)));
    bool up = presence_find(call->manager, name) != NULL;
    int64_t since = up ? 0 : down_since > 0 ? down_since : call->now;
    bool given_up = !up && (absent || since <= before);
    if (since == down_since && given_up == absent)
        return OK;

    TRY(db_run(call->db, SQL("UPDATE disk SET down_since = ?2, absent = ?3 WHERE name = ?1",
                             VAL(name), VAL(since), VAL(given_up))));
    if (up || !given_up)
        return up ? chores_retry(call) : OK;
    log_event("no longer waiting for %s: its shards will be rebuilt elsewhere", name);
    return chores_add_of_disk(call, name);
}

status watch_absences(struct call *call, int64_t before)
{
    char name[NAME_SIZE] = "";
    status result = OK;

    while (result == OK)
        result = watch_next(call, name, before);
    return if_any(result);
}

status watch_round(struct call *call)
{
    const struct settings *settings = &call->manager->settings;
    uint64_t scrubbed;

    if (presence_has_settled(call->manager))
        TRY(watch_absences(call, call->now - settings->repair_after));
    TRY(db_run(
        call->db,
        SQL("DELETE FROM disk WHERE leaving = 2 AND NOT EXISTS (SELECT 1 FROM shard WHERE disk = "
            "name)"
            " AND NOT EXISTS (SELECT 1 FROM move WHERE disk = name)"
            " AND (down_since > 0 OR NOT EXISTS (SELECT 1 FROM deletion WHERE disk = name))")));
    TRY(db_run(call->db, SQL("DELETE FROM deletion WHERE disk NOT IN (SELECT name FROM disk)")));

    TRY(db_counter(call->db, "scrubbed", &scrubbed));
    if (scrubbed == 0)
        return note_scrub(call);
    return call->now - (int64_t)scrubbed >= settings->scrub_every ? scrub_begin(call) : OK;
}
