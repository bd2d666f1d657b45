/* Moving and removing. Each is one transaction, so all of it happens or none. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/retention.h"
#include "daemons/manager/rights/revocation.h"

#include <errno.h>

static status has_children(const struct tree *tree, const char *path, bool *any)
{
    AUTO(walk_close) struct walk walk;
    struct node child;

    walk_start(&walk, tree, path, true, "");
    *any = walk_next(&walk, &child);
    return walk.rows.result;
}

static status check_moves_below(const struct access *access, const char *from, const char *to)
{
    struct tree tree = dataset_tree(access->call, access->set);
    AUTO(walk_close) struct walk walk;
    struct node node;

    walk_start(&walk, &tree, from, true, "");
    while (walk_next(&walk, &node)) {
        TRY(access_require_found(access, RIGHT_READ | RIGHT_DELETE, &node, from));
        char moved[PATH_SIZE];
        if (path_join(moved, to, path_below(from, node.path)) != OK)
            return fail_as(INVALID, ENAMETOOLONG, "a path below %s would be longer than %d bytes",
                           to, PATH_SIZE - 1);
        if (access_shows(access, &node))
            TRY(access_require(access, RIGHT_WRITE, moved));
        else if (!access_allows(access, RIGHT_WRITE, moved))
            return fail(DENIED, "something in %s may not be written below %s", from, to);
    }
    return walk.rows.result;
}

static status clear_target(const struct access *access, const struct node *source, const char *to)
{
    struct tree tree = dataset_tree(access->call, access->set);
    struct full_name name = dataset_name(access->set, to);
    struct node target;
    bool occupied = false;
    bool exclusive = false;

    TRY(MESSAGE_GET(access->call->request, {"exclusive", INTO(exclusive), OPTIONAL}));
    status found = tree_find(&tree, to, &target);
    if (found != OK)
        return if_any(found);
    if (exclusive)
        return fail_as(CONFLICT, EEXIST, "%s exists already", name.text);
    TRY(node_check_type(&target, source->entry.type == ENTRY_DIRECTORY, name.text));
    TRY(access_require(access, RIGHT_DELETE, to));
    if (access->set->fixed && target.entry.type != ENTRY_DIRECTORY)
        return fail_as(CONFLICT, EEXIST, "%s exists already, and its data set is fixed", name.text);
    TRY(retention_check(access->call, access->set, &target));
    TRY(has_children(&tree, to, &occupied));
    return occupied ? fail_as(CONFLICT, ENOTEMPTY, "%s is not empty", name.text)
                    : tree_remove(&tree, &target);
}

status op_name_move(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node source;
    char from[PATH_SIZE];
    char to[PATH_SIZE];

    TRY(dataset_requested_path(call, &set, from));
    TRY(MESSAGE_GET(call->request, {"to", INTO_PATH(to)}));
    TRY(path_check(to));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_READ | RIGHT_DELETE, from));
    TRY(access_require(&access, RIGHT_WRITE, to));
    TRY(dataset_find(call, &set, from, &source));
    if (strcmp(from, to) == 0)
        return OK;
    if (path_covers(from, to))
        return fail(INVALID, "%s cannot be moved into itself", dataset_name(&set, from).text);

    struct tree tree = dataset_tree(call, &set);
    TRY(check_moves_below(&access, from, to));
    TRY(retention_check(call, &set, &source));
    TRY(clear_target(&access, &source, to));
    TRY(tree_make_parents(&tree, to, call->now));
    call_detail(call, "to %s", to);
    return tree_move(&tree, from, to);
}

static status remove_set(struct call *call, const struct dataset *set)
{
    TRY(db_run(call->db, SQL("UPDATE lease SET expires = 0 WHERE dataset = ?1", VAL_RAW(set->id))));
    TRY(revocation_add(call, &set->id));
    /* Nobody can ask for the set's own log any more, so the cluster's is told too. */
    TRY(audit_request(call, OK));
    call->in_set = false;
    return db_run(call->db, SQL("DELETE FROM dataset WHERE id = ?1", VAL_RAW(set->id)));
}

status op_name_remove(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    char path[PATH_SIZE];
    bool recursive;
    bool dry_run;
    bool occupied;

    TRY(dataset_requested_path(call, &set, path));
    TRY(MESSAGE_GET(call->request, {"recursive", INTO(recursive)}, {"dry_run", INTO(dry_run)}));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, *path ? RIGHT_DELETE : RIGHT_DELETE | RIGHT_ADMIN, path));
    TRY(dataset_find(call, &set, path, &node));
    bool directory = node.entry.type == ENTRY_DIRECTORY;
    TRY(MESSAGE_GET(call->request, {"directory", INTO(directory), OPTIONAL}));
    TRY(node_check_type(&node, directory, call->object));

    struct tree tree = dataset_tree(call, &set);
    TRY(has_children(&tree, path, &occupied));
    if (!recursive && (occupied || !*path))
        return fail_as(CONFLICT, ENOTEMPTY, "%s is %s: remove it recursively (-r)",
                       dataset_name(&set, path).text,
                       *path ? "a directory that is not empty" : "a data set");
    TRY(access_require_below(&access, RIGHT_DELETE, path));
    TRY(retention_check(call, &set, &node));
    if (dry_run) {
        call_detail(call, "only as a trial");
        return OK;
    }
    TRY(tree_remove(&tree, &node));
    return *path ? OK : remove_set(call, &set);
}
