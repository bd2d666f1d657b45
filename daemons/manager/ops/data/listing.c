/* Looking at names: one entry, or a page of a directory. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/cursor.h"

#define SEGMENTS_OF_VERSION \
    "(SELECT segment FROM extent JOIN run ON run.id = extent.run WHERE version = ?1 AND died = 0)"

static status put_whereabouts(struct call *call, const struct dataset *set, const struct node *node)
{
    struct layout layout = set->layout;
    TRY(if_any(
        DB_ROW(call->db,
               SQL("SELECT data_lanes, parity_lanes FROM segment WHERE id IN " SEGMENTS_OF_VERSION,
                   VAL(node->entry.version)),
               INTO(layout.data), INTO(layout.parity))));
    struct layout_text text = layout_text(layout);
    TRY(MESSAGE_PUT(call->reply, {"layout", VAL(text.text)}));

    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT disk FROM shard WHERE disk <> '' AND segment IN " SEGMENTS_OF_VERSION
                      " GROUP BY disk ORDER BY length(disk), disk",
                      VAL(node->entry.version)));
    json_t *disks = message_array(call->reply, "disks");
    char disk[NAME_SIZE];
    while (ROWS_NEXT(&rows, INTO_TEXT(disk)))
        TRY(MESSAGE_APPEND(disks, {"name", VAL(disk)}));
    return rows.result;
}

status op_name_stat(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    char path[PATH_SIZE];

    TRY(dataset_requested_path(call, &set, path));
    TRY(access_open(&access, call, &set));
    /* A reader would learn all of this by reading. */
    TRY(access_allows(&access, RIGHT_READ, path) ? dataset_find(call, &set, path, &node)
                                                 : access_find_listed(&access, path, &node));
    TRY(entry_put(call->reply, node.path, &node.entry));
    return json_is_true(json_object_get(call->request, "brief"))
               ? OK
               : put_whereabouts(call, &set, &node);
}

status op_name_list(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    char path[PATH_SIZE];
    char after[PATH_SIZE];
    bool recursive;
    bool first;

    TRY(dataset_requested_path(call, &set, path));
    TRY(MESSAGE_GET(call->request, {"recursive", INTO(recursive)}));
    TRY(cursor_get(call, &set, after, &first));
    TRY(access_open(&access, call, &set));
    TRY(access_find_listed(&access, path, &node));

    json_t *entries = message_array(call->reply, "entries");
    if (node.entry.type != ENTRY_DIRECTORY)
        return entry_put(message_append(entries), node.path, &node.entry);

    struct tree tree = dataset_tree(call, &set);
    AUTO(walk_close) struct walk walk;
    walk_start(&walk, &tree, path, recursive, after);
    for (size_t seen = 1; walk_next(&walk, &node); seen++) {
        if (access_shows(&access, &node))
            TRY(entry_put(message_append(entries), node.path, &node.entry));
        if (seen == PAGE_ENTRIES_MAX)
            return cursor_put(call, &set, node.path);
    }
    return walk.rows.result;
}
