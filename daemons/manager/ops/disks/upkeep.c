/* Enrolling and retiring disk servers, and setting the mender to work. None of these waits. */
#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/transfer/reclaim.h"
#include "daemons/manager/work/chores.h"

enum leaving { STAYING, DRAINING, REMOVING };

status op_disk_add(struct call *call)
{
    char name[NAME_SIZE];
    char domain[NAME_SIZE];
    struct public_key key;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)}));
    TEXT_COPY(domain, name);
    TRY(MESSAGE_GET(call->request, {"domain", INTO_TEXT(domain), OPTIONAL}));
    TRY(name_check("disk server", name));
    TRY(name_check("failure domain", domain));
    TEXT_COPY(call->object, name);
    call_detail(call, "%s, in %s", public_key_word(&key).text, domain);

    /* Adding it again calls off a drain. */
    status added = DB_ROW(
        call->db,
        SQL("INSERT INTO disk VALUES (?1, ?2, ?3, '', 0, 0, 0, x'', 0, 0, 0, 0, 0) ON CONFLICT "
            "(name)"
            " DO UPDATE SET leaving = 0 WHERE disk.key = ?2 AND disk.domain = ?3 RETURNING 1",
            VAL(name), VAL_RAW(key.sign), VAL(domain)));
    if (added == CONFLICT || added == NOT_FOUND)
        return fail(CONFLICT, "a disk server has that name or key already");
    TRY(added);
    return chores_retry(call);
}

status disk_requested(struct call *call, char name[NAME_SIZE])
{
    TRY(MESSAGE_GET(call->request, {"name", {SLOT_TEXT, name, NAME_SIZE}}));
    TEXT_COPY(call->object, name);
    return OR_ELSE(DB_ROW(call->db, SQL("SELECT 1 FROM disk WHERE name = ?1", VAL(name))),
                   NOT_FOUND, "there is no disk server %s", name);
}

/* The labels are named, so that the server cannot change them between showing and confirming. */
status op_disk_confirm(struct call *call)
{
    char name[NAME_SIZE];
    struct label label;
    json_t *labels;

    TRY(disk_requested(call, name));
    TRY(message_list(call->request, "labels", LABELS_MAX, &labels));
    for (size_t i = 0; i < json_array_size(labels); i++) {
        char so_far[sizeof call->detail];
        TRY(MESSAGE_GET(json_array_get(labels, i), {"name", INTO_TEXT(label.name)},
                        {"value", INTO_TEXT(label.value)}));
        TRY(OR_ELSE(DB_ROW(call->db, SQL("UPDATE label SET confirmed = 1 WHERE disk = ?1 AND name "
                                         "= ?2 AND value = ?3 RETURNING 1",
                                         VAL(name), VAL(label.name), VAL(label.value))),
                    CONFLICT, "%s does not claim the label %s=%s", name, label.name, label.value));
        TEXT_COPY(so_far, call->detail);
        call_detail(call, "%s%s%s=%s", so_far, i > 0 ? ", " : "", label.name, label.value);
    }
    TRY(chores_retry(call));
    return chores_add_of_disk(call, name);
}

static status send_away(struct call *call, enum leaving how)
{
    char name[NAME_SIZE];
    bool force = false;

    TRY(disk_requested(call, name));
    TRY(MESSAGE_GET(call->request, {"force", INTO(force), OPTIONAL}));
    TRY(db_run(call->db, SQL("UPDATE disk SET leaving = greatest(leaving, ?2) WHERE name = ?1",
                             VAL(name), VAL((int)how))));
    TRY(chores_add_of_disk(call, name));
    if (how != REMOVING || !force)
        return OK;
    call_detail(call, "giving up its shards");
    TRY(db_run(call->db, SQL("DELETE FROM deletion WHERE disk = ?1", VAL(name))));
    return db_run(call->db, SQL("UPDATE shard SET disk = '' WHERE disk = ?1", VAL(name)));
}

status op_disk_drain(struct call *call)
{
    return send_away(call, DRAINING);
}

