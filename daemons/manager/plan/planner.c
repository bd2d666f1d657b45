/* Finding the extents of a view, and their keys and segments. */
#include "daemons/manager/plan/planner.h"

#include "daemons/manager/work/shelf.h"

enum { EXTENTS_AROUND = 16 };

struct extent {
    uint64_t start, written_at;
    uint32_t length, skip;
    struct id segment;
    bool online;
    struct key_origin key;
    struct run run;
};

void planner_free(struct planner **planner)
{
    if (!*planner)
        return;
    free((*planner)->segments);
    buffer_free(&(*planner)->keys);
    WIPE((*planner)->secret);
    free(TAKE(*planner));
}

status planner_new(struct call *call, struct planner **planner)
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
    const struct identity *set_key;

    TRY(DB_ROW(planner->call->db,
               SQL("SELECT epoch, sealed FROM secret WHERE write = ?1", VAL_RAW(*write)),
               INTO(origin.epoch), INTO(sealed)));
    TRY(dataset_private_key(planner->call, set, origin.epoch, &set_key));
    TRY(write_secret_open(&planner->secret, buffer_span(&sealed), &origin, set_key));
    planner->write = *write;
    return OK;
}

/* Where the owner holds the keys, the reader gets the secret as its writer sealed it. */
static status add_sealed_secret(struct planner *planner, const struct key_origin *origin,
                                json_t *message)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    uint32_t epoch;

    if (origin->vouched)
        TRY(MESSAGE_PUT(message, {"voucher", VAL_RAW(origin->voucher)}));
    if (planner->lease.set.fixed)
        TRY(MESSAGE_PUT(message, {"key_id", VAL_RAW(origin->object)}));
    if (SAME(planner->write, origin->write))
        return OK;
    planner->write = origin->write;
    TRY(DB_ROW(planner->call->db,
               SQL("SELECT sealed, epoch FROM secret WHERE write = ?1", VAL_RAW(planner->write)),
               INTO(sealed), INTO(epoch)));
    return MESSAGE_PUT(message, {"secret", VAL(buffer_span(&sealed))}, {"epoch", VAL(epoch)});
}

