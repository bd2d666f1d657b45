/* Plans for reading: objects, their extents, the keys that open them, and tokens for their blocks.
 */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/cursor.h"
#include "daemons/manager/transfer/plan.h"
#include "security/cipher/seal.h"

struct planner {
    struct call *call;
    struct lease lease;
    struct access access;
    json_t *objects;
    size_t extent_count;
    struct planned_segment segments[PLAN_SEGMENTS_MAX];
    size_t segment_count;
    struct buffer keys; /* one for each extent, if the manager holds the set's keys */

    /* The latest used, since neighbours mostly share them. */
    struct identity *set_key;
    uint32_t epoch;
    struct id write;
    struct write_secret secret;
};

struct extent {
    uint64_t start, written_at;
    uint32_t length, skip;
    struct id object, segment;
    struct digest commitment;
    struct run run;
};

static void planner_free(struct planner **planner)
{
    if (!*planner)
        return;
    buffer_free(&(*planner)->keys);
    identity_free(&(*planner)->set_key);
    WIPE((*planner)->secret);
    free(TAKE(*planner));
}

static status planner_new(struct call *call, struct planner **planner)
{
    *planner = calloc(1, sizeof **planner);
    if (!*planner)
        return fail_memory();
    (*planner)->call = call;
    (*planner)->objects = message_array(call->reply, "objects");
    return (*planner)->objects ? OK : fail_memory();
}

static status open_secret(struct planner *planner, const struct id *write)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    const struct dataset *set = &planner->lease.set;
    struct write_origin origin = {set->id, *write};

    TRY(DB_ROW(planner->call->db,
               SQL("SELECT epoch, sealed FROM secret WHERE write = ?1", VAL_RAW(*write)),
               INTO(origin.epoch), INTO(sealed)));
    if (planner->epoch != origin.epoch) {
        identity_free(&planner->set_key);
        TRY(dataset_private_key(planner->call, set, origin.epoch, &planner->set_key));
        planner->epoch = origin.epoch;
    }
    TRY(write_secret_open(&planner->secret, buffer_span(&sealed), &origin, planner->set_key));
    planner->write = *write;
    return OK;
}

/* Where the owner holds the keys, the reader gets the secret as its writer sealed it. */
static status add_sealed_secret(struct planner *planner, const struct extent *extent,
                                json_t *message)
{
    AUTO(buffer_free) struct buffer sealed = {0};

    if (SAME(planner->write, extent->run.write))
        return OK;
    planner->write = extent->run.write;
    TRY(DB_ROW(planner->call->db,
               SQL("SELECT sealed FROM secret WHERE write = ?1", VAL_RAW(planner->write)),
               INTO(sealed)));
    return MESSAGE_PUT(message, {"secret", VAL(buffer_span(&sealed))});
}

/* Only the object's own key is released, never the write's secret. */
static status add_key(struct planner *planner, const struct extent *extent)
{
    struct object_key key;

    if (!SAME(planner->write, extent->run.write))
        TRY(open_secret(planner, &extent->run.write));
    object_key_derive(&key, &planner->secret, &extent->object);
    buffer_put(&planner->keys, SPAN_OF(key));
    WIPE(key);
    return buffer_status(&planner->keys);
}

/* Widens the tokens to the extent's blocks within [from, to), and what would rebuild them. */
static void cover(struct planned_segment *planned, const struct extent *extent, uint64_t from,
                  uint64_t to)
{
    const struct run *run = &extent->run;
    uint64_t begin = MAX(from, extent->start) - extent->start + extent->skip;
    uint64_t end = MIN(to - extent->start, extent->length) + extent->skip;
    uint32_t first = (uint32_t)(begin / run->block_size);
    uint32_t last = (uint32_t)((end - 1) / run->block_size);

    /* The first and the last few blocks are the ends of every strand that is touched. */
    for (uint32_t i = 0; i < run->strand_count && first + i <= last; i++) {
        struct place ends[] = {run_place(run, first + i), run_place(run, last - i)};
        for (size_t j = 0; j < COUNT_OF(ends); j++) {
            unsigned group = ends[j].lane / layout_width(planned->segment.shape.layout);
            bool fresh = planned->to[group] == 0;
            planned->from[group] =
                fresh ? ends[j].offset : MIN(planned->from[group], ends[j].offset);
            planned->to[group] = MAX(planned->to[group], ends[j].offset + ends[j].length);
        }
    }
}

static bool is_full(const struct planner *planner)
{
    return planner->segment_count == PLAN_SEGMENTS_MAX || planner->extent_count == PLAN_EXTENTS_MAX;
}

