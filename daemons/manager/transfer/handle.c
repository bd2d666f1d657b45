/* Loading a handle, and what it may do. */
#include "daemons/manager/transfer/handle.h"

#include "daemons/manager/rights/retention.h"
#include "daemons/manager/transfer/claims.h"

status handle_load(struct call *call, const struct id *id, struct handle *handle)
{
    struct lease *lease = &handle->lease;
    struct node *node = &handle->node;
    uint64_t version;

    *node = (struct node){0};
    TRY(lease_load(call, id, lease));
    TRY(dataset_load(call, &lease->set.id, &lease->set));
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT version, creator FROM pin WHERE lease = ?1 AND revision = ?2",
                           VAL_RAW(lease->id), VAL(REVISION_LATEST)),
                       INTO(version), INTO(handle->creator)),
                DENIED, "that transfer is not a handle"));
    struct tree tree = dataset_tree(call, &lease->set);
    status found = tree_find_version(&tree, version, node);
    handle->orphan = found == NOT_FOUND;
    TRY(handle->orphan ? tree_find_retired(&tree, version, node) : found);
    call_is_about(call, &lease->set, node->path);
    return access_open(&handle->access, call, &lease->set);
}

status handle_requested(struct call *call, struct handle *handle)
{
    struct id id;

    TRY(MESSAGE_GET(call->request, {"lease", INTO_RAW(id)}));
    return handle_load(call, &id, handle);
}

status handle_require(const struct handle *handle, unsigned rights)
{
    return access_require_moved(&handle->access, rights, handle->node.path, handle->lease.path);
}

status handle_require_change(const struct handle *handle)
{
    const struct dataset *set = &handle->lease.set;
    struct node node = handle->node;

    TRY(handle_require(handle, handle->creator ? RIGHT_WRITE : RIGHT_WRITE | RIGHT_DELETE));
    if (node.entry.type == ENTRY_DIRECTORY)
        return OK;
    TRY(dataset_require_changeable(set));
    if (handle->creator)
        node.retained = 0;
    return handle->orphan ? OK : retention_check(handle->access.call, set, &node);
}

status handle_require_use(const struct handle *handle)
{
    return access_allows(&handle->access, RIGHT_READ, handle->node.path)
               ? OK
               : handle_require_change(handle);
}

status handle_put_state(const struct handle *handle)
{
    struct call *call = handle->access.call;
    json_auto_t *state = json_object();

    if (!access_allows(&handle->access, RIGHT_READ, handle->node.path))
        TRY(handle_require(handle, RIGHT_WRITE));
    TRY(claims_put(call, &handle->lease.id));
    TRY(MESSAGE_PUT(call->reply, {"custody", VAL(handle->lease.set.custody)},
                    {"orphan", VAL(handle->orphan)}));
    TRY(dataset_put_node(call, &handle->lease.set, &handle->node, state));
    TRY(MESSAGE_PUT(state, {"cuts", VAL(handle->node.cuts)}));
    return MESSAGE_PUT(call->reply, {"state", VAL(state)});
}
