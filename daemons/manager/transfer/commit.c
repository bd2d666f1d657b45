/* Taking a write's secret, and its runs. */
#include "daemons/manager/transfer/commit.h"

#include "daemons/manager/transfer/extents.h"

enum { SEALED_SECRET_MAX = 256 };

void commit_wipe(struct commit *commit)
{
    WIPE(commit->secret);
    custody_free(&commit->custody);
}

/* Opening the secret shows that it was sealed for this write, and that readers will get keys. */
static status open_secret(struct commit *commit, struct span sealed)
{
    const struct identity *set_key;
    const struct lease *lease = &commit->lease;
    struct write_origin origin = {lease->set.id, lease->id, lease->epoch};

    TRY(dataset_private_key(commit->call, &lease->set, lease->epoch, &set_key));
    status opened = write_secret_open(&commit->secret, sealed, &origin, set_key);
    return opened == DENIED || opened == INVALID
               ? fail(DENIED, "the secret was not sealed for this write")
               : opened;
}

struct id commit_author(const struct call *call)
{
    return digest_id(call->session->grant_name.text, span_of_text(call->session->principal));
}

status commit_take_secret(struct commit *commit)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct call *call = commit->call;
    const struct lease *lease = &commit->lease;
    struct id author = commit_author(call);

    TRY(MESSAGE_GET(call->request, {"secret", INTO(sealed)}));
    if (sealed.length > SEALED_SECRET_MAX)
        return fail(INVALID, "the sealed secret is too long");
    TRY(lease->set.custody > 0 ? dataset_custody(call, &lease->set, &commit->custody)
                               : open_secret(commit, buffer_span(&sealed)));

    /* A later commit cannot swap it: that would change the keys of what is committed. */
    return OR_ELSE(
        DB_ROW(call->db, SQL("INSERT INTO secret VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (write)"
                             " DO UPDATE SET epoch = ?3 WHERE secret.sealed = ?4 RETURNING 1",
                             VAL_RAW(lease->id), VAL_RAW(lease->set.id), VAL(lease->epoch),
                             VAL(buffer_span(&sealed)), VAL_RAW(author))),
        DENIED, "this write has another secret already");
}

struct digest commit_commitment(const struct commit *commit, const struct id *object)
{
    struct object_key key;

    object_key_derive(&key, &commit->secret, object);
    struct digest commitment = object_key_commitment(&key);
    WIPE(key);
    return commitment;
}

static status next_run(struct commit *commit, const struct node *node, struct filling filling,
                       struct extent_row *extent)
{
    return DB_ROW(
        commit->call->db,
        SQL("SELECT id, start, start, length FROM run WHERE write = ?1 AND object = ?2"
            " AND start BETWEEN ?3 AND ?4 AND commitment = ?5"
            " AND NOT EXISTS (SELECT 1 FROM extent WHERE extent.run = run.id)"
            " ORDER BY run.start LIMIT 1",
            VAL_RAW(commit->lease.id), VAL_RAW(node->entry.object), VAL(filling.from),
            VAL(filling.sparse ? filling.to - 1 : filling.from), VAL_RAW(filling.commitment)),
        INTO(extent->run), INTO(extent->start), INTO(extent->origin), INTO(extent->length));
}

/* Extents come only from this write's own runs, so a commit has no way to name another's blocks. */
status commit_fill(struct commit *commit, struct node *node, struct filling filling)
{
    struct extent_row extent = {node->entry.version, .born = node->entry.revision};

    for (; filling.from < filling.to; filling.from = extent.start + extent.length) {
        status found = next_run(commit, node, filling, &extent);
        if (found == NOT_FOUND && filling.sparse)
            return OK;
        TRY(OR_ELSE(found, DENIED, "this write has stored no blocks for %s under its own secret",
                    node->path));
        if (extent.start + extent.length > filling.to || extent.length > commit->lease.allocated)
            return fail(INVALID, "the blocks of %s do not add up to its size", node->path);
        TRY(extent_add(commit->call->db, &extent));
        commit->lease.allocated -= extent.length;
        commit->lease.reserved -= extent.length;
        node->entry.bytes += extent.length;
    }
    return OK;
}
