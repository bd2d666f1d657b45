/* Making names that have no content yet, opening handles, and telling where an object has holes. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/planner.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/retention.h"
#include "daemons/manager/transfer/claims.h"
#include "daemons/manager/work/shelf.h"

#include <errno.h>

/* Where the owner holds the keys, a client that has not signed is only told so. */
static bool lacks_signature(const struct dataset *set, const json_t *made)
{
    return set->custody > 0 && !json_object_get(made, "attestation") &&
           json_integer_value(json_object_get(made, "type")) != ENTRY_DIRECTORY;
}

/* From the request's "make", at the path of `node`. */
static status make(const struct access *access, struct node *node)
{
    const json_t *made = json_object_get(access->call->request, "make");
    struct tree tree = dataset_tree(access->call, access->set);
    struct node fresh = {0};

    TRY(entry_get(made, fresh.path, &fresh.entry));
    if (fresh.entry.type == ENTRY_LINK || strcmp(fresh.path, node->path) != 0)
        return fail(INVALID, "only the named file or directory can be made without content");
    fresh.entry.version = fresh.entry.revision = fresh.entry.bytes = 0;
    if (fresh.entry.type == ENTRY_FILE) {
        TRY(dataset_require_changeable(access->set));
        fresh.epoch = access->set->epoch;
        fresh.retained = retention_of_arrival(access->call, access->set);
        TRY(dataset_take_attestation(access->call, access->set, made, &fresh));
    }
    TRY(tree_make_parents(&tree, fresh.path, access->call->now));
    *node = fresh;
    return tree_add(&tree, node);
}

static status refuse_existing(const struct call *call)
{
    return fail_as(CONFLICT, EEXIST, "%s exists already", call->object);
}

status op_name_make(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    struct node existing;

    TRY(dataset_requested_path(call, &set, node.path));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_WRITE, node.path));
    status found = dataset_find(call, &set, node.path, &existing);
    if (found != NOT_FOUND)
        return found == OK ? refuse_existing(call) : found;
    if (lacks_signature(&set, json_object_get(call->request, "make")))
        return MESSAGE_PUT(call->reply, {"sign_for", VAL(set.custody)});
    TRY(make(&access, &node));
    return entry_put(call->reply, node.path, &node.entry);
}

struct intent {
    bool reads, writes;
};

static status read_intent(struct call *call, struct intent *intent)
{
    TRY(MESSAGE_GET(call->request, {"reads", INTO(intent->reads)},
                    {"writes", INTO(intent->writes)}));
    call->action = intent->reads ? "read" : "open";
    return OK;
}

static status admit(const struct handle *handle, struct intent intent)
{
    struct call *call = handle->access.call;

    if (intent.writes)
        TRY(handle_require_change(handle));
    if (intent.reads)
        TRY(handle_require(handle, RIGHT_READ));
    return audit_object(call, call->object);
}

/* If the reply to an earlier try was lost, the object that it made is still this caller's own. */
static status was_made_by_earlier_try(struct call *call, const struct node *node, bool *made)
{
    struct id attempt;

    TRY(MESSAGE_GET(call->request, {"attempt", INTO_RAW(attempt)}));
    return db_exists(
        call->db,
        SQL("SELECT 1 FROM pin JOIN lease ON id = lease WHERE version = ?1 AND creator = 1"
            " AND holder = ?2 AND attempt = ?3",
            VAL(node->entry.version), VAL_RAW(call->session->holder), VAL_RAW(attempt)),
        made);
}

static status find_or_make(struct call *call, struct handle *handle, struct intent intent)
{
    const char *path = handle->lease.path;
    bool makes = json_object_get(call->request, "make") != NULL;
    bool exclusive = false;
    uint64_t version = 0;

    TRY(MESSAGE_GET(call->request, {"exclusive", INTO(exclusive), OPTIONAL},
                    {"version", INTO(version), OPTIONAL}));
    TRY(access_require(&handle->access, makes || intent.writes ? RIGHT_WRITE : RIGHT_READ, path));
    status found = dataset_find(call, &handle->lease.set, path, &handle->node);
    if (found == NOT_FOUND && makes) {
        handle->creator = true;
        TEXT_COPY(handle->node.path, path);
        return make(&handle->access, &handle->node);
    }
    if (version > 0 &&
        (found == NOT_FOUND || (found == OK && handle->node.entry.version != version)))
        return fail_as(NOT_FOUND, ESTALE, "%s is no longer the object that it was", call->object);
    TRY(found);
    if (makes)
        TRY(was_made_by_earlier_try(call, &handle->node, &handle->creator));
    return exclusive && !handle->creator ? refuse_existing(call) : OK;
}

