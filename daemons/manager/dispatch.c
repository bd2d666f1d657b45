/* The table of requests: who may send each, how durable it is, and what the audit log calls it. */
#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/manager/answers.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/peers/seat.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/standing.h"
#include "security/channel/exchange.h"

#include <stdarg.h>
#include <stdio.h>

enum { ROLE_CLIENT = ROLE_USER | ROLE_GRANTEE };

#define JOURNALLED .journalled = true
#define REVOKES .after = presence_confirm, JOURNALLED
#define REPEATABLE .repeatable = true
#define ALWAYS .while_behind = true
#define QUIET .quiet = true

/* clang-format off */
const struct operation operations[] = {
    {"hello", ROLE_STRANGER, READS_ONLY, op_hello, QUIET, ALWAYS},
    {"login", ROLE_STRANGER, LAZY, op_login, QUIET, .after = op_login_done, ALWAYS},
    {"heartbeat", ROLE_STRANGER | ROLE_DISK, LAZY, op_heartbeat, QUIET, ALWAYS, .after = op_heartbeat_answer},
    {"ping", ROLE_CLIENT, READS_ONLY, op_ping, QUIET, ALWAYS},

    {"user.add", ROLE_ADMIN, DURABLE, op_user_add, REVOKES},
    {"user.remove", ROLE_ADMIN, DURABLE, op_user_remove, REVOKES},
    {"user.list", ROLE_ADMIN, READS_ONLY, op_user_list, QUIET},
    {"user.rekey", ROLE_USER, DURABLE, op_user_rekey, REVOKES},
    {"tenant.add", ROLE_ADMIN, DURABLE, op_tenant_add},
    {"tenant.set", ROLE_USER, DURABLE, op_tenant_set, JOURNALLED},
    {"tenant.list", ROLE_ADMIN, READS_ONLY, op_tenant_list, QUIET},
    {"tenant.usage", ROLE_USER, READS_ONLY, op_tenant_usage, QUIET},
    {"disk.add", ROLE_ADMIN, DURABLE, op_disk_add},
    {"disk.confirm", ROLE_ADMIN, DURABLE, op_disk_confirm},
    {"disk.drain", ROLE_ADMIN, DURABLE, op_disk_drain},
    {"disk.remove", ROLE_ADMIN, DURABLE, op_disk_remove},
    {"disk.work", ROLE_ADMIN, READS_ONLY, op_disk_work, QUIET},
    {"cluster.status", ROLE_ADMIN, READS_ONLY, op_cluster_status, QUIET, ALWAYS},
    {"cluster.work", ROLE_ADMIN, READS_ONLY, op_cluster_work, QUIET},
    {"cluster.scrub", ROLE_ADMIN, DURABLE, op_cluster_scrub},
    {"cluster.repair", ROLE_ADMIN, DURABLE, op_cluster_repair},
    {"cluster.rebalance", ROLE_ADMIN, DURABLE, op_cluster_rebalance},
    {"cluster.gc", ROLE_ADMIN, DURABLE, op_cluster_gc, QUIET, REPEATABLE,
     .after = op_cluster_gc_done},
    {"backup.begin", ROLE_ADMIN, DURABLE, op_backup_begin, "backup", REPEATABLE},
    {"backup.read", ROLE_ADMIN, READS_ONLY, op_backup_read, "backup", QUIET},
    {"signer.prepare", ROLE_ADMIN, READS_ONLY, op_signer_prepare, QUIET},
    {"signer.install", ROLE_ADMIN, DURABLE, op_signer_install, REVOKES},
    {"master.begin", ROLE_ADMIN, DURABLE, op_master_begin, JOURNALLED},
    {"master.rewrap", ROLE_ADMIN, DURABLE, op_master_rewrap, QUIET, JOURNALLED, REPEATABLE},

    {"set.create", ROLE_USER, DURABLE, op_set_create, JOURNALLED},
    {"set.list", ROLE_CLIENT, READS_ONLY, op_set_list, QUIET},
    {"set.restripe", ROLE_USER, DURABLE, op_set_restripe},
    {"set.work", ROLE_USER, READS_ONLY, op_set_work, QUIET},
    {"set.owner", ROLE_USER, DURABLE, op_set_owner, REVOKES},
    {"stakeholder.add", ROLE_USER, DURABLE, op_stakeholder_add, REVOKES},
    {"stakeholder.remove", ROLE_USER, DURABLE, op_stakeholder_remove, REVOKES},
    {"policy.get", ROLE_USER, LAZY, op_policy_get},
    {"policy.serial", ROLE_USER, READS_ONLY, op_policy_serial, "policy.set", QUIET},
    {"policy.set", ROLE_USER, DURABLE, op_policy_set, REVOKES},
    {"policy.explain", ROLE_USER, LAZY, op_policy_explain},
    {"group.add", ROLE_USER, DURABLE, op_group_add, REVOKES},
    {"group.remove", ROLE_USER, DURABLE, op_group_remove, REVOKES},
    {"group.list", ROLE_USER, READS_ONLY, op_group_list, QUIET},
    {"attribute.add", ROLE_USER, DURABLE, op_attribute_add},
    {"attribute.revoke", ROLE_USER, DURABLE, op_attribute_revoke, REVOKES},
    {"attribute.list", ROLE_USER, READS_ONLY, op_attribute_list, QUIET},
    {"grant.issue", ROLE_USER, DURABLE, op_grant_issue, JOURNALLED},
    {"grant.revoke", ROLE_CLIENT, DURABLE, op_grant_revoke, REVOKES},
    {"grant.list", ROLE_USER, READS_ONLY, op_grant_list, QUIET},
    {"keys.get", ROLE_CLIENT, READS_ONLY, op_keys_get, QUIET},
    {"keys.set", ROLE_USER, DURABLE, op_keys_set, JOURNALLED},
    {"keys.rotate", ROLE_USER, DURABLE, op_keys_rotate, JOURNALLED},
    {"keys.prune", ROLE_USER, DURABLE, op_keys_prune, JOURNALLED},
    /* Durable, so that a power cut cannot take away records that a client has verified. */
    {"audit.read", ROLE_USER, DURABLE, op_audit_read, "audit", REPEATABLE},
    {"audit.cluster", ROLE_ADMIN, DURABLE, op_audit_cluster, "audit", REPEATABLE},

    {"name.stat", ROLE_CLIENT, LAZY, op_name_stat, "stat"},
    {"name.list", ROLE_CLIENT, LAZY, op_name_list, "list"},
    {"name.move", ROLE_CLIENT, DURABLE, op_name_move, "move"},
    {"name.remove", ROLE_CLIENT, DURABLE, op_name_remove, "delete"},

    /* Reads and commits record each of their objects themselves. */
    {"read.open", ROLE_CLIENT, LAZY, op_read_open, "read", QUIET},
    {"read.more", ROLE_CLIENT, LAZY, op_read_more, "read", QUIET},
    {"write.begin", ROLE_CLIENT, LAZY, op_write_begin},
    {"write.keep", ROLE_CLIENT, LAZY, op_write_keep, "write", QUIET},
    /* Durable, or a power cut could leave shards that the catalog does not know. */
    {"segment.add", ROLE_CLIENT, DURABLE, op_segment_add, "write", QUIET, REPEATABLE},
    /* The commit's sync covers this too. */
    {"segment.store", ROLE_CLIENT, LAZY, op_segment_store, "write", QUIET},
    {"segment.drop", ROLE_CLIENT, LAZY, op_segment_drop, "write", QUIET},
    {"write.commit", ROLE_CLIENT, DURABLE, op_write_commit, "write", QUIET, REPEATABLE},
    {"name.make", ROLE_CLIENT, DURABLE, op_name_make, "write"},
    {"edit.open", ROLE_CLIENT, LAZY, op_edit_open, "open", QUIET},
    {"edit.check", ROLE_CLIENT, LAZY, op_edit_check, "open", QUIET},
    {"edit.map", ROLE_CLIENT, READS_ONLY, op_edit_map, "read", QUIET},
    {"edit.commit", ROLE_CLIENT, DURABLE, op_edit_commit, "write", QUIET, REPEATABLE},
    {"range.take", ROLE_CLIENT, LAZY, op_range_take, "lease", QUIET},
    {"range.give", ROLE_CLIENT, LAZY, op_range_give, "lease", QUIET},
    {"range.poll", ROLE_CLIENT, LAZY, op_range_poll, "lease", QUIET},
    {"lock.set", ROLE_CLIENT, LAZY, op_lock_set, "lock", QUIET},
    {"chunk.find", ROLE_CLIENT, READS_ONLY, op_chunk_find, "write", QUIET},
    {"chunk.borrow", ROLE_CLIENT, LAZY, op_chunk_borrow, "write", QUIET},
    {"name.find", ROLE_CLIENT, LAZY, op_name_find, "find"},
    {"tag.set", ROLE_CLIENT, DURABLE, op_tag_set, "tag"},
    {"card.get", ROLE_CLIENT, LAZY, op_card_get, "preview"},
    {"tier.set", ROLE_CLIENT, DURABLE, op_tier_set, REPEATABLE},
    {"tier.work", ROLE_CLIENT, READS_ONLY, op_tier_work, QUIET},
    {"set.cache", ROLE_USER, DURABLE, op_set_cache},
    {"retain.set", ROLE_USER, DURABLE, op_retain_set, "retain", JOURNALLED},
    {"hold.add", ROLE_USER, DURABLE, op_hold_add, "hold", JOURNALLED},
    {"hold.release", ROLE_USER, DURABLE, op_hold_release, "release", JOURNALLED},
    {"rate.reserve", ROLE_CLIENT, LAZY, op_rate_reserve, "reserve"},
    {"damage.report", ROLE_CLIENT, LAZY, op_damage_report, QUIET},
    {"lease.renew", ROLE_CLIENT, LAZY, op_lease_renew, "renew"},
    {"lease.end", ROLE_CLIENT, LAZY, op_lease_end, QUIET},
};
/* clang-format on */
const size_t operation_count = COUNT_OF(operations);
_Static_assert(COUNT_OF(operations) <= OPERATIONS_MAX, "the tally has room for each operation");

