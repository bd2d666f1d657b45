/* From chunks to an address, and what becomes of content that is stored twice. */
#include "daemons/manager/transfer/fixed.h"

#include "common/system/clock.h"
#include "daemons/manager/transfer/extents.h"
#include "daemons/manager/work/shelf.h"
#include "security/statement/descriptor.h"

#include <errno.h>

enum { TWINS_MAX = 8, CLOCK_SLACK = 15 * MINUTE };

struct chunk_row {
    struct extent_row extent;
    struct digest leaf;
    uint32_t epoch;
};

/*
 * A chunk that this write has brought twice is kept once. So is one that the same writer has stored
 * before, if it may not read; one who may has sent it because it found none that was sound.
 */
static status prefer_stored(struct commit *commit, const struct node *node, struct chunk_row *chunk)
{
    struct id author = commit_author(commit->call);
    bool blind = !access_allows(&commit->access, RIGHT_READ, node->path);

    return if_any(DB_ROW(
        commit->call->db,
        SQL("SELECT id, start FROM run INDEXED BY run_by_leaf CROSS JOIN secret ON secret.write = "
            "run.write"
            " WHERE leaf = ?1 AND length(leaf) > 0 AND length = ?2 AND length(segment) > 0"
            " AND dataset = ?3 AND epoch = ?4 AND author = ?5 AND (run.write = ?6 OR ?7 = 1)"
            " AND EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)"
            " AND NOT EXISTS (SELECT 1 FROM shard WHERE shard.segment = run.segment AND state > 0) "
            "LIMIT 1",
            VAL_RAW(chunk->leaf), VAL(chunk->extent.length), VAL_RAW(commit->lease.set.id),
            VAL(commit->lease.epoch), VAL_RAW(author), VAL_RAW(commit->lease.id), VAL((int)blind)),
        INTO(chunk->extent.run), INTO(chunk->extent.origin)));
}

static status take_own(struct commit *commit, const struct node *node, struct chunk_row *chunk)
{
    struct extent_row *extent = &chunk->extent;
    struct id key_id = chunk_key_id(&node->entry.object, extent->start);
    struct digest commitment;

    status found =
        DB_ROW(commit->call->db,
               SQL("SELECT id, start, length, leaf, commitment FROM run WHERE write = ?1 AND "
                   "object = ?2 AND start = ?3"
                   " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)",
                   VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object), VAL(extent->start)),
               INTO(extent->run), INTO(extent->origin), INTO(extent->length), INTO_RAW(chunk->leaf),
               INTO_RAW(commitment));
    TRY(if_any(found));
    struct digest expected = commit_commitment(commit, &key_id);
    if (found != OK || (!commit->custody && !SAME(commitment, expected)))
        return fail(DENIED, "this write has stored no blocks for %s under its own secret",
                    node->path);
    chunk->epoch = commit->lease.epoch;
    TRY(prefer_stored(commit, node, chunk));
    return extent_add(commit->call->db, extent);
}

static status take_chunks(struct commit *commit, struct node *node, struct outline *outline)
{
    struct db *db = commit->call->db;
    struct chunk_row chunk = {{node->entry.version}};
    uint64_t count;

    for (; chunk.extent.start < node->entry.size; chunk.extent.start += chunk.extent.length) {
        status borrowed = DB_ROW(
            db,
            SQL("SELECT extent.length, leaf, epoch FROM extent JOIN run ON run.id = extent.run"
                " JOIN secret ON secret.write = run.write WHERE version = ?1 AND died = 0 AND "
                "extent.start = ?2",
                VAL(node->entry.version), VAL(chunk.extent.start)),
            INTO(chunk.extent.length), INTO_RAW(chunk.leaf), INTO(chunk.epoch));
        TRY(borrowed == NOT_FOUND ? take_own(commit, node, &chunk) : borrowed);
        TRY(outline_add(outline, (uint32_t)chunk.extent.length, &chunk.leaf));
        node->epoch = MIN(node->epoch, chunk.epoch);
    }
    TRY(DB_ROW(db, SQL("SELECT count(*) FROM extent WHERE version = ?1", VAL(node->entry.version)),
               INTO(count)));
    if (chunk.extent.start != node->entry.size || count != outline->count ||
        node->entry.size > commit->lease.allocated)
        return fail(INVALID, "the chunks of %s do not add up to its size", node->path);
    node->entry.bytes = node->entry.size;
    commit->lease.allocated -= node->entry.size;
    commit->lease.reserved -= node->entry.size;
    return OK;
}

