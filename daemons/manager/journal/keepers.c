/* Choosing keepers, sending them chapters, and knowing how much of the journal is safe. */
#include "daemons/manager/journal/keepers.h"

#include "common/base/text.h"
#include "common/format/journal.h"
#include "common/log/log.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/chapter.h"
#include "daemons/manager/journal/journal.h"

enum {
    KEEPERS_MAX = 12,
    KEEPERS_OF_A_DOMAIN_MAX = 4,
    BYTES_AT_ONCE = 1 << 20,
    CONFIRM_WITHIN = 3 * SECOND,
};

static bool is_able(struct manager *manager, const struct presence *presence)
{
    return presence->keeper && !*presence->journal_trouble &&
           presence_find(manager, presence->name) == presence;
}

size_t keepers_count(struct manager *manager, uint64_t chapter)
{
    const struct presence *presence;
    size_t count = 0;

    TAILQ_FOREACH (presence, &manager->presences, next)
        count += is_able(manager, presence) && presence->chapter >= chapter;
    return count;
}

static status count_keepers(struct call *call)
{
    struct journal *journal = &call->manager->journal;
    const struct presence *presence;
    size_t heard = 0;
    uint64_t all;

    TRY(DB_ROW(call->db, SQL("SELECT count(*) FROM disk WHERE keeper = 1 AND absent = 0"),
               INTO(all)));
    TAILQ_FOREACH (presence, &call->manager->presences, next)
        heard += presence->keeper && presence_find(call->manager, presence->name) == presence;
    journal->quorum = all / 2 + 1;
    if (!journal->vouched && 2 * heard >= all && presence_has_settled(call->manager))
        journal->vouched = call->news = true;
    return OK;
}

/* A recovery hears half of the keepers at least, so it finds whatever most of them have. */
static status count_safe(struct call *call)
{
    struct manager *manager = call->manager;
    const struct presence *presence;
    uint64_t reached = manager->journal.safe;

    TRY(count_keepers(call));
    TAILQ_FOREACH (presence, &manager->presences, next) {
        if (presence->chapter > reached &&
            keepers_count(manager, presence->chapter) >= manager->journal.quorum)
            reached = presence->chapter;
    }
    if (call->behind || reached == manager->journal.safe || !manager->journal.vouched)
        return OK;

    uint64_t before = manager->journal.safe;
    bool released;
    TRY(if_any(DB_ROW(call->db,
                      SQL("SELECT number FROM chapter WHERE number <= ?1 AND number > ?2"
                          " AND whole = 1 ORDER BY number DESC LIMIT 1",
                          VAL(reached), VAL(before)),
                      INTO(manager->journal.safe))));
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM deletion WHERE chapter > ?1 AND chapter <= ?2 LIMIT 1",
                      VAL(before), VAL(manager->journal.safe)),
                  &released));
    call->news |= released;
    return OK;
}

static status enlist(struct call *call, struct presence *presence)
{
    if (presence->keeper || !presence->agreement || presence->agreement->entries->journal == 0)
        return OK;
    return db_exists(
        call->db,
        SQL("UPDATE disk SET keeper = 1 WHERE name = ?1 AND leaving = 0 AND EXISTS (SELECT 1 FROM"
            " (SELECT count(*) AS total, count(*) FILTER (WHERE domain = ?2) AS beside FROM disk"
            "  WHERE keeper = 1 AND absent = 0 AND leaving = 0) AS keepers"
            " WHERE total < ?3 AND beside < ?4) RETURNING 1",
            VAL(presence->name), VAL(presence->domain), VAL((int)KEEPERS_MAX),
            VAL((int)KEEPERS_OF_A_DOMAIN_MAX)),
        &presence->keeper);
}

/* Only the manager's own signature can show that, and no key that has been replaced since. */
static status proves_an_old_copy(struct call *call, struct span head, uint64_t *number)
{
    AUTO(buffer_free) struct buffer own_head = {0};
    const struct keyring *keyring = call->manager->keyring;
    struct chapter theirs;
    struct chapter own;
    uint64_t first;

    TRY(DB_ROW(call->db, SQL("SELECT coalesce(min(number), 0) FROM chapter"), INTO(first)));
    if (chapter_verify_head(head, &keyring->root.sign, &theirs) != OK ||
        theirs.key_number < keyring->signer.certified.number || theirs.number < first)
        return NOT_FOUND;
    *number = theirs.number;
    status found = DB_ROW(call->db, SQL("SELECT head FROM chapter WHERE number = ?1", VAL(*number)),
                          INTO(own_head));
    if (found != OK)
        return if_any(found);
    TRY(chapter_verify_head(buffer_span(&own_head), &keyring->root.sign, &own));
    return SAME(own.digest, theirs.digest) ? NOT_FOUND : OK;
}

static status judge_unknown_head(struct call *call, struct presence *presence, uint64_t number,
                                 struct span head)
{
    uint64_t base;
    uint64_t last;
    uint64_t signed_number = 0;

