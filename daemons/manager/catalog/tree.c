/* Finding, walking and changing entries. */
#include "daemons/manager/catalog/tree.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "daemons/manager/catalog/notes.h"

#include <errno.h>

#define NODE_COLUMNS                                                                     \
    "path, version, object, size, type, mode, seconds, nanoseconds, epoch, attestation," \
    " revision, bytes, cuts, retained"
#define RETIRE "INSERT INTO retired (" NODE_COLUMNS ") SELECT " NODE_COLUMNS
#define NODE_SLOTS(node)                                                                   \
    INTO_PATH((node)->path), INTO((node)->entry.version), INTO_RAW((node)->entry.object),  \
        INTO((node)->entry.size), INTO((node)->entry.type), INTO((node)->entry.mode),      \
        INTO((node)->entry.seconds), INTO((node)->entry.nanoseconds), INTO((node)->epoch), \
        INTO_RAW_IF((node)->attestation, (node)->attested), INTO((node)->entry.revision),  \
        INTO((node)->entry.bytes), INTO((node)->cuts), INTO((node)->retained)

static int64_t depth_of(const char *path)
{
    int64_t depth = *path != '\0';
    for (; *path; path++)
        depth += *path == '/';
    return depth;
}

/* The paths below a directory lie strictly between "DIRECTORY/" and "DIRECTORY0". */
void walk_bound(struct walk *walk, const char *directory)
{
    size_t length = strlen(directory);
    memset(walk->from, 0, sizeof walk->from);
    memset(walk->to, 0, sizeof walk->to);
    if (length == 0) {
        memset(walk->to, 0xff, PATH_SIZE);
        return;
    }
    memcpy(walk->from, directory, length);
    memcpy(walk->to, directory, length);
    walk->from[length] = '/';
    walk->to[length] = '/' + 1;
}

status tree_find(const struct tree *tree, const char *path, struct node *node)
{
    return DB_ROW(tree->db,
                  SQL("SELECT " NODE_COLUMNS " FROM entry WHERE dataset = ?1 AND path = ?2",
                      VAL_RAW(tree->set), VAL_PATH(path)),
                  NODE_SLOTS(node));
}

status tree_find_version(const struct tree *tree, uint64_t version, struct node *node)
{
    return DB_ROW(tree->db,
                  SQL("SELECT " NODE_COLUMNS " FROM entry INDEXED BY entry_by_version"
                      " WHERE dataset = ?1 AND version = ?2",
                      VAL_RAW(tree->set), VAL(version)),
                  NODE_SLOTS(node));
}

status tree_find_retired(const struct tree *tree, uint64_t version, struct node *node)
{
    return DB_ROW(tree->db,
                  SQL("SELECT " NODE_COLUMNS " FROM retired WHERE version = ?1", VAL(version)),
                  NODE_SLOTS(node));
}

static void open_page(struct walk *walk, struct db *db)
{
    walk->seen = 0;
    walk->page_size = MIN(MAX(16 * walk->page_size, 2U), (uint32_t)PAGE_ENTRIES_MAX);
    if (walk->depth == 0)
        walk->rows = db_rows(db, SQL("SELECT " NODE_COLUMNS " FROM entry WHERE dataset = ?1"
                                     " AND path > ?2 AND path < ?3 ORDER BY path LIMIT ?4",
                                     VAL_RAW(walk->set), VAL_PATH(walk->from), VAL_PATH(walk->to),
                                     VAL(walk->page_size)));
    else
        walk->rows = db_rows(db, SQL("SELECT " NODE_COLUMNS " FROM entry INDEXED BY entry_by_depth"
                                     " WHERE dataset = ?1 AND path > ?2 AND path < ?3"
                                     " AND depth = ?4 ORDER BY path LIMIT ?5",
                                     VAL_RAW(walk->set), VAL_PATH(walk->from), VAL_PATH(walk->to),
                                     VAL(walk->depth), VAL(walk->page_size)));
}

void walk_start(struct walk *walk, const struct tree *tree, const char *directory, bool recursive,
                const char *after)
{
    walk_bound(walk, directory);
    if (strcmp(after, walk->from) > 0)
        TEXT_COPY(walk->from, after);
    walk->set = tree->set;
    walk->depth = recursive ? 0 : depth_of(directory) + 1;
    walk->page_size = 0;
    open_page(walk, tree->db);
}

bool walk_next(struct walk *walk, struct node *node)
{
    if (walk->seen == walk->page_size)
        open_page(walk, walk->rows.db);
    if (!ROWS_NEXT(&walk->rows, NODE_SLOTS(node)))
        return false;
    if (++walk->seen == walk->page_size) {
        rows_close(&walk->rows);
        TEXT_COPY(walk->from, node->path);
    }
    return true;
}

void walk_close(struct walk *walk)
{
    rows_close(&walk->rows);
}

struct entry directory_entry(int64_t now)
{
    return (struct entry){.type = ENTRY_DIRECTORY, .mode = 0755, .seconds = now / SECOND};
}

static status add_usage(const struct tree *tree, int64_t bytes)
{
    if (bytes == 0)
        return OK;
    return db_run(tree->db, SQL("UPDATE tenant SET used = used + ?2 WHERE name = ?1",
                                VAL(tree->tenant), VAL(bytes)));
}

static struct value attestation_of(const struct node *node)
{
    return node->attested ? VAL_RAW(node->attestation) : VAL_PATH("");
}

