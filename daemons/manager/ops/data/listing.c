/* Looking at names: one entry, or a page of a directory. */
#include "daemons/manager/catalog/notes.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/cursor.h"
#include "daemons/manager/rights/retention.h"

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

static status put_health(struct call *call, const struct node *node)
{
    static const char *const words[] = {"ok", "degraded", "damaged"};
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT lane, data_lanes, parity_lanes, disk, state FROM segment "
                              "JOIN shard ON segment = id"
                              " WHERE id IN " SEGMENTS_OF_VERSION " ORDER BY id, lane",
                              VAL(node->entry.version)));
    struct layout layout;
    char disk[NAME_SIZE];
    uint32_t lane;
    uint8_t state;
    unsigned lost = 0;
    int worst = 0;

    while (ROWS_NEXT(&rows, INTO(lane), INTO(layout.data), INTO(layout.parity), INTO_TEXT(disk),
                     INTO(state))) {
        lost = (lane % layout_width(layout) > 0 ? lost : 0) +
               (state > 0 || !presence_find(call->manager, disk));
        worst = MAX(worst, (lost > 0) + (lost > layout.parity));
    }
    TRY(rows.result);
    return MESSAGE_PUT(call->reply, {"health", VAL(words[worst])});
}

static status put_notes(struct call *call, const struct dataset *set, const struct node *node,
                        bool reads)
{
    AUTO(buffer_free) struct buffer descriptor = {0};
    struct value version = VAL(node->entry.version);
    struct tags tags;
    bool archived = false;
    bool moving = false;

    TRY(tags_load(call->db, node->entry.version, &tags));
    TRY(tags_put(call->reply, &tags));
    TRY(holds_list(call, set, node->path, message_array(call->reply, "holds")));
    if (reads)
        TRY(if_any(DB_ROW(call->db,
                          SQL("SELECT descriptor FROM content WHERE version = ?1", version),
                          INTO(descriptor))));
    TRY(if_any(DB_ROW(
        call->db, SQL("SELECT away, wish > 1 AND code = 0 FROM shelf WHERE version = ?1", version),
        INTO(archived), INTO(moving))));
    return MESSAGE_PUT(call->reply, {"archived", VAL(archived)}, {"moving", VAL(moving)},
                       {"retained", VAL(node->retained)},
                       {"descriptor", VAL(buffer_span(&descriptor))}, {"id", VAL_RAW(set->id)},
                       {"fixed", VAL(set->fixed)}, {"retain", VAL(set->retain)},
                       {"cache", VAL(set->cache)});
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
    bool reads = access_allows(&access, RIGHT_READ, path);
    TRY(reads ? dataset_find(call, &set, path, &node) : access_find_listed(&access, path, &node));
    /* With an address, one who may only write could test guesses. */
    TRY(reads ? dataset_put_node(call, &set, &node, call->reply)
              : entry_put(call->reply, node.path, &node.entry));
    if (json_is_true(json_object_get(call->request, "brief")))
        return OK;
    TRY(put_whereabouts(call, &set, &node));
    TRY(put_health(call, &node));
    bool has_card = false;
    if (reads)
        TRY(db_exists(call->db,
                      SQL("SELECT 1 FROM card WHERE version = ?1", VAL(node.entry.version)),
                      &has_card));
    TRY(MESSAGE_PUT(call->reply, {"has_card", VAL(has_card)}));
    return put_notes(call, &set, &node, reads);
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
