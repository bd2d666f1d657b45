/* Setting the mender and the janitor to work. None of these waits. */
#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/transfer/reclaim.h"
#include "daemons/manager/work/chores.h"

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