/* Only the object's or the chunk's own key is released, never the write's secret. */
status planner_add_key(struct planner *planner, const struct key_origin *origin, json_t *message)
{
    struct object_key key;

    TRY(MESSAGE_PUT(message, {"commitment", VAL_RAW(origin->commitment)}));
    if (planner->lease.set.custody > 0)
        return add_sealed_secret(planner, origin, message);
    if (!SAME(planner->write, origin->write))
        TRY(open_secret(planner, &origin->write));
    object_key_derive(&key, &planner->secret, &origin->object);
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

bool planner_is_full(const struct planner *planner)
{
    return planner->segment_count == PLAN_SEGMENTS_MAX || planner->extent_count == PLAN_EXTENTS_MAX;
}

static status find_segment(struct planner *planner, const struct id *id, size_t *index)
{
    for (*index = 0; *index < planner->segment_count; ++*index) {
        if (SAME(planner->segments[*index].segment.id, *id))
            return OK;
    }
    TRY(ARRAY_GROW(planner->segments, planner->segment_count));
    return segment_load(planner->call->db, id,
                        &planner->segments[planner->segment_count++].segment);
}

static status add_extent(struct planner *planner, json_t *extents, struct extent *extent,
                         struct span geometry, struct view view)
{
    json_t *message = message_append(extents);
    size_t index;

    TRY(run_decode(geometry, &extent->run));
    TRY(find_segment(planner, &extent->segment, &index));
    cover(&planner->segments[index], extent, view.from, view.to);
    extent->key.write = extent->run.write;
    if (planner->lease.set.fixed)
        extent->key.object = chunk_key_id(&extent->key.object, extent->written_at);
    TRY(planner_add_key(planner, &extent->key, message));
    planner->extent_count++;
    return MESSAGE_PUT(message, {"start", VAL(extent->start)},
                       {"written_at", VAL(extent->written_at)}, {"length", VAL(extent->length)},
                       {"skip", VAL(extent->skip)}, {"segment", VAL(index)},
                       {"run", VAL(geometry)});
}

/* The extents that are still live, and those that have died since the view's revision. */
static struct rows find_extents(struct db *db, struct view view, uint32_t most)
{
    return db_rows(
        db,
        SQL("SELECT e.start, run.start, e.length, origin - run.start, object, commitment, segment,"
            " geometry, voucher FROM ("
            "  SELECT * FROM (SELECT start, length, run, origin FROM extent"
            "   WHERE version = ?1 AND died = 0 AND born <= ?2 AND start < ?4"
            "   AND start >= coalesce((SELECT max(start) FROM extent"
            "                          WHERE version = ?1 AND died = 0 AND start <= ?3), 0)"
            "   AND start + length > ?3 ORDER BY start LIMIT ?5) live"
            "  UNION ALL SELECT start, length, run, origin FROM extent"
            "   WHERE version = ?1 AND died > ?2 AND born <= ?2 AND start < ?4 AND start + length "
            "> ?3"
            " ) e CROSS JOIN run ON run.id = e.run ORDER BY e.start LIMIT ?5",
            VAL(view.version), VAL(view.revision), VAL(view.from), VAL(view.to), VAL(most)));
}

/* "planned" says how far there was room. */
static status add_extents(struct planner *planner, json_t *object, struct view view)
{
    AUTO(buffer_free) struct buffer geometry = {0};
    uint32_t most = view.around ? EXTENTS_AROUND : PLAN_EXTENTS_MAX;
    json_t *extents = message_array(object, "extents");
    struct extent extent;

    if (view.from >= view.to)
        return MESSAGE_PUT(object, {"planned", VAL(view.to)});
    AUTO(rows_close) struct rows rows = find_extents(planner->call->db, view, most + 1);
    while (ROWS_NEXT(&rows, INTO(extent.start), INTO(extent.written_at), INTO(extent.length),
                     INTO(extent.skip), INTO_RAW(extent.key.object),
                     INTO_RAW(extent.key.commitment), INTO_RAW_IF(extent.segment, extent.online),
                     INTO(geometry), INTO_RAW_IF(extent.key.voucher, extent.key.vouched))) {
        if (!extent.online) {
            TRY(shelf_await(planner->call, &planner->lease.set.id, view.version, view.waited));
            return MESSAGE_PUT(object, {"planned", VAL(extent.start)},
                               {"staging", VAL((bool)true)});
        }
        if (planner_is_full(planner) || json_array_size(extents) == most)
            return MESSAGE_PUT(object, {"planned", VAL(extent.start)});
        if (view.around && extent.start < view.from) {
            view.from = extent.start;
            TRY(MESSAGE_PUT(object, {"from", VAL(view.from)}));
        }
        TRY(add_extent(planner, extents, &extent, buffer_span(&geometry), view));
    }
    TRY(rows.result);
    return MESSAGE_PUT(object, {"planned", VAL(view.to)});
}

/* A reader checks each chunk against the address, so a plan keeps to one branch of the tree. */
static status add_proof(struct planner *planner, json_t *object, struct view *view)
{
    AUTO(buffer_free) struct buffer branches = {0};
    AUTO(buffer_free) struct buffer leaves = {0};
    struct db *db = planner->call->db;
    uint64_t start = 0;
    uint64_t end = 0;
    uint32_t length;
    struct digest leaf;

    TRY(DB_ROW(db, SQL("SELECT outline FROM content WHERE version = ?1", VAL(view->version)),
               INTO(branches)));
    for (struct reader in = {buffer_span(&branches)}; end <= view->from && in.rest.length > 0;
         reader_take(&in, sizeof leaf)) {
        start = end;
        end += reader_u64(&in);
    }
    view->to = MIN(view->to, end);

    AUTO(rows_close)
    struct rows rows = db_rows(
        db, SQL("SELECT extent.length, leaf FROM extent CROSS JOIN run ON run.id = extent.run"
                " WHERE version = ?1 AND died = 0 AND extent.start >= ?2 ORDER BY extent.start "
                "LIMIT ?3",
                VAL(view->version), VAL(start), VAL((int)BRANCH_LEAVES)));
    while (ROWS_NEXT(&rows, INTO(length), INTO_RAW(leaf)))
        leaf_encode(&leaves, length, &leaf);
    TRY(rows.result);
    TRY(buffer_status(&leaves));
    return MESSAGE_PUT(object, {"branches", VAL(buffer_span(&branches))},
                       {"leaves", VAL(buffer_span(&leaves))});
}

status planner_add(struct planner *planner, const struct node *node, struct view view)
{
    json_t *object = message_append(planner->objects);

    if (node)
        TRY(dataset_put_node(planner->call, &planner->lease.set, node, object));
    bool past_end = node && node->entry.size > 0 && view.from >= node->entry.size;
    if (!planner->lease.set.fixed || (view.from >= view.to && !past_end))
        return add_extents(planner, object, view);

    json_auto_t *proof = json_object();
    size_t before = planner->extent_count;
    TRY(add_proof(planner, proof, &view));
    view.around = false; /* the proof is as large as a whole plan anyway */
    TRY(add_extents(planner, object, view));
    /* Only extents count towards a full page, so what is still archived brings no proof. */
    bool needed = past_end || planner->extent_count > before;
    return !needed || json_object_update(object, proof) == 0 ? OK : fail_memory();
}

status planner_put_keys(struct planner *planner)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct call *call = planner->call;

    if (planner->keys.length > 0)
        TRY(box_seal(&sealed, &call->session->box, PLAN_KEYS_LABEL, SPAN_OF(planner->lease.id),
                     buffer_span(&planner->keys)));
    return MESSAGE_PUT(call->reply, {"keys", VAL(buffer_span(&sealed))},
                       {"custody", VAL(planner->lease.set.custody)});
}

status planner_finish(struct planner *planner)
{
    TRY(planner_put_keys(planner));
    if (planner->extent_count > 0)
        TRY(dataset_put_content_key(planner->call, &planner->lease.set));
    TRY(MESSAGE_PUT(planner->call->reply, {"id", VAL_RAW(planner->lease.set.id)}));
    return plan_put(planner->call, &planner->lease, planner->segments, planner->segment_count);
}
