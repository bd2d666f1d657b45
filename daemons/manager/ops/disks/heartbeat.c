/* A disk server's heartbeat: take its report, hold the answer until there is news, then give it. */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/revocation.h"
#include "daemons/manager/work/chores.h"

#include <poll.h>
#include <sys/eventfd.h>

enum { HOLD_TIME = SECOND, HOLD_TIME_IN_SURVEY = 20, BUSY_FOR = 1500, DELETIONS_AT_ONCE = 256 };

static status take_deleted(struct call *call, const char *disk)
{
    json_t *deleted;

    TRY(message_list(call->request, "deleted", PAGE_ENTRIES_MAX, &deleted));
    for (size_t i = 0; i < json_array_size(deleted); i++) {
        char tenant[NAME_SIZE];
        struct shard_name shard;
        TRY(MESSAGE_GET(json_array_get(deleted, i), {"tenant", INTO_TEXT(tenant)},
                        {"segment", INTO_RAW(shard.segment)}, {"lane", INTO(shard.lane)}));
        TRY(db_run(call->db, SQL("DELETE FROM deletion WHERE disk = ?1 AND tenant = ?2"
                                 " AND segment = ?3 AND lane = ?4",
                                 VAL(disk), VAL(tenant), VAL_RAW(shard.segment), VAL(shard.lane))));
    }
    return OK;
}

/* A server can speak only of its own tokens. It reports totals, so a repeat adds nothing. */
static status take_report(struct call *call, const char *disk, const json_t *report)
{
    char principal[PRINCIPAL_SIZE];
    char object[OBJECT_NAME_SIZE];
    struct grant_name grant;
    struct id token;
    struct id set;
    uint64_t total;
    uint64_t known;
    bool writes;

    TRY(MESSAGE_GET(report, {"token", INTO_RAW(token)}, {"bytes", INTO(total)}));
    TRY(DB_ROW(call->db,
               SQL("SELECT dataset, principal, grant_name, object, writes, bytes FROM token"
                   " WHERE id = ?1 AND disk = ?2 AND bytes < ?3",
                   VAL_RAW(token), VAL(disk), VAL(total)),
               INTO_RAW(set), INTO_TEXT(principal), INTO_TEXT(grant.text), INTO_PATH(object),
               INTO(writes), INTO(known)));
    TRY(db_run(call->db,
               SQL("UPDATE token SET bytes = ?2 WHERE id = ?1", VAL_RAW(token), VAL(total))));
    return audit_append(call, &(struct audit_event){
                                  &set, principal, grant.text, writes ? "received" : "sent", object,
                                  true, .disk = disk, .token = &token, .bytes = total - known});
}

static status take_reports(struct call *call, const char *disk)
{
    json_t *reports;

    TRY(message_list(call->request, "tokens", PAGE_ENTRIES_MAX, &reports));
    for (size_t i = 0; i < json_array_size(reports); i++)
        TRY(if_any(take_report(call, disk, json_array_get(reports, i))));
    return OK;
}

/* After a restart or a disk's fault, anything may have become of its shards. */
static status take_state(struct call *call, struct presence *presence)
{
    json_t *survey = json_object_get(call->request, "survey");
    uint64_t user_bytes;
    struct id run;
    bool changed;

    TRY(MESSAGE_GET(call->request, {"run", INTO_RAW(run)},
                    {"failed_disks", INTO(presence->failed_disks)},
                    {"writable", INTO(presence->writable)}, {"disks", INTO(presence->disks)},
                    {"disk_rate", INTO(presence->disk_rate)}, {"user_bytes", INTO(user_bytes)}));
    if (user_bytes > 0)
        call->manager->users_busy_until = clock_steady() + BUSY_FOR;
    TRY(db_exists(call->db,
                  SQL("UPDATE disk SET run = ?2 WHERE name = ?1 AND run <> ?2 RETURNING 1",
                      VAL(presence->name), VAL_RAW(run)),
                  &changed));
    if (changed) {
        TRY(chores_note_upheaval(call));
        TRY(survey_order(call, presence->name, false));
    }
    return survey ? survey_take(call, presence->name, survey) : OK;
}