void call_detail(struct call *call, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    ignore(vsnprintf(call->detail, sizeof call->detail, format, arguments)); /* it may be cut */
    va_end(arguments);
}

static status transact(struct call *call, enum durability durability, handler *work)
{
    call->now = db_now(call->db);
    TRY(seat_check(call, durability != READS_ONLY));
    TRY(work(call));
    call->manager->seat.leads = call->term > 0;
    return audit_sign(call);
}

status call_run(struct call *call, enum durability durability, handler *work)
{
    struct manager *manager = call->manager;

    call->db = manager->db;
    call->limits = (struct limits){NO_LIMIT, NO_LIMIT, DELEGATE_MAX, false};
    call->until = NEVER;
    call->chain_open = call->news = false;

    status result = db_begin(call->db, durability);
    if (result == OK)
        result = db_end(call->db, transact(call, durability, work));
    manager->seat.joined &= !db_is_lost(call->db);
    if (result == OK && call->news)
        presence_announce(manager);
    return result;
}

static status find_operation(const json_t *request, const struct operation **operation)
{
    char name[NAME_SIZE];

    TRY(MESSAGE_GET(request, {"op", INTO_TEXT(name)}));
    for (size_t i = 0; i < operation_count; i++) {
        if (strcmp(operations[i].name, name) == 0) {
            *operation = &operations[i];
            return OK;
        }
    }
    return fail(INVALID, "this manager does not know the request \"%s\"", name);
}

