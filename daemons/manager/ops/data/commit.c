/* The second phase of a write: give names to stored runs, a batch of objects in one transaction. */
#include "daemons/manager/transfer/commit.h"
#include "daemons/manager/catalog/notes.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "daemons/manager/rights/retention.h"
#include "daemons/manager/transfer/claims.h"
#include "daemons/manager/transfer/fixed.h"
#include "daemons/manager/work/shelf.h"

#include <errno.h>

/* The key that the object's runs must be committed to. Readers check an attestation again. */
static status find_commitment(struct commit *commit, const json_t *message, struct node *node,
                              struct digest *commitment)
{
    struct attestation attestation;

    if (!commit->custody) {
        *commitment = commit_commitment(commit, &node->entry.object);
        return OK;
    }
    node->attested = true;
    TRY(MESSAGE_GET(message, {"attestation", INTO_RAW(node->attestation)}));
    if (attestation_verify(&node->attestation, commit->custody, &node->entry, &attestation) != OK ||
        !custody_may_write(commit->custody, &attestation.writer, commit->custody->epoch) ||
        !SAME(attestation.write, commit->lease.id) || attestation.epoch != commit->lease.epoch)
        return fail(DENIED, "%s is not signed, for this write, by one of the data set's writers",
                    node->path);
    *commitment = attestation.commitment;
    return OK;
}

/* Who may only add can still write into a directory, which then keeps its mode and time. */
static status renew_directory(struct commit *commit, const struct node *old, struct node *node)
{
    node->entry.revision = old->entry.revision;
    return access_allows(&commit->access, RIGHT_DELETE, node->path)
               ? tree_update(&commit->tree, old, node)
               : OK;
}

static status take_card(struct commit *commit, const json_t *message, const struct node *node)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    const json_t *card = json_object_get(message, "card");
    struct digest commitment;
    struct voucher voucher;
    bool vouched = false;

    if (!card)
        return OK;
    TRY(MESSAGE_GET(card, {"sealed", INTO(sealed)}, {"commitment", INTO_RAW(commitment)},
                    {"voucher", INTO_RAW_IF(voucher, vouched), OPTIONAL}));
    if (sealed.length > CARD_SIZE_MAX)
        return fail(INVALID, "a card has at most %d bytes", CARD_SIZE_MAX);
    return db_run(commit->call->db,
                  SQL("INSERT INTO card VALUES (?1, ?2, ?3, ?4, ?5)", VAL(node->entry.version),
                      VAL_RAW(commit->lease.id), VAL(buffer_span(&sealed)), VAL_RAW(commitment),
                      vouched ? VAL_RAW(voucher) : VAL_PATH("")));
}

static status give_name(struct commit *commit, const json_t *message, struct node *node)
{
    const struct dataset *set = &commit->lease.set;

    if (node->entry.type == ENTRY_DIRECTORY)
        return tree_add(&commit->tree, node);
    if (!json_object_get(message, "replaces"))
        node->retained = retention_of_arrival(commit->call, set);
    TRY(tree_add(&commit->tree, node));
    TRY(tags_store(commit->call->db, &set->id, node->entry.version, &commit->tags));
    TRY(take_card(commit, message, node));
    return shelf_note_arrival(commit->call, set, node->entry.version);
}

/* A copy under a new key is the same object, with the same tags and the first writer's descriptor.
 */
static status inherit(struct commit *commit, const struct node *old, const struct node *node)
{
    struct db *db = commit->call->db;
    struct value original = VAL(old->entry.version);
    struct value copy = VAL(node->entry.version);

    TRY(db_run(db, SQL("UPDATE tag SET version = ?2 WHERE version = ?1", original, copy)));
    if (!commit->lease.set.fixed)
        return OK;
    return OR_ELSE(DB_ROW(db, SQL("UPDATE content SET descriptor = (SELECT descriptor FROM content "
                                  "WHERE version = ?1)"
                                  " WHERE version = ?2 AND address = (SELECT address FROM content "
                                  "WHERE version = ?1) RETURNING 1",
                                  original, copy)),
                   CONFLICT, "%s holds other content, and its data set is fixed",
                   commit->call->object);
}

static status put_in_place(struct commit *commit, const json_t *message, struct node *node)
{
    const struct tree *tree = &commit->tree;
    bool directory = node->entry.type == ENTRY_DIRECTORY;
    bool copy = json_object_get(message, "replaces") != NULL;
    bool exclusive = false;
    struct node old;

    TRY(MESSAGE_GET(message, {"exclusive", INTO(exclusive), OPTIONAL}));
    status found = tree_find(tree, node->path, &old);
    if (found == NOT_FOUND) {
        TRY(tree_make_parents(tree, node->path, commit->call->now));
        return give_name(commit, message, node);
    }
    TRY(found);
    if (exclusive)
        return fail_as(CONFLICT, EEXIST, "%s exists already", commit->call->object);
    TRY(node_check_type(&old, directory, commit->call->object));
    if (directory)
        return renew_directory(commit, &old, node);
    if (commit->lease.set.fixed && !copy)
        return fixed_meet(commit, &old, node);
    TRY(access_require(&commit->access, RIGHT_DELETE, node->path));
    TRY(retention_check(commit->call, &commit->lease.set, &old));
    if (copy)
        TRY(inherit(commit, &old, node));
    TRY(tree_remove(tree, &old));
    return give_name(commit, message, node);
}

/*
 * With "replaces", the object is a copy of that one at that revision. It is dropped if the original
 * is gone, has changed or is retained, or if a handle would go on with the original.
 */