static status check_descriptor(struct commit *commit, struct span bytes, const struct node *node,
                               const struct digest *address)
{
    const struct session *session = commit->call->session;
    struct descriptor descriptor;

    TRY(descriptor_decode(bytes, &descriptor));
    if (!SAME(descriptor.set, commit->lease.set.id) || !SAME(descriptor.address, *address) ||
        descriptor.size != node->entry.size || strcmp(descriptor.path, node->path) != 0 ||
        !tags_equal(&descriptor.tags, &commit->tags) || !SAME(descriptor.signer, session->signer) ||
        strcmp(descriptor.writer, session->principal) != 0 ||
        llabs(descriptor.time - commit->call->now) > CLOCK_SLACK)
        return fail(DENIED, "the descriptor of %s is not that of this content, writer and time",
                    node->path);
    return OK;
}

/* Since they were borrowed, chunks may have lost their key or gone to the archive. */
static status follow_borrowed(struct commit *commit, const struct node *node)
{
    struct call *call = commit->call;
    struct value set = VAL_RAW(commit->lease.set.id);

    TRY(OR_ELSE(DB_ROW(call->db, SQL("SELECT 1 FROM set_key WHERE dataset = ?1 AND epoch = ?2", set,
                                     VAL(node->epoch))),
                CONFLICT, "the keys were changed while %s was being stored: store it again",
                call->object));
    uint64_t crated;
    uint64_t away;
    TRY(DB_ROW(
        call->db,
        SQL("SELECT count(*), count(*) FILTER (WHERE length(segment) = 0) FROM extent"
            " CROSS JOIN run ON run.id = extent.run WHERE version = ?1 AND length(crate) > 0",
            VAL(node->entry.version)),
        INTO(crated), INTO(away)));
    return crated == 0
               ? OK
               : db_run(call->db,
                        SQL("INSERT INTO shelf VALUES (?1, ?2, ?3, 0, ?4, 0, 0, x'')",
                            VAL(node->entry.version), set, VAL((int)(away > 0)), VAL(call->now)));
}

status fixed_fill(struct commit *commit, const json_t *message, struct node *node,
                  struct digest *address)
{
    AUTO(outline_free) struct outline outline = {0};
    AUTO(buffer_free) struct buffer descriptor = {0};
    struct db *db = commit->call->db;

    TRY(if_any(DB_ROW(db,
                      SQL("DELETE FROM draft WHERE lease = ?1 AND object = ?2 RETURNING version",
                          VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object)),
                      INTO(node->entry.version))));
    TRY(take_chunks(commit, node, &outline));
    TRY(follow_borrowed(commit, node));
    TRY(outline_finish(&outline, &commit->lease.set.id, address));
    TRY(MESSAGE_GET(message, {"descriptor", INTO(descriptor)}));
    TRY(check_descriptor(commit, buffer_span(&descriptor), node, address));
    return db_run(db,
                  SQL("INSERT INTO content VALUES (?1, ?1, ?2, ?3, ?4, ?5)",
                      VAL(node->entry.version), VAL_RAW(commit->lease.set.id), VAL_RAW(*address),
                      VAL(buffer_span(&outline.branches)), VAL(buffer_span(&descriptor))));
}

status fixed_meet(struct commit *commit, const struct node *old, const struct node *node)
{
    struct call *call = commit->call;
    struct value first = VAL(old->entry.version);
    struct value second = VAL(node->entry.version);
    struct node both = *old;
    uint64_t count;
    uint64_t alike;

    TRY(DB_ROW(
        call->db,
        SQL("SELECT count(*), count(*) FILTER (WHERE NOT EXISTS (SELECT 1 FROM extent a WHERE "
            "a.version = ?2"
            "  AND NOT EXISTS (SELECT 1 FROM extent b WHERE b.version = c.version AND b.died = 0"
            "                  AND b.start = a.start AND b.run = a.run)))"
            " FROM content c WHERE named = ?1 AND address = (SELECT address FROM content WHERE "
            "version = ?2)",
            first, second),
        INTO(count), INTO(alike)));
    if (count == 0 || old->entry.type != node->entry.type)
        return fail_as(CONFLICT, EEXIST, "%s holds other content, and its data set is fixed",
                       call->object);
    call_detail(call, "stored already");
    if (alike > 0)
        return db_run(call->db, SQL(RETIRE_NAMELESS " FROM content WHERE version = ?1", second));
    if (count > TWINS_MAX)
        return fail(CONFLICT, "%s has been stored %d times over by writers who could not read it",
                    call->object, TWINS_MAX);

    both.entry.bytes += node->entry.bytes;
    both.epoch = MIN(both.epoch, node->epoch);
    TRY(db_run(call->db, SQL("UPDATE content SET named = ?1 WHERE version = ?2", first, second)));
    TRY(shelf_note_arrival(call, &commit->lease.set, node->entry.version));
    return tree_update(&commit->tree, old, &both);
}
