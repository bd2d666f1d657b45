/* The second phase of a write: give names to stored runs, a batch of objects in one transaction. */
#include "daemons/manager/ops/ops.h"
#include "security/cipher/seal.h"

struct commit {
    struct call *call;
    struct lease lease;
    struct access access;
    struct tree tree;
    struct write_secret secret;
};

static void commit_wipe(struct commit *commit)
{
    WIPE(commit->secret);
}

/* Opening the secret shows that it was sealed for this write, and that readers will get keys. */
static status take_secret(struct commit *commit)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(identity_free) struct identity *set_key = NULL;
    struct call *call = commit->call;
    const struct lease *lease = &commit->lease;
    struct write_origin origin = {lease->set.id, lease->id, lease->epoch};

    TRY(MESSAGE_GET(call->request, {"secret", INTO(sealed)}));
    TRY(dataset_private_key(call, &lease->set, lease->epoch, &set_key));
    status opened = write_secret_open(&commit->secret, buffer_span(&sealed), &origin, set_key);
    if (opened == DENIED || opened == INVALID)
        return fail(DENIED, "the secret was not sealed for this write");
    TRY(opened);

    /* A later commit cannot swap it: that would change the keys of what is committed. */
    return OR_ELSE(
        DB_ROW(call->db, SQL("INSERT INTO secret VALUES (?1, ?2, ?3, ?4) ON CONFLICT (write)"
                             " DO UPDATE SET epoch = ?3 WHERE secret.sealed = ?4 RETURNING 1",
                             VAL_RAW(lease->id), VAL_RAW(lease->set.id), VAL(lease->epoch),
                             VAL(buffer_span(&sealed)))),
        DENIED, "this write has another secret already");
}

/* Extents come only from this write's own runs, so a commit has no way to name another's blocks. */
static status add_extents(struct commit *commit, const struct node *node)
{
    struct db *db = commit->call->db;
    struct object_key key;
    uint64_t run;
    uint32_t length;

    object_key_derive(&key, &commit->secret, &node->entry.object);
    struct digest commitment = object_key_commitment(&key);
    WIPE(key);

    uint64_t start = 0;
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
    if (start != node->entry.size || start > commit->lease.allocated)
        return fail(INVALID, "the blocks of %s do not add up to its size", node->path);
    commit->lease.allocated -= start;
    commit->lease.reserved -= start;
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

static status commit_object(struct commit *commit, const json_t *message, uint64_t version)
{
    struct node node;

    TRY(entry_get(message, node.path, &node.entry));
    if (!path_covers(commit->lease.path, node.path))
        return fail(DENIED, "%s is outside what this write began with", node.path);
    TRY(access_require(&commit->access, RIGHT_WRITE, node.path));
    node.version = node.entry.size > 0 ? version : 0;
    TRY(add_extents(commit, &node));
    return put_in_place(commit, &node);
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