static status check_role(struct call *call)
{
    const struct operation *operation = call->operation;

    call->roles = call->session->role;
    if (call->roles & ROLE_CLIENT) {
        status standing = standing_check(call, &call->roles);
        call->session->dismissed = standing == DENIED || standing == UNAVAILABLE;
        TRY(standing);
    }
    if (call->roles & operation->roles)
        return OK;
    if (call->roles == ROLE_STRANGER)
        return fail(DENIED, "log in first");
    if (call->roles == ROLE_GRANTEE)
        return fail(DENIED, "a grant gives access to data, and nothing else");
    if (operation->roles == ROLE_ADMIN)
        return fail(DENIED, "only an administrator may do that");
    return fail(DENIED, "\"%s\" is not for this kind of session", operation->name);
}

static status decide_and_act(struct call *call)
{
    bool recalled;

    TRY(check_role(call));
    if (call->behind && !call->operation->while_behind)
        return fail(CONFLICT, BEHIND_ADVICE);
    TRY(answer_recall(call, &recalled));
    if (recalled)
        return OK;
    call->until = call->session->until;
    TRY(call->operation->run(call));
    TRY(answer_keep(call));
    return call->operation->quiet ? OK : audit_request(call, OK);
}

static status record_failure(struct call *call)
{
    return audit_request(call, error_raise(call->failure));
}

