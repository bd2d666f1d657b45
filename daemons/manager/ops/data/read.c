/* Opening an object or a tree for reading, and planning more of it. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/planner.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/cursor.h"
#include "daemons/manager/work/shelf.h"

enum { NAMESAKES_MAX = 65536 };

static status plan_object(struct planner *planner, const struct node *node, uint64_t from,
                          uint64_t to)
{
    const struct entry *entry = &node->entry;

    TRY(audit_object(planner->call, dataset_name(&planner->lease.set, node->path).text));
    TRY(shelf_note_use(planner->call, &planner->lease.set, entry->version));
    if (entry->size > 0)
        TRY(db_run(planner->call->db,
                   SQL("INSERT INTO pin VALUES (?1, ?2, ?3, ?4, 0)", VAL_RAW(planner->lease.id),
                       VAL(entry->version), VAL_PATH(node->path), VAL(entry->revision))));
    return planner_add(planner, node,
                       (struct view){entry->version, entry->revision, from, MIN(to, entry->size)});
}

static status plan_found(struct planner *planner, const struct node *node)
{
    if (node->entry.type != ENTRY_DIRECTORY)
        TRY(access_require(&planner->access, RIGHT_READ, node->path));
    return plan_object(planner, node, 0, UINT64_MAX);
}

static status plan_tree(struct planner *planner)
{
    struct call *call = planner->call;
    const struct lease *lease = &planner->lease;
    struct node node;
    char after[PATH_SIZE];
    bool first;

    TRY(cursor_get(call, &lease->set, after, &first));
    TRY(access_find_listed(&planner->access, lease->path, &node));
    if (first)
        TRY(plan_found(planner, &node));

    struct tree tree = dataset_tree(call, &lease->set);
    AUTO(walk_close) struct walk walk;
    walk_start(&walk, &tree, lease->path, true, after);
    for (size_t seen = 2; walk_next(&walk, &node); seen++) {
        if (access_shows(&planner->access, &node))
            TRY(plan_found(planner, &node));
        if (seen == PAGE_ENTRIES_MAX || planner_is_full(planner))
            return cursor_put(call, &lease->set, node.path);
    }
    return walk.rows.result;
}

static status read_range(struct call *call, uint64_t *from, uint64_t *to)
{
    return MESSAGE_GET(call->request, {"from", INTO(*from)}, {"to", INTO(*to)});
}

static status plan_file(struct planner *planner)
{
    const struct lease *lease = &planner->lease;
    struct node node;
    uint64_t from;
    uint64_t to;

    TRY(read_range(planner->call, &from, &to));
    TRY(access_require(&planner->access, RIGHT_READ, lease->path));
    TRY(dataset_find(planner->call, &lease->set, lease->path, &node));
    if (node.entry.type == ENTRY_DIRECTORY)
        return fail(INVALID, "%s is a directory: get it recursively (-r)",
                    dataset_name(&lease->set, lease->path).text);
    return plan_object(planner, &node, from, to);
}

/* One that the caller may not read is not there, so an address tells it nothing. */
static status find_by_address(struct planner *planner, const struct digest *address, uint64_t after,
                              struct node *node)
{
    struct tree tree = dataset_tree(planner->call, &planner->lease.set);
    AUTO(rows_close)
    struct rows rows = db_rows(tree.db, SQL("SELECT version, named FROM content WHERE dataset = ?1 "
                                            "AND address = ?2 AND version > ?3"
                                            " ORDER BY version LIMIT ?4",
                                            VAL_RAW(tree.set), VAL_RAW(*address), VAL(after),
                                            VAL((int)NAMESAKES_MAX)));
    uint64_t version;
    uint64_t named;

    while (ROWS_NEXT(&rows, INTO(version), INTO(named))) {
        status found = tree_find_version(&tree, named, node);
        TRY(if_any(found));
        node->entry.version = version;
        if (found == OK && access_allows(&planner->access, RIGHT_READ, node->path))
            return OK;
    }
    TRY(rows.result);
    return fail(NOT_FOUND, "nothing that you may read in %s has that address",
                planner->call->object);
}

static status plan_address(struct planner *planner)
{
    struct call *call = planner->call;
    struct digest address;
    struct node node;
    uint64_t after;
    uint64_t from;
    uint64_t to;

    TRY(read_range(call, &from, &to));
    TRY(MESSAGE_GET(call->request, {"address", INTO_RAW(address)}, {"after", INTO(after)}));
    if (!access_reaches(&planner->access, RIGHT_READ))
        TRY(access_require(&planner->access, RIGHT_READ, ""));
    TRY(find_by_address(planner, &address, after, &node));
    call_is_about(call, &planner->lease.set, node.path);
    TRY(access_require(&planner->access, RIGHT_READ, node.path));
    return plan_object(planner, &node, from, to);
}

status op_read_open(struct call *call)
{
    AUTO(planner_free) struct planner *planner = NULL;
    bool recursive;

    TRY(planner_new(call, &planner));
    TRY(dataset_requested_path(call, &planner->lease.set, planner->lease.path));
    TRY(MESSAGE_GET(call->request, {"recursive", INTO(recursive)}));
    TRY(access_open(&planner->access, call, &planner->lease.set));
    TRY(lease_begin(call, &planner->lease));
    TRY(json_object_get(call->request, "address") ? plan_address(planner)
        : recursive                               ? plan_tree(planner)
                                                  : plan_file(planner));
    return planner_finish(planner);
}

status op_read_more(struct call *call)
{
    AUTO(planner_free) struct planner *planner = NULL;
    char path[PATH_SIZE];
    struct view view = {0};

    TRY(planner_new(call, &planner));
    TRY(lease_authorised(call, &planner->lease, &planner->access));
    TRY(MESSAGE_GET(call->request, {"path", INTO_PATH(path)},
                    {"around", INTO(view.around), OPTIONAL},
                    {"waited", INTO(view.waited), OPTIONAL}));
    TRY(read_range(call, &view.from, &view.to));
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT version, revision FROM pin WHERE lease = ?1 AND path = ?2",
                           VAL_RAW(planner->lease.id), VAL_PATH(path)),
                       INTO(view.version), INTO(view.revision)),
                DENIED, "that object is not part of this transfer"));
    TRY(planner_add(planner, NULL, view));
    return planner_finish(planner);
}
