/* Reads: find the shard and have its pages in the cache, so that sending them cannot wait. */
#include "daemons/disk/serve/connection.h"

static struct shard *recall(struct connection *connection, const struct shard_key *key)
{
    for (size_t i = 0; i < OPEN_SHARDS && connection->shards[i]; i++) {
        const struct shard_key *open = &connection->shards[i]->header.key;
        if (SAME(open->name, key->name) && SAME(open->manager, key->manager) &&
            strcmp(open->tenant, key->tenant) == 0)
            return connection->shards[i];
    }
    return NULL;
}

static void remember(struct connection *connection, struct shard *shard)
{
    if (recall(connection, &shard->header.key))
        return;
    shard_release(&connection->shards[OPEN_SHARDS - 1]);
    for (size_t i = OPEN_SHARDS - 1; i > 0; i--)
        connection->shards[i] = connection->shards[i - 1];
    connection->shards[0] = shard;
    shard->references++;
}

void reads_forget(struct connection *connection)
{
    for (size_t i = 0; i < OPEN_SHARDS; i++)
        shard_release(&connection->shards[i]);
}

static status load(struct job *job)
{
    return shard_prefetch(&job->connection->server->store, job->shard, job->request.offset,
                          job->request.length);
}

static void on_open(struct job *job)
{
    const struct disk_request *request = &job->request;

    if (job->code == OK) {
        remember(job->connection, job->shard);
        if (request->offset + request->length >
            job->shard->header.length + job->shard->header.index_length)
            job_conclude(job, fail(DAMAGED, "the shard is shorter than that"));
    }
    job->cached = job->code == OK && shard_is_cached(job->shard, request->offset, request->length);
    if (job->code != OK || job->cached || job->flushed)
        job_reply(job);
    else
        job_defer(job, job->shard->disk, load, job_reply);
}

static status open_shard(struct job *job)
{
    struct shard_key key = job_shard_key(job);
    return shard_open(&job->connection->server->store, &key, &job->shard);
}

void read_start(struct job *job)
{
    struct store *store = &job->connection->server->store;
    struct shard_key key = job_shard_key(job);

    /* An open shard may be the damaged one that a repair has since replaced. */
    uint64_t replacements = job->connection->server->replacements;
    if (job->connection->replacements != replacements)
        reads_forget(job->connection);
    job->connection->replacements = replacements;
    job->shard = recall(job->connection, &key);
    if (job->shard) {
        job->shard->references++;
        on_open(job);
    } else {
        /* Which disk has it is not known yet, so any will do for the search. */
        job_defer(job, &store->disks[key.name.segment.bytes[0] % store->count], open_shard,
                  on_open);
    }
}