status op_disk_remove(struct call *call)
{
    return send_away(call, REMOVING);
}

status op_cluster_scrub(struct call *call)
{
    return scrub_begin(call);
}

status op_cluster_repair(struct call *call)
{
    TRY(watch_absences(call, call->now));
    TRY(survey_order(call, "", false));
    return chores_retry(call);
}

status op_cluster_rebalance(struct call *call)
{
    pthread_cond_broadcast(&call->manager->chores);
    return db_run(call->db, SQL("INSERT INTO counter VALUES ('rebalancing', ?1)"
                                " ON CONFLICT (name) DO UPDATE SET value = ?1",
                                VAL((int)REBALANCE_BEGUN)));
}

/* It shows no data and changes no right, so the administrator may do it as well as the owner. */
status restripe_requested(struct call *call, struct dataset *set)
{
    TRY(dataset_requested(call, set));
    return call->roles & ROLE_ADMIN ? OK : access_require_of_all_but_owner(call, set, RIGHT_ADMIN);
}

status op_set_restripe(struct call *call)
{
    AUTO(sites_free) struct sites sites = {0};
    struct dataset set;
    char text[NAME_SIZE];

    TRY(restripe_requested(call, &set));
    TRY(MESSAGE_GET(call->request, {"layout", INTO_TEXT(text)}));
    TRY(layout_parse(text, &set.layout));
    TRY(sites_load(call, &set, &sites));
    TRY(placement_check(&sites, set.layout, 0));
    call_detail(call, "to %s", layout_text(set.layout).text);
    TRY(db_run(call->db, SQL("UPDATE dataset SET data_lanes = ?2, parity_lanes = ?3 WHERE id = ?1",
                             VAL_RAW(set.id), VAL(set.layout.data), VAL(set.layout.parity))));
    return chores_add_of_set(call, &set.id);
}

status op_cluster_gc(struct call *call)
{
    uint64_t pending;
    uint64_t compactions;

    /* Writes that broke off are given up for good. */
    TRY(db_run(call->db, SQL("UPDATE lease SET expires = 0 WHERE id IN (SELECT lease FROM "
                             "resumable WHERE parked = 1)")));
    TRY(reclaim_some(call));
    TRY(journal_cut(call, &call->chapter));
    TRY(reclaim_pending(call, &pending));
    if (pending == 0)
        TRY(chores_add_partly_dead(call));
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM chore WHERE flags & ?1 <> 0 AND tries < ?2",
                   VAL((int)CHORE_COMPACT), VAL((int)CHORE_TRIES_STUCK)),
               INTO(compactions)));
    return MESSAGE_PUT(call->reply, {"pending", VAL(pending + compactions)});
}

status op_cluster_gc_done(struct call *call)
{
    const struct presence *presence;
    const struct journal *journal = &call->manager->journal;

    if (keepers_count(call->manager, 0) >= journal->quorum || journal->safe >= call->chapter ||
        json_integer_value(json_object_get(call->reply, "pending")) == 0)
        return OK;
    TAILQ_FOREACH (presence, &call->manager->presences, next) {
        if (presence_is_up(presence))
            return fail(UNAVAILABLE,
                        "no space returns while too few disk servers take the catalog's "
                        "journal: see \"sheaf-admin status\"");
    }
    return OK;
}

/* It only has the segment verified, so a false report blames nobody. */
status op_damage_report(struct call *call)
{
    struct lease lease;
    struct id segment;
    bool reportable;

    TRY(lease_requested(call, &lease));
    TRY(MESSAGE_GET(call->request, {"segment", INTO_RAW(segment)}));
    TRY(db_exists(
        call->db,
        SQL("SELECT 1 FROM segment WHERE id = ?1 AND dataset = ?2"
            " AND NOT EXISTS (SELECT 1 FROM chore WHERE segment = ?1 AND flags & ?3 <> 0)",
            VAL_RAW(segment), VAL_RAW(lease.set.id), VAL((int)CHORE_VERIFY)),
        &reportable));
    return reportable ? chore_add(call, &segment, CHORE_VERIFY) : OK;
}
