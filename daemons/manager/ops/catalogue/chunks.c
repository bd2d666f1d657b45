/*
 * Letting a write use chunks that are stored already. It is told only of objects that it may read,
 * and it reads what it borrows, so it relies on no other writer's word.
 */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/transfer/extents.h"
#include "security/cipher/content.h"

enum { CANDIDATES_MAX = 16 };

struct finder {
    struct call *call;
    struct lease lease;
    struct access access;
    /* Where the next chunk most likely lies: after the one before. Only there is one staged. */
    uint64_t version, start;
    char path[PATH_SIZE];
};

static status find_by_leaf(struct finder *finder, const struct digest *leaf, bool *found)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(finder->call->db,
                SQL("SELECT extent.version, extent.start, path FROM run INDEXED BY run_by_leaf"
                    " CROSS JOIN extent ON extent.run = run.id"
                    " CROSS JOIN entry INDEXED BY entry_by_version ON dataset = ?2 AND "
                    "entry.version = extent.version"
                    " WHERE leaf = ?1 AND length(leaf) > 0 AND length(segment) > 0 ORDER BY run.id "
                    "DESC LIMIT ?3",
                    VAL_RAW(*leaf), VAL_RAW(finder->lease.set.id), VAL((int)CANDIDATES_MAX)));

    while (!*found &&
           ROWS_NEXT(&rows, INTO(finder->version), INTO(finder->start), INTO_PATH(finder->path)))
        *found = access_allows(&finder->access, RIGHT_READ, finder->path);
    if (!*found)
        finder->version = 0;
    return rows.result;
}

static status find_chunk(struct finder *finder, const json_t *message, json_t *answer)
{
    struct digest leaf;
    uint32_t length;
    bool found;

    TRY(MESSAGE_GET(message, {"leaf", INTO_RAW(leaf)}, {"length", INTO(length)}));
    TRY(db_exists(
        finder->call->db,
        SQL("SELECT 1 FROM extent JOIN run ON run.id = extent.run WHERE version = ?1 AND died = 0"
            " AND extent.start = ?2 AND leaf = ?3",
            VAL(finder->version), VAL(finder->start), VAL_RAW(leaf)),
        &found));
    if (!found)
        TRY(find_by_leaf(finder, &leaf, &found));
    if (!found)
        return answer ? OK : fail_memory();
    finder->start += length;
    return MESSAGE_PUT(answer, {"path", VAL_PATH(finder->path)},
                       {"start", VAL(finder->start - length)});
}

static status fixed_write_requested(struct call *call, struct lease *lease, struct access *access)
{
    TRY(write_requested(call, lease, access));
    return lease->set.fixed ? OK : fail(INVALID, "only fixed content has chunks");
}

status op_chunk_find(struct call *call)
{
    struct finder finder = {call};
    struct node namesake;
    json_t *chunks;

    TRY(fixed_write_requested(call, &finder.lease, &finder.access));
    TRY(MESSAGE_GET(call->request, {"path", INTO_PATH(finder.path)},
                    {"start", INTO(finder.start)}));
    TRY(path_check(finder.path));
    TRY(message_list(call->request, "chunks", PAGE_ENTRIES_MAX, &chunks));
    if (!access_reaches(&finder.access, RIGHT_READ))
        return OK;

    status found = dataset_find(call, &finder.lease.set, finder.path, &namesake);
    TRY(if_any(found));
    if (found == OK && access_allows(&finder.access, RIGHT_READ, finder.path))
        finder.version = namesake.entry.version;
    json_t *places = message_array(call->reply, "places");
    for (size_t i = 0; i < json_array_size(chunks); i++)
        TRY(find_chunk(&finder, json_array_get(chunks, i), message_append(places)));
    return OK;
}

/* What an object has borrowed waits in a version of its own, which its commit completes. */
static status draft_of(struct call *call, const struct lease *lease, const struct id *object,
                       uint64_t *version)
{
    status found = DB_ROW(call->db,
                          SQL("SELECT version FROM draft WHERE lease = ?1 AND object = ?2",
                              VAL_RAW(lease->id), VAL_RAW(*object)),
                          INTO(*version));
    if (found != NOT_FOUND)
        return found;
    TRY(db_take_numbers(call->db, "version", 1, version));
    return db_run(call->db, SQL("INSERT INTO draft VALUES (?1, ?2, ?3)", VAL_RAW(lease->id),
                                VAL_RAW(*object), VAL(*version)));
}

/* The version that the request's "reader" has open, if the caller may still read it. */
static status lender_of(struct call *call, const struct access *access, uint64_t *version)
{
    char path[PATH_SIZE];
    struct lease reader;
    struct id id;

    TRY(MESSAGE_GET(call->request, {"reader", INTO_RAW(id)}));
    TRY(lease_load(call, &id, &reader));
    if (!SAME(reader.set.id, access->set->id))
        return fail(DENIED, "chunks are shared only within one data set");
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT version, path FROM pin WHERE lease = ?1 AND revision < ?2",
                           VAL_RAW(id), VAL(REVISION_LATEST)),
                       INTO(*version), INTO_PATH(path)),
                DENIED, "that transfer reads nothing"));
    return access_require(access, RIGHT_READ, path);
}

status op_chunk_borrow(struct call *call)
{
    struct lease lease;
    struct access access;
    struct extent_row extent = {0};
    struct id object;
    uint64_t lender;
    uint64_t from;
    uint32_t count;

    TRY(fixed_write_requested(call, &lease, &access));
    TRY(MESSAGE_GET(call->request, {"object", INTO_RAW(object)}, {"start", INTO(extent.start)},
                    {"from", INTO(from)}, {"count", INTO(count)}));
    if (count == 0 || count > PAGE_ENTRIES_MAX ||
        extent.start > (uint64_t)CHUNKS_MAX * CHUNK_SIZE_MAX)
        return fail(INVALID,
                    "1 to %d chunks are borrowed at once, for an object of a possible size",
                    PAGE_ENTRIES_MAX);
    TRY(lender_of(call, &access, &lender));
    TRY(draft_of(call, &lease, &object, &extent.version));

    for (; count > 0; count--, from += extent.length, extent.start += extent.length) {
        bool again;
        TRY(OR_ELSE(DB_ROW(call->db,
                           SQL("SELECT length, run, origin, EXISTS (SELECT 1 FROM extent own WHERE "
                               "own.version = ?3"
                               "  AND own.died = 0 AND own.start = ?4 AND own.run = extent.run)"
                               " FROM extent WHERE version = ?1 AND died = 0 AND start = ?2",
                               VAL(lender), VAL(from), VAL(extent.version), VAL(extent.start)),
                           INTO(extent.length), INTO(extent.run), INTO(extent.origin), INTO(again)),
                    INVALID, "no chunk begins there"));
        if (again) /* the first reply was lost */
            continue;
        TRY(extent_add(call->db, &extent));
        lease.allocated += extent.length;
    }
    return lease_reserve(call, &lease, lease.allocated);
}