/* Saves the next requests where nobody else has the object open. */
static status lease_if_alone(const struct handle *handle, bool exclusive, bool *granted)
{
    struct db *db = handle->access.call->db;
    bool shared;

    *granted = false;
    TRY(db_exists(
        db,
        SQL("SELECT 1 FROM claim WHERE version = ?1 AND kind = 0 AND (exclusive = 1 OR ?2 = 1)",
            VAL(handle->node.entry.version), VAL((int)exclusive)),
        &shared));
    if (shared)
        return OK;
    *granted = true;
    return claims_add(handle, (struct claim){0, OFFSET_END, exclusive});
}

status op_edit_open(struct call *call)
{
    AUTO(planner_free) struct planner *planner = NULL;
    struct handle handle = {0};
    const struct entry *entry = &handle.node.entry;
    const json_t *made = json_object_get(call->request, "make");
    struct intent intent;
    bool leased;

    TRY(dataset_requested_path(call, &handle.lease.set, handle.lease.path));
    TRY(read_intent(call, &intent));
    if (!intent.reads && !intent.writes)
        return fail(INVALID, "a handle is for reading or writing");
    TRY(access_open(&handle.access, call, &handle.lease.set));
    if (made && lacks_signature(&handle.lease.set, made)) {
        TRY(access_require(&handle.access, RIGHT_WRITE, handle.lease.path));
        return MESSAGE_PUT(call->reply, {"sign_for", VAL(handle.lease.set.custody)});
    }
    TRY(find_or_make(call, &handle, intent));
    TRY(admit(&handle, intent));
    TRY(lease_begin(call, &handle.lease));
    TRY(db_run(call->db,
               SQL("INSERT INTO pin VALUES (?1, ?2, ?3, ?4, ?5)", VAL_RAW(handle.lease.id),
                   VAL(entry->version), VAL_PATH(handle.node.path), VAL(REVISION_LATEST),
                   VAL(handle.creator))));
    TRY(shelf_note_use(call, &handle.lease.set, entry->version));
    TRY(lease_if_alone(&handle, handle.creator, &leased));
    TRY(handle_put_state(&handle));
    TRY(MESSAGE_PUT(call->reply, {"made", VAL(handle.creator)}));

    TRY(planner_new(call, &planner));
    planner->lease = handle.lease;
    bool plans = leased && intent.reads && !intent.writes;
    TRY(planner_add(
        planner, &handle.node,
        (struct view){entry->version, REVISION_LATEST, 0, plans ? entry->size : 0, true}));
    return planner_finish(planner);
}

status op_edit_check(struct call *call)
{
    struct handle handle;
    struct intent intent;

    TRY(handle_requested(call, &handle));
    TRY(read_intent(call, &intent));
    TRY(intent.reads || intent.writes ? admit(&handle, intent) : handle_require_use(&handle));
    return handle_put_state(&handle);
}

status op_edit_map(struct call *call)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    struct handle handle;
    uint64_t from;
    uint64_t to;
    uint64_t start;
    uint64_t length;
    uint64_t skip;
    uint32_t most;
    struct run run;

    TRY(handle_requested(call, &handle));
    TRY(handle_require(&handle, RIGHT_READ));
    TRY(MESSAGE_GET(call->request, {"from", INTO(from)}, {"to", INTO(to)}, {"most", INTO(most)}));
    most = MIN(most, (uint32_t)PLAN_EXTENTS_MAX);
    json_t *extents = message_array(call->reply, "extents");

    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db,
                SQL("SELECT e.start, e.length, origin - run.start, geometry FROM extent e CROSS "
                    "JOIN run ON run.id = e.run"
                    " WHERE version = ?1 AND died = 0 AND e.start < ?3"
                    " AND e.start >= coalesce((SELECT max(start) FROM extent"
                    "                          WHERE version = ?1 AND died = 0 AND start <= ?2), 0)"
                    " AND e.start + e.length > ?2 ORDER BY e.start LIMIT ?4",
                    VAL(handle.node.entry.version), VAL(from), VAL(to), VAL(most + 1)));
    while (ROWS_NEXT(&rows, INTO(start), INTO(length), INTO(skip), INTO(geometry))) {
        if (json_array_size(extents) == most)
            return MESSAGE_PUT(call->reply, {"mapped", VAL(start)});
        TRY(run_decode(buffer_span(&geometry), &run));
        uint64_t blocks_end =
            MIN(divide_up(skip + length, run.block_size) * run.block_size, (uint64_t)run.length);
        TRY(MESSAGE_APPEND(extents, {"start", VAL(start)}, {"length", VAL(length)},
                           {"slack", VAL(blocks_end - skip - length + skip % run.block_size)}));
    }
    TRY(rows.result);
    return MESSAGE_PUT(call->reply, {"mapped", VAL(to)});
}
