/* The second phase of a write: give names to stored runs, a batch of objects in one transaction. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/audit.h"
#include "security/cipher/seal.h"

enum { SEALED_SECRET_MAX = 256 };

struct commit {
    struct call *call;
    struct lease lease;
    struct access access;
    struct tree tree;
    struct write_secret secret; /* if the manager holds the set's keys; or else: */
    struct custody *custody;
};

static void commit_wipe(struct commit *commit)
{
    WIPE(commit->secret);
    custody_free(&commit->custody);
}

/* Opening the secret shows that it was sealed for this write, and that readers will get keys. */
static status open_secret(struct commit *commit, struct span sealed)
{
    AUTO(identity_free) struct identity *set_key = NULL;
    const struct lease *lease = &commit->lease;
    struct write_origin origin = {lease->set.id, lease->id, lease->epoch};

    TRY(dataset_private_key(commit->call, &lease->set, lease->epoch, &set_key));
    status opened = write_secret_open(&commit->secret, sealed, &origin, set_key);
    return opened == DENIED || opened == INVALID
               ? fail(DENIED, "the secret was not sealed for this write")
               : opened;
}

static status take_secret(struct commit *commit)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct call *call = commit->call;
    const struct lease *lease = &commit->lease;

    TRY(MESSAGE_GET(call->request, {"secret", INTO(sealed)}));
    if (sealed.length > SEALED_SECRET_MAX)
        return fail(INVALID, "the sealed secret is too long");
    TRY(lease->set.custody > 0 ? dataset_custody(call, &lease->set, &commit->custody)
                               : open_secret(commit, buffer_span(&sealed)));

    /* A later commit cannot swap it: that would change the keys of what is committed. */
    return OR_ELSE(
        DB_ROW(call->db, SQL("INSERT INTO secret VALUES (?1, ?2, ?3, ?4) ON CONFLICT (write)"
                             " DO UPDATE SET epoch = ?3 WHERE secret.sealed = ?4 RETURNING 1",
                             VAL_RAW(lease->id), VAL_RAW(lease->set.id), VAL(lease->epoch),
                             VAL(buffer_span(&sealed)))),
        DENIED, "this write has another secret already");
}

/* The key that the object's runs must be committed to. Readers check an attestation again. */
static status find_commitment(struct commit *commit, const json_t *message, struct node *node,
                              struct digest *commitment)
{
    struct attestation attestation;
    struct object_key key;