static status find_segment(struct planner *planner, const struct id *id, size_t *index)
{
    for (*index = 0; *index < planner->segment_count; ++*index) {
        if (SAME(planner->segments[*index].segment.id, *id))
            return OK;
    }
    return segment_load(planner->call->db, id,
                        &planner->segments[planner->segment_count++].segment);
}

/* Plans [from, to) of a version as far as there is room. "planned" says how far that is. */
static status plan_extents(struct planner *planner, json_t *object, uint64_t version, uint64_t from,
                           uint64_t to)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    AUTO(rows_close)
    struct rows rows = db_rows(
        planner->call->db,
        SQL("SELECT e.start, run.start, e.length, skip, object, commitment, segment, geometry"
            " FROM extent e JOIN run ON run.id = e.run WHERE version = ?1 AND e.start < ?3"
            " AND e.start >= coalesce((SELECT max(start) FROM extent"
            "                          WHERE version = ?1 AND start <= ?2), 0)"
            " AND e.start + e.length > ?2 AND ?2 < ?3 ORDER BY e.start LIMIT ?4",
            VAL(version), VAL(from), VAL(to), VAL(PLAN_EXTENTS_MAX + 1)));
    json_t *extents = message_array(object, "extents");
    struct extent extent;
    size_t index;

    while (ROWS_NEXT(&rows, INTO(extent.start), INTO(extent.written_at), INTO(extent.length),
                     INTO(extent.skip), INTO_RAW(extent.object), INTO_RAW(extent.commitment),
                     INTO_RAW(extent.segment), INTO(geometry))) {
        if (is_full(planner))
            return MESSAGE_PUT(object, {"planned", VAL(extent.start)});
        TRY(run_decode(buffer_span(&geometry), &extent.run));
        TRY(find_segment(planner, &extent.segment, &index));
        cover(&planner->segments[index], &extent, from, to);
        json_t *message = message_append(extents);
        TRY(planner->lease.set.custody > 0 ? add_sealed_secret(planner, &extent, message)
                                           : add_key(planner, &extent));
        planner->extent_count++;
        TRY(MESSAGE_PUT(
            message, {"start", VAL(extent.start)}, {"written_at", VAL(extent.written_at)},
            {"length", VAL(extent.length)}, {"skip", VAL(extent.skip)}, {"segment", VAL(index)},
            {"run", VAL(buffer_span(&geometry))}, {"commitment", VAL_RAW(extent.commitment)}));
    }
    TRY(rows.result);
    return MESSAGE_PUT(object, {"planned", VAL(to)});
}

static status plan_object(struct planner *planner, const struct node *node, uint64_t from,
                          uint64_t to)
{
    json_t *object = message_append(planner->objects);

    TRY(entry_put(object, node->path, &node->entry));
    if (node->attested)
        TRY(MESSAGE_PUT(object, {"attestation", VAL_RAW(node->attestation)}));
    TRY(audit_object(planner->call, dataset_name(&planner->lease.set, node->path).text));
    if (node->version > 0)
        TRY(db_run(planner->call->db,
                   SQL("INSERT INTO hold VALUES (?1, ?2, ?3)", VAL_RAW(planner->lease.id),
                       VAL(node->version), VAL_PATH(node->path))));
    return plan_extents(planner, object, node->version, from, MIN(to, node->entry.size));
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
        if (seen == PAGE_ENTRIES_MAX || is_full(planner))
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

static status finish(struct planner *planner)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct call *call = planner->call;

    TRY(box_seal(&sealed, &call->session->box, PLAN_KEYS_LABEL, SPAN_OF(planner->lease.id),
                 buffer_span(&planner->keys)));
    TRY(MESSAGE_PUT(call->reply, {"keys", VAL(buffer_span(&sealed))},
                    {"custody", VAL(planner->lease.set.custody)}));
    return plan_put(call, &planner->lease, planner->segments, planner->segment_count);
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
    TRY(recursive ? plan_tree(planner) : plan_file(planner));
    return finish(planner);
}

status op_read_more(struct call *call)
{
    AUTO(planner_free) struct planner *planner = NULL;
    char path[PATH_SIZE];
    uint64_t version;
    uint64_t from;
    uint64_t to;

    TRY(planner_new(call, &planner));
    TRY(lease_authorised(call, &planner->lease, &planner->access));
    TRY(MESSAGE_GET(call->request, {"path", INTO_PATH(path)}));
    TRY(read_range(call, &from, &to));
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT version FROM hold WHERE lease = ?1 AND path = ?2",
                           VAL_RAW(planner->lease.id), VAL_PATH(path)),
                       INTO(version)),
                DENIED, "that object is not part of this transfer"));
    TRY(plan_extents(planner, message_append(planner->objects), version, from, to));
    return finish(planner);
}