static status is_wanted(struct commit *commit, const json_t *message, const struct node *node,
                        bool *wanted)
{
    struct id replaces;
    struct node old;
    bool open;

    *wanted = !json_object_get(message, "replaces");
    if (*wanted)
        return OK;
    TRY(MESSAGE_GET(message, {"replaces", INTO_RAW(replaces)}));
    status found = tree_find(&commit->tree, node->path, &old);
    if (found != OK)
        return if_any(found);
    /* Open to a handle, or to a write that may yet lengthen it. */
    TRY(db_exists(
        commit->call->db,
        SQL("SELECT 1 FROM pin WHERE version = ?1 AND revision = ?2 UNION ALL"
            " SELECT 1 FROM extent JOIN run ON run.id = extent.run JOIN lease ON lease.id = write"
            " WHERE version = ?1 AND died = 0 AND extent.start = 0",
            VAL(old.entry.version), VAL(REVISION_LATEST)),
        &open));
    *wanted = SAME(old.entry.object, replaces) && old.entry.revision == node->entry.revision &&
              old.entry.size == node->entry.size && !open;
    status released = retention_check(commit->call, &commit->lease.set, &old);
    *wanted &= released == OK;
    return released == CONFLICT ? OK : released;
}

/* A write may lengthen what it has committed. The bytes that are there stay as they are. */
static status grow(struct commit *commit, struct node *node, struct digest commitment)
{
    struct node old = {0};
    bool own = false;

    TRY(if_any(tree_find(&commit->tree, node->path, &old)));
    TRY(db_exists(
        commit->call->db,
        SQL("SELECT 1 FROM extent JOIN run ON run.id = extent.run"
            " WHERE version = ?1 AND died = 0 AND extent.start = 0 AND write = ?2 AND object = ?3",
            VAL(old.entry.version), VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object)),
        &own));
    if (!own || old.entry.revision > 0 || node->entry.type != old.entry.type)
        return fail(CONFLICT,
                    "%s was moved, removed, changed or replaced while it was being written",
                    dataset_name(&commit->lease.set, node->path).text);
    if (old.entry.type != ENTRY_FILE || node->entry.size <= old.entry.size)
        return fail(INVALID, "only a file can grow, and only by some bytes");
    TRY(claims_make_way(commit->call, old.entry.version, old.entry.size));
    TRY(dataset_require_changeable(&commit->lease.set));
    /* It is still arriving, so only a hold stops it, or more retention than its set gives. */
    if (old.retained <= retention_of_arrival(commit->call, &commit->lease.set))
        old.retained = 0;
    TRY(retention_check(commit->call, &commit->lease.set, &old));
    TRY(shelf_note_arrival(commit->call, &commit->lease.set, old.entry.version));
    node->entry.mode = old.entry.mode;
    node->entry.version = old.entry.version;
    node->entry.bytes = old.entry.bytes;
    TRY(commit_fill(commit, node, (struct filling){old.entry.size, node->entry.size, commitment}));
    TRY(tree_update(&commit->tree, &old, node));
    return audit_object(commit->call, commit->call->object);
}

static status fill(struct commit *commit, const json_t *message, struct node *node,
                   struct digest commitment)
{
    struct digest address;
    bool sparse = false;

    TRY(MESSAGE_GET(message, {"sparse", INTO(sparse), OPTIONAL}));
    if (!commit->lease.set.fixed)
        return commit_fill(commit, node, (struct filling){0, node->entry.size, commitment, sparse});
    TRY(fixed_fill(commit, message, node, &address));
    return !commit->custody || SAME(commitment, address)
               ? OK
               : fail(DENIED, "%s is signed for another address", node->path);
}

static status commit_object(struct commit *commit, const json_t *message, uint64_t version)
{
    struct node node = {0};
    struct digest commitment;
    bool grows = false;
    bool wanted;

    TRY(entry_get(message, node.path, &node.entry));
    TRY(MESSAGE_GET(message, {"grows", INTO(grows), OPTIONAL}));
    if (!path_covers(commit->lease.path, node.path))
        return fail(DENIED, "%s is outside what this write began with", node.path);
    call_is_about(commit->call, &commit->lease.set, node.path);
    TRY(access_require(&commit->access, RIGHT_WRITE, node.path));
    TRY(is_wanted(commit, message, &node, &wanted));
    if (!wanted)
        return OK;

    node.entry.version = version;
    node.entry.revision = node.entry.bytes = 0;
    if (node.entry.type != ENTRY_DIRECTORY) {
        node.epoch = commit->lease.epoch;
        TRY(find_commitment(commit, message, &node, &commitment));
        if (grows)
            return grow(commit, &node, commitment);
        TRY(fill(commit, message, &node, commitment));
    }
    TRY(put_in_place(commit, message, &node));
    return audit_object(commit->call, commit->call->object);
}

status op_write_commit(struct call *call)
{
    AUTO(commit_wipe) struct commit commit = {call};
    uint64_t number;
    uint64_t version;
    json_t *objects;

    /* A repeat succeeds even if the rights have gone since: the first one did happen. */
    TRY(lease_requested(call, &commit.lease));
    TRY(MESSAGE_GET(call->request, {"number", INTO(number)}));
    if (number > 0 && number == commit.lease.commits)
        return OK;
    TRY(write_requested(call, &commit.lease, &commit.access));
    if (number != ++commit.lease.commits)
        return fail(INVALID, "a write's commits are numbered in order, from 1");

    commit.tree = dataset_tree(call, &commit.lease.set);
    TRY(commit_take_secret(&commit));
    TRY(tags_get(call->request, &commit.tags));
    TRY(message_list(call->request, "objects", PAGE_ENTRIES_MAX, &objects));
    TRY(db_take_numbers(call->db, "version", json_array_size(objects), &version));
    for (size_t i = 0; i < json_array_size(objects); i++)
        TRY(commit_object(&commit, json_array_get(objects, i), version + i));
    return lease_save(call, &commit.lease);
}