    if (!commit->custody) {
        object_key_derive(&key, &commit->secret, &node->entry.object);
        *commitment = object_key_commitment(&key);
        WIPE(key);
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

/* Extents come only from this write's own runs, so a commit has no way to name another's blocks. */
static status add_extents(struct commit *commit, const struct node *node, struct digest commitment,
                          uint64_t from)
{
    struct db *db = commit->call->db;
    uint64_t run;
    uint32_t length;

    uint64_t start = from;
    for (; start < node->entry.size; start += length) {
        TRY(OR_ELSE(DB_ROW(db,
                           SQL("SELECT id, length FROM run WHERE write = ?1 AND object = ?2"
                               " AND start = ?3 AND commitment = ?4"
                               " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)",
                               VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object), VAL(start),
                               VAL_RAW(commitment)),
                           INTO(run), INTO(length)),
                    DENIED, "this write has stored no blocks for %s under its own secret",
                    node->path));
        TRY(db_run(db, SQL("INSERT INTO extent VALUES (?1, ?2, ?3, ?4, 0)", VAL(node->version),
                           VAL(start), VAL(length), VAL(run))));
    }
    if (start != node->entry.size || start - from > commit->lease.allocated)
        return fail(INVALID, "the blocks of %s do not add up to its size", node->path);
    commit->lease.allocated -= start - from;
    commit->lease.reserved -= start - from;
    return OK;
}

static status put_in_place(struct commit *commit, const struct node *node)
{
    const struct tree *tree = &commit->tree;
    bool directory = node->entry.type == ENTRY_DIRECTORY;
    struct node old;

    status found = tree_find(tree, node->path, &old);
    if (found == NOT_FOUND) {
        TRY(tree_make_parents(tree, node->path, commit->call->now));
        return tree_add(tree, node);
    }
    TRY(found);
    if (directory != (old.entry.type == ENTRY_DIRECTORY))
        return fail(CONFLICT, directory ? "%s is not a directory" : "%s is a directory",
                    dataset_name(&commit->lease.set, node->path).text);
    /* Who may only add can still write into a directory, which then keeps its mode and time. */
    if (directory)
        return access_allows(&commit->access, RIGHT_DELETE, node->path)
                   ? tree_set_attributes(tree, node)
                   : OK;
    TRY(access_require(&commit->access, RIGHT_DELETE, node->path));
    TRY(tree_remove(tree, &old));
    return tree_add(tree, node);
}

/* With "replaces", the object is wanted only in place of that one. If that is gone it is dropped.
 */
static status is_wanted(struct commit *commit, const json_t *message, const char *path,
                        bool *wanted)
{
    struct id replaces;
    struct node old;

    *wanted = !json_object_get(message, "replaces");
    if (*wanted)
        return OK;
    TRY(MESSAGE_GET(message, {"replaces", INTO_RAW(replaces)}));
    status found = tree_find(&commit->tree, path, &old);
    *wanted = found == OK && SAME(old.entry.object, replaces);
    return if_any(found);
}

/* A write may lengthen what it has committed. The bytes that are there stay as they are. */
static status grow(struct commit *commit, struct node *node, struct digest commitment)
{
    struct node old = {0};
    bool own = false;

    TRY(if_any(tree_find(&commit->tree, node->path, &old)));
    TRY(db_exists(commit->call->db,
                  SQL("SELECT 1 FROM extent JOIN run ON run.id = extent.run"
                      " WHERE version = ?1 AND extent.start = 0 AND write = ?2 AND object = ?3",
                      VAL(old.version), VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object)),
                  &own));
    if (!own || node->entry.type != old.entry.type)
        return fail(CONFLICT, "%s was moved, removed or replaced while it was being written",
                    dataset_name(&commit->lease.set, node->path).text);
    if (old.entry.type != ENTRY_FILE || node->entry.size <= old.entry.size)
        return fail(INVALID, "only a file can grow, and only by some bytes");
    node->entry.mode = old.entry.mode;
    node->version = old.version;
    TRY(add_extents(commit, node, commitment, old.entry.size));
    TRY(tree_forget(&commit->tree, &old));
    TRY(tree_add(&commit->tree, node));
    return audit_object(commit->call, commit->call->object);
}

static status commit_object(struct commit *commit, const json_t *message, uint64_t version)
{
    struct node node = {0};
    struct digest commitment;
    bool wanted;

    TRY(entry_get(message, node.path, &node.entry));
    if (!path_covers(commit->lease.path, node.path))
        return fail(DENIED, "%s is outside what this write began with", node.path);
    call_is_about(commit->call, &commit->lease.set, node.path);
    TRY(access_require(&commit->access, RIGHT_WRITE, node.path));
    TRY(is_wanted(commit, message, node.path, &wanted));
    if (!wanted)
        return OK;

    if (node.entry.type != ENTRY_DIRECTORY) {
        node.version = node.entry.size > 0 ? version : 0;
        node.epoch = commit->lease.epoch;
        TRY(find_commitment(commit, message, &node, &commitment));
        if (json_object_get(message, "grows"))
            return grow(commit, &node, commitment);
        TRY(add_extents(commit, &node, commitment, 0));
    }
    TRY(put_in_place(commit, &node));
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
    TRY(take_secret(&commit));
    TRY(message_list(call->request, "objects", PAGE_ENTRIES_MAX, &objects));
    TRY(db_take_numbers(call->db, "version", json_array_size(objects), &version));
    for (size_t i = 0; i < json_array_size(objects); i++)
        TRY(commit_object(&commit, json_array_get(objects, i), version + i));
    return lease_save(call, &commit.lease);
}
