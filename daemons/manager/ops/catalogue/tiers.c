/* Asking for objects to be archived or staged, following that, and making a data set a cache. */
#include "daemons/manager/catalog/segment.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/work/chores.h"
#include "daemons/manager/work/shelf.h"

static status wish_for_tree(struct call *call, const struct dataset *set, const struct node *top,
                            enum wish wish)
{
    struct tree tree = dataset_tree(call, set);
    AUTO(walk_close) struct walk walk;
    struct node node = *top;

    walk_start(&walk, &tree, top->path, true, "");
    do {
        bool wanted = node.entry.type != ENTRY_DIRECTORY;
        if (wanted && wish != WISH_EVICT) {
            bool shelved;
            TRY(db_exists(call->db,
                          SQL("SELECT 1 FROM shelf WHERE version = ?1", VAL(node.entry.version)),
                          &shelved));
            wanted = shelved == (wish == WISH_STAGE);
        }
        if (wanted && !call->manager->settings.archive.configured)
            return archive_admits(call, set);
        if (wanted)
            TRY(shelf_wish(call, &set->id, node.entry.version, wish));
    } while (walk_next(&walk, &node));
    return walk.rows.result;
}

static status tree_requested(struct call *call, struct dataset *set, struct access *access,
                             struct node *top, bool *archived)
{
    char path[PATH_SIZE];

    TRY(dataset_requested_path(call, set, path));
    TRY(MESSAGE_GET(call->request, {"archived", INTO(*archived)}));
    call->action = *archived ? "archive" : "stage";
    TRY(access_open(access, call, set));
    unsigned rights = *archived ? RIGHT_READ | RIGHT_WRITE : RIGHT_READ;
    TRY(access_require(access, rights, path));
    TRY(dataset_find(call, set, path, top));
    return access_require_below(access, rights, path);
}

status op_tier_set(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node top;
    bool archived;

    TRY(tree_requested(call, &set, &access, &top, &archived));
    if (archived)
        TRY(archive_admits(call, &set));
    return wish_for_tree(call, &set, &top, archived ? WISH_EVICT : WISH_STAGE);
}

/* A compaction's new segment counts by itself: its chore ends if the old segment dies first. */
static status is_being_freed(struct call *call, const struct dataset *set, bool *freeing)
{
    struct id mender = {{WRITER_MENDER}};

    return db_exists(
        call->db,
        SQL("SELECT 1 FROM deletion JOIN disk ON name = disk WHERE tenant = ?1 AND down_since = 0"
            " UNION ALL SELECT 1 FROM chore JOIN segment ON id = segment"
            "  WHERE dataset = ?2 AND flags & ?3 <> 0 AND tries < ?4"
            " UNION ALL SELECT 1 FROM segment WHERE lease = ?5 AND dataset = ?2 LIMIT 1",
            VAL(set->tenant), VAL_RAW(set->id), VAL((int)CHORE_COMPACT),
            VAL((int)CHORE_TRIES_STUCK), VAL_RAW(mender)),
        freeing);
}

status op_tier_work(struct call *call)
{
#define WISHED                                                                                     \
    " FROM shelf LEFT JOIN content USING (version) CROSS JOIN entry INDEXED BY entry_by_version"   \
    " ON entry.dataset = ?1 AND entry.version = coalesce(named, shelf.version)"                    \
    " WHERE shelf.dataset = ?1 AND wish BETWEEN ?5 AND ?6 AND wish > 0 AND (path = ?2 OR (path > " \
    "?3 AND path < ?4))"
#define WISHED_VALUES                                                              \
    VAL_RAW(set.id), VAL_PATH(top.path), VAL_PATH(range.from), VAL_PATH(range.to), \
        VAL(archived ? WISH_FREE : WISH_STAGE), VAL(archived ? WISH_EVICT : WISH_STAGE)
    struct dataset set;
    struct access access;
    struct node top;
    struct walk range;
    char why[ERROR_TEXT_SIZE] = "";
    uint64_t pending;
    uint64_t failed;
    uint8_t code = OK;
    bool archived;
    bool freeing;

    TRY(tree_requested(call, &set, &access, &top, &archived));
    walk_bound(&range, top.path);
    TRY(DB_ROW(
        call->db,
        SQL("SELECT count(*) FILTER (WHERE code = 0), count(*) FILTER (WHERE code > 0)" WISHED,
            WISHED_VALUES),
        INTO(pending), INTO(failed)));
    if (failed > 0)
        TRY(DB_ROW(call->db, SQL("SELECT code, why" WISHED " AND code > 0 LIMIT 1", WISHED_VALUES),
                   INTO(code), INTO_PATH(why)));
    TRY(is_being_freed(call, &set, &freeing));
    return MESSAGE_PUT(call->reply, {"pending", VAL(pending)}, {"failed", VAL(failed)},
                       {"code", VAL(code)}, {"reason", VAL_PATH(why)}, {"freeing", VAL(freeing)});
#undef WISHED
#undef WISHED_VALUES
}

status cache_install(struct call *call, struct dataset *set)
{
    struct node top;

    TRY(MESSAGE_GET(call->request, {"cache", INTO(set->cache)}));
    TRY(db_run(call->db, SQL("UPDATE dataset SET cache = ?2 WHERE id = ?1", VAL_RAW(set->id),
                             VAL(set->cache))));
    if (set->cache == 0)
        return db_run(call->db, SQL("UPDATE shelf SET wish = 0 WHERE dataset = ?1 AND wish = ?2",
                                    VAL_RAW(set->id), VAL((int)WISH_COPY)));
    TRY(archive_admits(call, set));
    TRY(dataset_find(call, set, "", &top));
    return wish_for_tree(call, set, &top, WISH_COPY);
}

status op_set_cache(struct call *call)
{
    struct dataset set;
    struct access access;

    TRY(dataset_requested(call, &set));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_ADMIN, ""));
    return cache_install(call, &set);
}