/*
 * A stranger must not be able to fill the catalog. But the holder of a grant that has ended has
 * proved its key, and the data's owner should know that it tried: ten a second are recorded.
 */
static bool is_worth_a_record(const struct call *call)
{
    struct pace *pace = &call->manager->refused_logins;

    if (!call->in_set || pace_delay(pace, clock_steady()) > SECOND)
        return false;
    pace_charge(pace, clock_steady(), 1, 10);
    return true;
}

/* The request's own transaction is gone, so its failure gets one of its own. */
static status note_failure(struct call *call, status result)
{
    struct error failure = {OK};

    if ((call->operation->quiet && result != DENIED) || !call->manager->seat.joined)
        return result;
    if (!(call->session->role & ROLE_CLIENT) && !is_worth_a_record(call))
        return result;
    error_keep(&failure, result);
    call->failure = &failure;
    if (call_run(call, LAZY, record_failure) != OK)
        log_limited("cannot write the audit log: %s", error_text());
    call->failure = NULL;
    return error_raise(&failure);
}

static status carry_out(struct call *call)
{
    const struct operation *operation = call->operation;

    if (!call->manager->seat.joined)
        return fail(UNAVAILABLE, "the manager has lost its database");
    call->db = call->manager->db;
    /* Only the disk servers can tell that the catalog is an old copy, and where there is room. */
    if ((call->session->role & ROLE_CLIENT) && !operation->while_behind)
        TRY(presence_await_return(call));
    status result = call_run(call, operation->durability, decide_and_act);
    if (result != OK)
        return note_failure(call, result);
    if (operation->after)
        TRY(operation->after(call));
    return operation->journalled ? keepers_confirm(call) : OK;
}

static status perform(struct call *call)
{
    TRY(find_operation(call->request, &call->operation));
    call->action = call->operation->action ? call->operation->action : call->operation->name;
    if (!call->reply)
        return fail_memory();

    LOCKED(&call->manager->lock);
    status result = carry_out(call);
    call->manager->seat.joined &= !db_is_lost(call->manager->db);
    call->session->dismissed |= result != OK && !call->manager->seat.joined;
    return result;
}

/* "again" asks the client to connect anew, here or elsewhere, and to repeat its request. */
static json_t *refusal(struct session *session, status result)
{
    json_auto_t *reply = reply_of_failure(result);

    buffer_free(&session->trailer);
    if (session->dismissed && result == UNAVAILABLE &&
        MESSAGE_PUT(reply, {"again", VAL((bool)true)}) != OK)
        return NULL;
    return TAKE(reply);
}

static void count_request(const struct call *call, status result, int64_t began)
{
    struct tally *tally = &call->manager->tally;

    outcomes_count(&tally->replies, result);
    if (!call->operation)
        return;
    tally->operations[call->operation - operations].count++;
    tally->operations[call->operation - operations].milliseconds +=
        (uint64_t)(clock_steady() - began);
}

json_t *dispatch(struct session *session, const json_t *request)
{
    json_auto_t *reply = json_object();
    struct call call = {session->manager, .session = session, .request = request, .reply = reply};

    int64_t began = clock_steady();
    status result = perform(&call);
    count_request(&call, result, began);
    if (result == FAILED)
        log_limited("a request of %s failed: %s", net_host_text(&session->peer).text, error_text());
    return result == OK ? TAKE(reply) : refusal(session, result);
}
