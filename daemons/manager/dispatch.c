/* The table of requests: who may send each, and how durable its transaction is. */
#include "common/system/clock.h"
#include "common/system/log.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/presence.h"
#include "security/channel/exchange.h"

struct operation {
    const char *name;
    unsigned roles;
    enum durability durability;
    handler *run;
    /* Outside the transaction. These may let go of the lock to wait. */
    handler *before, *after;
};

static const struct operation operations[] = {
    {"login", ROLE_STRANGER, LAZY, op_login, .after = op_login_done},
    {"heartbeat", ROLE_STRANGER | ROLE_DISK, LAZY, op_heartbeat, .after = op_heartbeat_answer},
    {"ping", ROLE_USER, READS_ONLY, op_ping},

    {"user.add", ROLE_ADMIN, DURABLE, op_user_add},
    {"user.remove", ROLE_ADMIN, DURABLE, op_user_remove, .after = presence_confirm},
    {"user.list", ROLE_ADMIN, READS_ONLY, op_user_list},
    {"tenant.add", ROLE_ADMIN, DURABLE, op_tenant_add},
    {"tenant.set", ROLE_ADMIN, DURABLE, op_tenant_set},
    {"tenant.list", ROLE_ADMIN, READS_ONLY, op_tenant_list},
    {"tenant.usage", ROLE_USER, READS_ONLY, op_tenant_usage},
    {"disk.add", ROLE_ADMIN, DURABLE, op_disk_add},
    {"cluster.status", ROLE_ADMIN, READS_ONLY, op_cluster_status},
    {"cluster.gc", ROLE_ADMIN, DURABLE, op_cluster_gc},

    {"set.create", ROLE_USER, DURABLE, op_set_create},
    {"set.list", ROLE_USER, READS_ONLY, op_set_list},
    {"policy.get", ROLE_USER, READS_ONLY, op_policy_get},
    {"policy.serial", ROLE_USER, READS_ONLY, op_policy_serial},
    {"policy.set", ROLE_USER, DURABLE, op_policy_set, .after = presence_confirm},

    {"name.stat", ROLE_USER, READS_ONLY, op_name_stat},
    {"name.list", ROLE_USER, READS_ONLY, op_name_list},
    {"name.move", ROLE_USER, DURABLE, op_name_move},
    {"name.remove", ROLE_USER, DURABLE, op_name_remove},

    {"read.open", ROLE_USER, LAZY, op_read_open},
    {"read.more", ROLE_USER, LAZY, op_read_more},
    {"write.begin", ROLE_USER, LAZY, op_write_begin},
    /* Durable, or a power cut could leave shards that the catalog does not know. */
    {"segment.add", ROLE_USER, DURABLE, op_segment_add, .before = presence_await_return},
    /* The commit's sync covers this too. */
    {"segment.store", ROLE_USER, LAZY, op_segment_store},
    {"segment.drop", ROLE_USER, LAZY, op_segment_drop},
    {"write.commit", ROLE_USER, DURABLE, op_write_commit},
    {"lease.renew", ROLE_USER, LAZY, op_lease_renew},
    {"lease.end", ROLE_USER, LAZY, op_lease_end},
};

status call_run(struct call *call, enum durability durability, handler *work)
{
    call->db = call->manager->db;
    call->now = clock_wall();
    call->limits = (struct limits){NO_LIMIT, NO_LIMIT, DELEGATE_MAX, false};
    call->until = NEVER;

    TRY(db_begin(call->db, durability));
    TRY(db_end(call->db, work(call)));
    if (call->news)
        presence_announce(call->manager);
    return OK;
}

static status find_operation(const json_t *request, const struct operation **operation)
{
    char name[NAME_SIZE];

    TRY(MESSAGE_GET(request, {"op", INTO_TEXT(name)}));
    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        *operation = &operations[i];
        if (strcmp(operations[i].name, name) == 0)
            return OK;
    }
    return fail(INVALID, "this manager does not know the request \"%s\"", name);
}

static status check_role(struct call *call, const struct operation *operation)
{
    unsigned roles = call->session->role;

    if (roles == ROLE_USER)
        TRY(account_roles(call, &roles));
    if (roles & operation->roles)
        return OK;
    if (roles == ROLE_STRANGER)
        return fail(DENIED, "log in first");
    if (operation->roles == ROLE_ADMIN)
        return fail(DENIED, "only an administrator may do that");
    return fail(DENIED, "\"%s\" is not for this kind of session", operation->name);
}

static status perform(struct call *call)
{
    const struct operation *operation;

    TRY(find_operation(call->request, &operation));
    if (!call->reply)
        return fail_memory();

    LOCKED(&call->manager->lock);
    call->db = call->manager->db;
    if (operation->before && call->session->role != ROLE_STRANGER)
        TRY(operation->before(call));
    TRY(check_role(call, operation));
    TRY(call_run(call, operation->durability, operation->run));
    return operation->after ? operation->after(call) : OK;
}

json_t *dispatch(struct session *session, const json_t *request)
{
    json_auto_t *reply = json_object();
    struct call call = {session->manager, .session = session, .request = request, .reply = reply};

    status result = perform(&call);
    if (result == FAILED)
        log_limited("a request of %s failed: %s", net_host_text(&session->peer).text, error_text());
    return result == OK ? TAKE(reply) : reply_of_failure(result);
}
