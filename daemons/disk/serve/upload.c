/* Writes: the drafts of a connection, what they are charged, and the receipt at their end. */
#include "common/format/erasure.h"
#include "common/system/clock.h"
#include "daemons/disk/serve/connection.h"

/* A draft whose token has run out is kept this long for a renewed one. */
enum { RENEW_WITHIN = MINUTE };

struct upload {
    struct patron *patron;
    LIST_ENTRY(upload) next;
    struct pass *pass;  /* of its latest request */
    int64_t allowed_at; /* when that pass was last known to hold */
    uint64_t charged;
    bool busy; /* with a worker */
    bool abandoned, named;
    struct task task;
    struct draft draft;
};

static void on_discarded(struct task *task)
{
    struct upload *upload = CONTAINER_OF(task, struct upload, task);
    upload->patron->server->tasks_out--;
    free(upload);
}

static void discard(struct task *task)
{
    struct upload *upload = CONTAINER_OF(task, struct upload, task);

    draft_close(&upload->draft);
    if (!upload->named)
        ledger_abandon(&upload->patron->ledger, upload->draft.key.tenant, upload->charged);
    else if (!upload->draft.published) /* its name could not be synced */
        ledger_refund(&upload->patron->ledger, upload->draft.key.tenant, upload->charged);
    task->run = on_discarded;
    loop_post(&upload->patron->server->loop, task);
}

static void end_upload(struct connection *connection, struct upload *upload)
{
    for (size_t i = 0; i < UPLOADS_MAX; i++) {
        if (connection->uploads[i] == upload)
            connection->uploads[i] = NULL;
    }
    LIST_REMOVE(upload, next);
    pass_release(&upload->pass);
    upload->task.run = discard;
    connection->server->tasks_out++;
    disk_submit(upload->draft.disk, &upload->task);
}

void uploads_abandon(struct connection *connection, const struct shard_name *shard)
{
    for (size_t i = 0; i < UPLOADS_MAX; i++) {
        struct upload *upload = connection->uploads[i];
        if (!upload || (shard && !SAME(*shard, upload->draft.key.name)))
            continue;
        upload->abandoned = true;
        if (!upload->busy)
            end_upload(connection, upload);
    }
}

void uploads_sweep(struct connection *connection, int64_t now)
{
    for (size_t i = 0; i < UPLOADS_MAX; i++) {
        struct upload *upload = connection->uploads[i];
        if (!upload || upload->busy)
            continue;
        struct verdict verdict = gate_recheck(
            upload->pass, &(struct disk_request){DISK_WRITE, .shard = upload->draft.key.name});
        if (verdict.code == OK)
            upload->allowed_at = now;
        else if (!verdict.stale || now - upload->allowed_at > RENEW_WITHIN)
            end_upload(connection, upload);
    }
}

static bool is_drafted(struct patron *patron, const struct shard_key *key)
{
    const struct upload *upload;
    LIST_FOREACH (upload, &patron->uploads, next) {
        if (SAME(upload->draft.key, *key))
            return true;
    }
    return false;
}

static status find_upload(struct job *job)
{
    struct connection *connection = job->connection;
    struct shard_key key = job_shard_key(job);
    struct upload **vacant = NULL;

    for (struct upload **slot = connection->uploads; slot < connection->uploads + UPLOADS_MAX;
         slot++) {
        if (!*slot) {
            vacant = slot;
        } else if (SAME((*slot)->draft.key, key)) {
            job->upload = *slot;
            return job->upload->busy ? fail(CONFLICT, "the shard is being sealed") : OK;
        }
    }
    if (!vacant)
        return fail(UNAVAILABLE, "a connection writes at most %d shards at once", UPLOADS_MAX);
    struct patron *patron = job_patron(job);
    if (is_drafted(patron, &key))
        return fail(CONFLICT, "the shard is being written on another connection");
    job->upload = *vacant = calloc(1, sizeof **vacant);
    if (!job->upload)
        return fail_memory();
    job->upload->patron = patron;
    LIST_INSERT_HEAD(&patron->uploads, job->upload, next);
    draft_init(&job->upload->draft, &connection->server->store, &key);
    job->upload->draft.replaces = (job->pass->token.rights & TOKEN_REPLACE) != 0;
    return OK;
}