status op_heartbeat(struct call *call)
{
    struct presence *presence = &call->session->presence;
    char known_address[ADDRESS_SIZE];
    char address[ADDRESS_SIZE];

    presence->key = *channel_peer(call->session->channel);
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT name, domain, address, keeper FROM disk WHERE key = ?1",
                           VAL_RAW(presence->key)),
                       INTO_TEXT(presence->name), INTO_TEXT(presence->domain),
                       INTO_TEXT(known_address), INTO(presence->keeper)),
                DENIED,
                "this disk server is not enrolled: add its key with \"sheaf-admin disk add\""));
    TRY(MESSAGE_GET(
        call->request, {"address", INTO_TEXT(address)}, {"used_bytes", INTO(presence->used_bytes)},
        {"free_bytes", INTO(presence->free_bytes)}, {"serial", INTO(presence->serial)}));
    TRY(net_check(address));
    TEXT_COPY(presence->address, address);
    if (strcmp(address, known_address) != 0)
        TRY(db_run(call->db, SQL("UPDATE disk SET address = ?2 WHERE name = ?1",
                                 VAL(presence->name), VAL(address))));
    TRY(terms_take(call, presence));
    TRY(keeper_take_report(call, presence));
    TRY(take_state(call, presence));
    TRY(take_reports(call, presence->name));
    return take_deleted(call, presence->name);
}

static status put_key(struct call *call)
{
    const struct token_key *key = &call->manager->keyring->signer.certified;
    return MESSAGE_APPEND(message_array(call->reply, "token_keys"), {"number", VAL(key->number)},
                          {"key", VAL_RAW(key->key)}, {"certificate", VAL_RAW(key->certificate)});
}

static status put_survey(struct call *call)
{
    uint64_t number = 0;
    bool deep = false;

    if (call->term > 0)
        TRY(if_any(DB_ROW(
            call->db,
            SQL("SELECT survey, deep FROM disk WHERE name = ?1", VAL(call->session->presence.name)),
            INTO(number), INTO(deep))));
    return MESSAGE_PUT(call->reply, {"survey", VAL(number)}, {"deep", VAL(deep)});
}

static status put_revocations(struct call *call, bool *complete)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT serial, scope, until FROM revocation"
                              " WHERE serial > ?1 ORDER BY serial LIMIT ?2",
                              VAL(call->session->presence.serial), VAL(PAGE_ENTRIES_MAX)));
    json_t *list = message_array(call->reply, "revocations");
    uint64_t serial = 0;
    struct id scope;
    int64_t until;

    while (ROWS_NEXT(&rows, INTO(serial), INTO_RAW(scope), INTO(until)))
        TRY(MESSAGE_APPEND(list, {"serial", VAL(serial)}, {"scope", VAL_RAW(scope)},
                           {"until", VAL(until)}));
    TRY(rows.result);
    *complete = json_array_size(list) < PAGE_ENTRIES_MAX;
    if (*complete)
        TRY(revocation_latest(call->db, &serial));
    return MESSAGE_PUT(call->reply, {"serial", VAL(serial)}, {"complete", VAL(*complete)});
}

/* Each waits for the journal, and a second copy also for a survey that has yet to find the first.
 */
static status put_deletions(struct call *call, json_t *list)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT tenant, segment, lane FROM deletion WHERE disk = ?1"
                              " AND chapter BETWEEN 1 AND ?4 AND NOT EXISTS (SELECT 1 FROM shard s "
                              "JOIN disk d ON d.name = s.disk"
                              " WHERE s.segment = deletion.segment AND s.lane = deletion.lane"
                              " AND s.seen < d.survey)"
                              " ORDER BY tenant, segment, lane LIMIT ?2 OFFSET ?3",
                              VAL(call->session->presence.name), VAL(DELETIONS_AT_ONCE),
                              VAL(call->session->presence.deletions_skipped),
                              VAL(call->manager->journal.safe)));
    char tenant[NAME_SIZE];
    struct shard_name shard;

    while (ROWS_NEXT(&rows, INTO_TEXT(tenant), INTO_RAW(shard.segment), INTO(shard.lane)))
        TRY(MESSAGE_APPEND(list, {"tenant", VAL(tenant)}, {"segment", VAL_RAW(shard.segment)},
                           {"lane", VAL(shard.lane)}));
    return rows.result;
}