    status proof = proves_an_old_copy(call, head, &signed_number);
    if (proof == OK) {
        if (!call->behind)
            log_event("%s has more of the journal than this catalog: %s", presence->name,
                      BEHIND_ADVICE);
        call->behind = true;
        return db_run(call->db, SQL("UPDATE cluster_state SET behind = greatest(behind, ?1)",
                                    VAL(signed_number)));
    }
    TRY(if_any(proof));
    TRY(journal_range(call->db, &base, &last));
    if (number > last)
        TEXT_COPY(presence->journal_trouble, "its last chapter is not this catalog's");
    else
        presence->chapter = number;
    return OK;
}

status keeper_take_report(struct call *call, struct presence *presence)
{
    AUTO(buffer_free) struct buffer head = {0};
    json_t *report;
    uint64_t number;
    bool known = true;

    TRY(MESSAGE_GET(call->request, {"journal", INTO(report)}));
    TRY(MESSAGE_GET(report, {"chapter", INTO(number)}, {"head", INTO(head)},
                    {"trouble", INTO_PATH(presence->journal_trouble)}));
    TRY(enlist(call, presence));
    if (number > 0 && number != presence->chapter)
        TRY(db_exists(call->db,
                      SQL("SELECT 1 FROM chapter WHERE number = ?1 AND head = ?2", VAL(number),
                          VAL(buffer_span(&head))),
                      &known));
    presence->chapter = known ? number : 0;
    if (!known)
        TRY(judge_unknown_head(call, presence, number, buffer_span(&head)));
    return OK;
}

/* An old copy that wrote chapters would fork the journal. */
static bool may_send(const struct call *call, const struct presence *presence)
{
    return presence->keeper && call->manager->journal.vouched && !call->behind;
}

status keeper_lags(struct call *call, const struct presence *presence, bool *lags)
{
    uint64_t base;
    uint64_t last;

    TRY(count_safe(call)); /* by now it counts as up */
    TRY(journal_range(call->db, &base, &last));
    *lags = may_send(call, presence) && !*presence->journal_trouble && presence->chapter < last;
    return OK;
}

/* A keeper drops old chapters only when it has, by itself, all that replaces them. */
status keeper_put_chapters(struct call *call, const struct presence *presence)
{
    struct buffer *trailer = &call->session->trailer;
    json_t *chapters = message_array(call->reply, "chapters");
    uint64_t number = presence->chapter;
    uint64_t base = 0;

    TRY(if_any(DB_ROW(call->db, SQL("SELECT base FROM chapter WHERE number = ?1", VAL(number)),
                      INTO(base))));
    TRY(MESSAGE_PUT(call->reply, {"journal_after", VAL(number)},
                    {"journal_base", VAL(call->behind ? 0 : base)}));
    while (may_send(call, presence) && trailer->length < BYTES_AT_ONCE &&
           json_array_size(chapters) < CHAPTERS_AT_ONCE) {
        AUTO(rows_close)
        struct rows rows = db_rows(call->db, SQL("SELECT number, bytes FROM chapter"
                                                 " WHERE number > ?1 ORDER BY number LIMIT 1",
                                                 VAL(number)));
        struct value bytes;
        if (!ROWS_NEXT(&rows, INTO(number)))
            return rows.result;
        TRY(rows_value(&rows, 1, &bytes));
        buffer_put_sized(trailer, bytes.bytes);
        TRY(buffer_status(trailer));
        TRY(MESSAGE_APPEND(chapters, {"number", VAL(number)}));
    }
    return OK;
}

static status cut(struct call *call)
{
    return journal_cut(call, &call->chapter);
}

status keepers_confirm(struct call *call)
{
    struct manager *manager = call->manager;
    int64_t deadline = clock_steady() + CONFIRM_WITHIN;

    /* The request has been carried out, so a failure here must not be taken for its own. */
    bool in_chapters = call_run(call, DURABLE, cut) == OK;
    TRY(presence_await_return(call));
    while (in_chapters && manager->journal.safe < call->chapter &&
           keepers_count(manager, 0) >= manager->journal.quorum &&
           condition_wait(&manager->changed, &manager->lock, deadline)) {
    }
    bool journalled = in_chapters && manager->journal.safe >= call->chapter;
    return MESSAGE_PUT(call->reply, {"journalled", VAL(journalled)});
}

status keepers_put_status(struct call *call)
{
    json_auto_t *journal = json_object();
    uint64_t safe = call->manager->journal.safe;
    int64_t waiting_since = call->now;
    uint64_t bytes;

    TRY(DB_ROW(call->db, SQL("SELECT snapshot_bytes FROM cluster_state"), INTO(bytes)));
    TRY(if_any(
        DB_ROW(call->db,
               SQL("SELECT time FROM chapter WHERE number > ?1 ORDER BY number LIMIT 1", VAL(safe)),
               INTO(waiting_since))));
    TRY(MESSAGE_PUT(journal, {"keepers", VAL(keepers_count(call->manager, 0))},
                    {"copies", VAL(safe > 0 ? keepers_count(call->manager, safe) : 0)},
                    {"lag_seconds", VAL(MAX(call->now - waiting_since, (int64_t)0) / SECOND)},
                    {"snapshot_bytes", VAL(bytes)}, {"behind", VAL(call->behind)}));
    return MESSAGE_PUT(call->reply, {"journal", VAL(journal)});
}