/* What the request adds to the shard's file. */
static uint64_t cost(const struct disk_request *request)
{
    if (request->op == DISK_WRITE)
        return request->length;
    return shard_file_size(request->offset, request->length) - request->offset;
}

static status write_cell(struct job *job)
{
    return draft_write(&job->upload->draft, job->request.offset,
                       (struct span){job->body, job->request.length}, job->crc);
}

/* A deletion comes after its revocation and under this lock: it finds the shard or prevents it. */
static status publish(struct job *job)
{
    LOCKED(&job->upload->patron->naming);
    struct verdict verdict = gate_recheck(job->pass, &job->request);
    job->stale = verdict.stale;
    if (verdict.code != OK)
        return fail(verdict.code, "%s", verdict.why);
    struct upload *upload = job->upload;
    TRY(draft_publish(&upload->draft));
    ledger_seal(&upload->patron->ledger, upload->draft.key.tenant, upload->charged);
    upload->named = true;
    return OK;
}

/* The damaged shard goes only now, since until here its sound cells may have been needed. */
static status remove_replaced(struct upload *upload)
{
    struct draft *draft = &upload->draft;
    uint64_t elsewhere = 0;

    LOCKED(&upload->patron->naming);
    status result = shard_remove(draft->store, &draft->key, draft->disk, &elsewhere);
    ledger_refund(&upload->patron->ledger, draft->key.tenant, draft->displaced + elsewhere);
    return result == OK && elsewhere > 0 ? shard_sync_removals(draft->store, &draft->key) : result;
}

static status seal(struct job *job)
{
    struct draft *draft = &job->upload->draft;
    const struct identity *server = job->connection->server->identity;
    struct span index = {job->body, job->request.length};
    struct shard_header header = {draft->key, job->request.shape, job->request.offset,
                                  job->request.length, index_digest(index)};

    TRY(draft_finish(draft, &header, index));
    TRY(publish(job));
    TRY(draft_sync_name(draft));
    if (draft->replaces)
        TRY(remove_replaced(job->upload));

    struct receipt receipt = {draft->key.manager, identity_public(server)->sign, draft->key.name,
                              header.length, header.index};
    struct signature signature = receipt_sign(&receipt, server);
    memcpy(job->detail, &signature, sizeof signature);
    job->detail_length = sizeof signature;
    return OK;
}

static void on_done(struct job *job)
{
    struct upload *upload = job->upload;

    if (job->request.op == DISK_SEAL)
        free(job->body);
    upload->busy = false;
    job->connection->server->replacements += upload->draft.replaces && upload->draft.published;
    if (job->stale && !upload->abandoned) { /* the request comes again, with a renewed token */
        ledger_abandon(&upload->patron->ledger, upload->draft.key.tenant, cost(&job->request));
        upload->charged -= cost(&job->request);
    } else if (job->code != OK || upload->abandoned || job->request.op == DISK_SEAL) {
        end_upload(job->connection, upload);
    }
    job_reply(job);
}

static status start(struct job *job)
{
    struct connection *connection = job->connection;

    TRY(find_upload(job));
    struct upload *upload = job->upload;
    pass_release(&upload->pass);
    upload->pass = job->pass;
    upload->pass->references++;
    upload->allowed_at = clock_steady();

    status charged = ledger_charge(&upload->patron->ledger, upload->draft.key.tenant,
                                   cost(&job->request), clock_wall());
    if (charged != OK) {
        end_upload(connection, upload);
        return charged;
    }
    upload->charged += cost(&job->request);
    upload->busy = true;

    if (job->request.op == DISK_SEAL) {
        /* A sync is slow, so it keeps its buffer and lets the connection go on. */
        job->body = TAKE(connection->cell);
        job_defer(job, upload->draft.disk, seal, on_done);
        return OK;
    }
    job->body = connection->cell;
    job->crc = crc32c((struct span){job->body, job->request.length});
    job_defer(job, upload->draft.disk, write_cell, on_done);
    return OK;
}

void upload_start(struct job *job)
{
    status result = start(job);
    if (result != OK) {
        job_conclude(job, result);
        job_reply(job);
    }
}
