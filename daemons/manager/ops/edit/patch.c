/* Committing changes in place: ranges that are written or punched, and a new size, mode or time. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/transfer/claims.h"
#include "daemons/manager/transfer/commit.h"
#include "daemons/manager/transfer/extents.h"
#include "daemons/manager/transfer/reclaim.h"
#include "daemons/manager/work/shelf.h"

/* The request's "write" holds the new blocks. */
static status take_write(struct commit *commit, struct handle *handle, struct digest *commitment)
{
    struct call *call = commit->call;
    struct entry *entry = &handle->node.entry;
    struct id id;

    TRY(MESSAGE_GET(call->request, {"write", INTO_RAW(id)}, {"commitment", INTO_RAW(*commitment)}));
    TRY(lease_load(call, &id, &commit->lease));
    if (!commit->lease.writes || !SAME(commit->lease.set.id, handle->lease.set.id))
        return fail(DENIED, "that transfer is not a write to this data set");
    commit->lease.set = handle->lease.set;
    commit->lease.commits++;
    TRY(commit_take_secret(commit));
    if (!commit->custody)
        *commitment = commit_commitment(commit, &entry->object);
    handle->node.epoch = MIN(handle->node.epoch, commit->lease.epoch);
    return OK;
}

static status apply_ranges(struct commit *commit, struct handle *handle, const json_t *ranges)
{
    struct node *node = &handle->node;
    bool writes = json_object_get(commit->call->request, "write") != NULL;
    struct filling filling = {0};

    if (writes)
        TRY(take_write(commit, handle, &filling.commitment));
    for (size_t i = 0; i < json_array_size(ranges); i++) {
        uint64_t previous = filling.to;
        bool hole;
        TRY(MESSAGE_GET(json_array_get(ranges, i), {"from", INTO(filling.from)},
                        {"to", INTO(filling.to)}, {"hole", INTO(hole)}));
        if (filling.from < previous || filling.from >= filling.to || (!hole && !writes))
            return fail(INVALID, "changed ranges are in order and apart, and data needs a write");
        TRY(claims_require(handle, filling.from, filling.to));
        TRY(extents_cut(commit->call, &node->entry, filling.from, filling.to));
        if (!hole)
            TRY(commit_fill(commit, node, filling));
        node->entry.size = MAX(node->entry.size, filling.to);
        node->cuts++;
    }
    return writes ? lease_save(commit->call, &commit->lease) : OK;
}

static status apply_size(struct call *call, struct handle *handle)
{
    struct entry *entry = &handle->node.entry;
    uint64_t size;

    if (!json_object_get(call->request, "size"))
        return OK;
    TRY(MESSAGE_GET(call->request, {"size", INTO(size)}));
    TRY(claims_require(handle, MIN(size, entry->size), OFFSET_END));
    entry->size = size;
    return extents_cut(call, entry, size, OFFSET_END);
}

static status apply(struct call *call, struct handle *handle)
{
    AUTO(commit_wipe) struct commit commit = {call};
    struct entry *entry = &handle->node.entry;
    bool merged = false;
    json_t *ranges;

    TRY(message_list(call->request, "ranges", PATCH_RANGES_MAX, &ranges));
    if (entry->type != ENTRY_FILE &&
        (json_array_size(ranges) > 0 || json_object_get(call->request, "size")))
        return fail(INVALID, "only a file can be changed in place");
    TRY(db_take_numbers(call->db, "revision", 1, &entry->revision));
    TRY(apply_ranges(&commit, handle, ranges));
    TRY(apply_size(call, handle));
    TRY(MESSAGE_GET(call->request, {"mode", INTO(entry->mode), OPTIONAL},
                    {"seconds", INTO(entry->seconds), OPTIONAL},
                    {"nanoseconds", INTO(entry->nanoseconds), OPTIONAL},
                    {"merged", INTO(merged), OPTIONAL}));
    if (merged)
        handle->node.cuts = 0;
    TRY(entry_check(entry));
    return handle->node.attested
               ? dataset_take_attestation(call, &handle->lease.set, call->request, &handle->node)
               : OK;
}

/* What has no name is not in the tenant's usage, so its handle holds the quota until it ends. */
static status commit_to_orphan(struct call *call, struct handle *handle)
{
    struct tree tree = dataset_tree(call, &handle->lease.set);
    uint64_t before = handle->node.entry.bytes;
    bool wanted = false;

    TRY(MESSAGE_GET(call->request, {"nameless", INTO(wanted), OPTIONAL}));
    if (!wanted)
        return fail(CONFLICT, "%s was removed or replaced while it was being changed",
                    call->object);
    TRY(apply(call, handle));
    uint64_t held = handle->lease.reserved + handle->node.entry.bytes;
    handle->lease.reserved = held - MIN(held, before);
    return tree_update_retired(&tree, &handle->node);
}

static status commit_to_name(struct call *call, struct handle *handle)
{
    struct tree tree = dataset_tree(call, &handle->lease.set);
    struct node old = handle->node;
    bool merging = false;

    TRY(MESSAGE_GET(call->request, {"merging", INTO(merging), OPTIONAL}));
    TRY(apply(call, handle));
    if (!merging && (handle->node.cuts > old.cuts || handle->node.entry.size != old.entry.size))
        TRY(reclaim_card(call, old.entry.version));
    if (handle->node.cuts > old.cuts)
        TRY(shelf_note_arrival(call, &handle->lease.set, old.entry.version));
    return tree_update(&tree, &old, &handle->node);
}

status op_edit_commit(struct call *call)
{
    struct handle handle;
    uint64_t number;

    TRY(handle_requested(call, &handle));
    uint64_t revision = handle.node.entry.revision;
    TRY(MESSAGE_GET(call->request, {"number", INTO(number)},
                    {"revision", INTO(revision), OPTIONAL}));
    if (number > 0 && number == handle.lease.commits)
        return handle_put_state(&handle);
    TRY(handle_require_change(&handle));
    if (number <= handle.lease.commits)
        return fail(INVALID, "the numbers of a handle's commits rise, from 1");
    handle.lease.commits = number;

    /* Its signature is for an entry that another writer has changed since. */
    if (revision != handle.node.entry.revision) {
        TRY(MESSAGE_PUT(call->reply, {"stale", VAL((bool)true)}));
        return handle_put_state(&handle);
    }
    TRY(handle.orphan ? commit_to_orphan(call, &handle) : commit_to_name(call, &handle));
    TRY(lease_save(call, &handle.lease));
    call_detail(call, "in place");
    TRY(audit_object(call, call->object));
    return handle_put_state(&handle);
}