status tree_add(const struct tree *tree, struct node *node)
{
    struct entry *entry = &node->entry;

    if (entry->version == 0)
        TRY(db_take_numbers(tree->db, "version", 1, &entry->version));
    TRY(db_run(tree->db,
               SQL("INSERT INTO entry VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, "
                   "0, ?13, 0, ?14)",
                   VAL_RAW(tree->set), VAL_PATH(node->path), VAL(depth_of(node->path)),
                   VAL(entry->version), VAL_RAW(entry->object), VAL(entry->size), VAL(entry->type),
                   VAL(entry->mode), VAL(entry->seconds), VAL(entry->nanoseconds), VAL(node->epoch),
                   attestation_of(node), VAL(entry->bytes), VAL(node->retained))));
    TRY(search_forget(tree->db, entry->version));
    return add_usage(tree, (int64_t)entry->bytes);
}

status node_check_type(const struct node *node, bool directory, const char *name)
{
    if (directory == (node->entry.type == ENTRY_DIRECTORY))
        return OK;
    return directory ? fail_as(CONFLICT, ENOTDIR, "%s is not a directory", name)
                     : fail_as(CONFLICT, EISDIR, "%s is a directory", name);
}

status tree_make_parents(const struct tree *tree, const char *path, int64_t now)
{
    struct node parent = {.entry = directory_entry(now)};
    struct node found;

    /* From the bottom up, since usually the first one is there. */
    TEXT_COPY(parent.path, path);
    for (char *slash; (slash = strrchr(parent.path, '/'));) {
        *slash = '\0';
        status result = tree_find(tree, parent.path, &found);
        if (result != NOT_FOUND)
            return result == OK ? node_check_type(&found, true, parent.path) : result;
        parent.entry.version = 0;
        TRY(tree_add(tree, &parent));
    }
    return OK;
}

static status remove_below(const struct tree *tree, const char *directory)
{
#define BELOW " FROM entry WHERE dataset = ?1 AND path > ?2 AND path < ?3"
    struct walk range;
    int64_t bytes = 0;

    walk_bound(&range, directory);
    struct value set = VAL_RAW(tree->set);
    struct value from = VAL_PATH(range.from);
    struct value to = VAL_PATH(range.to);
    TRY(DB_ROW(tree->db, SQL("SELECT coalesce(sum(bytes), 0)" BELOW, set, from, to), INTO(bytes)));
    TRY(db_run(tree->db, SQL(RETIRE BELOW, set, from, to)));
    TRY(db_run(tree->db, SQL("DELETE" BELOW, set, from, to)));
    return add_usage(tree, -bytes);
#undef BELOW
}

status tree_remove(const struct tree *tree, const struct node *node)
{
    if (node->entry.type == ENTRY_DIRECTORY)
        TRY(remove_below(tree, node->path));
    TRY(db_run(tree->db, SQL(RETIRE " FROM entry WHERE dataset = ?1 AND path = ?2",
                             VAL_RAW(tree->set), VAL_PATH(node->path))));
    TRY(db_run(tree->db, SQL("DELETE FROM entry WHERE dataset = ?1 AND path = ?2",
                             VAL_RAW(tree->set), VAL_PATH(node->path))));
    return add_usage(tree, -(int64_t)node->entry.bytes);
}

#define CHANGEABLE                                                                                \
    " SET mode = ?1, seconds = ?2, nanoseconds = ?3, size = ?4, attestation = ?5, revision = ?6," \
    " bytes = ?7, cuts = ?8, epoch = ?9"
#define CHANGEABLE_VALUES(node)                                                          \
    VAL((node)->entry.mode), VAL((node)->entry.seconds), VAL((node)->entry.nanoseconds), \
        VAL((node)->entry.size), attestation_of(node), VAL((node)->entry.revision),      \
        VAL((node)->entry.bytes), VAL((node)->cuts), VAL((node)->epoch)

status tree_update(const struct tree *tree, const struct node *old, const struct node *node)
{
    TRY(db_run(tree->db, SQL("UPDATE entry" CHANGEABLE " WHERE dataset = ?10 AND path = ?11",
                             CHANGEABLE_VALUES(node), VAL_RAW(tree->set), VAL_PATH(old->path))));
    return add_usage(tree, (int64_t)node->entry.bytes - (int64_t)old->entry.bytes);
}

status tree_update_retired(const struct tree *tree, const struct node *node)
{
    return db_run(tree->db, SQL("UPDATE retired" CHANGEABLE " WHERE version = ?10",
                                CHANGEABLE_VALUES(node), VAL(node->entry.version)));
}

static status rename_one(const struct tree *tree, const char *from, const char *to)
{
    uint64_t version;

    TRY(DB_ROW(tree->db,
               SQL("UPDATE entry SET path = ?3, depth = ?4 WHERE dataset = ?1 AND path = ?2 "
                   "RETURNING version",
                   VAL_RAW(tree->set), VAL_PATH(from), VAL_PATH(to), VAL(depth_of(to))),
               INTO(version)));
    return search_forget(tree->db, version);
}

status tree_move(const struct tree *tree, const char *from, const char *to)
{
    TRY(rename_one(tree, from, to));
    for (;;) {
        struct walk walk;
        struct node node;
        char moved[PATH_SIZE];

        walk_start(&walk, tree, from, true, "");
        bool found = walk_next(&walk, &node);
        walk_close(&walk);
        if (!found)
            return walk.rows.result;
        TRY(path_join(moved, to, path_below(from, node.path)));
        TRY(rename_one(tree, node.path, moved));
    }
}