/* Returns early if the connection breaks, so that a dead server is known at once. */
static void await_news(struct session *session, int hold_time)
{
    struct manager *manager = session->manager;
    struct pollfd watched[] = {{session->presence.wake_fd, POLLIN, 0},
                               {channel_fd(session->channel), POLLIN, 0},
                               {manager->stop_fd, POLLIN, 0}};

    pthread_mutex_unlock(&manager->lock);
    poll(watched, COUNT_OF(watched), hold_time);
    pthread_mutex_lock(&manager->lock);
}

/* Deletions that a server could not carry out are offered again, but not in a tight loop. */
static status look_for_news(struct call *call)
{
    struct presence *presence = &call->session->presence;
    uint64_t latest;
    bool lags;

    TRY(revocation_latest(call->db, &latest));
    TRY(keeper_lags(call, presence, &lags));
    if (lags || presence->serial < latest ||
        json_array_size(json_object_get(call->request, "deleted")) == DELETIONS_AT_ONCE ||
        json_array_size(json_object_get(call->request, "tokens")) == PAGE_ENTRIES_MAX)
        eventfd_write(presence->wake_fd, 1);
    return OK;
}

static status note_return(struct call *call)
{
    TRY(db_run(call->db, SQL("UPDATE disk SET down_since = 0, absent = 0 WHERE name = ?1",
                             VAL(call->session->presence.name))));
    return chores_retry(call);
}

static status put_orders(struct call *call)
{
    struct presence *presence = &call->session->presence;
    size_t obeyed = json_array_size(json_object_get(call->request, "deleted"));
    bool complete;

    TRY(put_key(call));
    TRY(put_survey(call));
    TRY(put_revocations(call, &complete));
    TRY(keeper_put_chapters(call, presence));
    presence->informed |= complete;

    json_t *deletions = message_array(call->reply, "delete");
    presence->deletions_skipped -= MIN(presence->deletions_skipped, obeyed);
    if (complete && call->term > 0)
        TRY(put_deletions(call, deletions));
    /* A full page is stepped over, less what of it gets done. After the last, all starts again. */
    presence->deletions_skipped = json_array_size(deletions) == DELETIONS_AT_ONCE
                                      ? presence->deletions_skipped + DELETIONS_AT_ONCE
                                      : 0;
    return MESSAGE_PUT(call->reply, {"term", VAL(call->term)});
}

status op_heartbeat_answer(struct call *call)
{
    struct session *session = call->session;
    struct presence *presence = &session->presence;
    eventfd_t wakes;

    /* It was read on the request's arrival, which is when the server expects it to be. */
    TRY(MESSAGE_PUT(call->reply, {"now", VAL(call->now)}));
    presence->heard = clock_steady();
    if (session->role == ROLE_STRANGER) {
        TRY(presence_join(call->manager, presence));
        session->role = ROLE_DISK;
        call->manager->stranger_count--;
    } else {
        if (presence->informed && !presence->serving) {
            presence->serving = true;
            TRY(call_run(call, LAZY, note_return));
        }
        pthread_cond_broadcast(&call->manager->changed);
        TRY(call_run(call, READS_ONLY, look_for_news));
        await_news(session,
                   json_object_get(call->request, "survey") ? HOLD_TIME_IN_SURVEY : HOLD_TIME);
    }
    eventfd_read(presence->wake_fd, &wakes);
    return call_run(call, READS_ONLY, put_orders);
}
