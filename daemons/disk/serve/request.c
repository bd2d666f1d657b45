/* The way of a request: through the gate and the scheduler, to a disk's worker, and back. */
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/disk/serve/connection.h"

static struct verdict admit(struct connection *connection, struct span bytes, struct pass **pass)
{
    struct server *server = connection->server;
    struct token token;

    if (token_decode(bytes, &token) != OK)
        return (struct verdict){DENIED, false, "the token is malformed"};
    for (size_t i = 0; i < server->patron_count; i++) {
        if (SAME(server->patrons[i].key.sign, token.manager))
            return gate_admit(&server->patrons[i].gate, bytes, &token,
                              channel_peer(connection->channel), pass);
    }
    return (struct verdict){DENIED, false, "the token's manager is not served here"};
}

void request_take_token(struct connection *connection, const struct disk_request *request)
{
    struct token_slot *slot = &connection->slots[request->slot];

    pass_release(&slot->pass);
    slot->refusal = admit(connection, request->token, &slot->pass);
}

static void set_detail(struct job *job, const char *text)
{
    job->detail_length = strnlen(text, sizeof job->detail);
    memcpy(job->detail, text, job->detail_length);
}

bool job_judge(struct job *job, struct verdict verdict)
{
    if (verdict.code == OK)
        return true;
    job->code = verdict.code;
    job->stale = verdict.stale;
    set_detail(job, verdict.why);
    if (!verdict.stale)
        log_limited("refused %s: %s", job->connection->peer.text, verdict.why);
    return false;
}

void job_conclude(struct job *job, status result)
{
    if (result == OK)
        return;
    job->code = result;
    set_detail(job, error_text());
}

void request_start(struct job *job)
{
    const struct token_slot *slot = &job->connection->slots[job->request.slot];
    struct verdict verdict = {DENIED, false, "no token was shown"};

    job_note(job, ARRIVED);
    job_note(job, ADMITTED);
    if (slot->pass)
        verdict = gate_check(slot->pass, &job->request);
    else if (slot->refusal.code != OK)
        verdict = slot->refusal;
    if (!job_judge(job, verdict) || !slot->pass) {
        job_reply(job);
        return;
    }

    connection_recognise(job->connection);
    job->pass = slot->pass;
    job->pass->references++;
    /* The manager's own tokens have no subject. It slows its repairs while users are busy. */
    if (!SAME(job->pass->token.subject, (struct id){0}))
        job_patron(job)->user_bytes += job->request.length;
    if (disk_op_has_body(job->request.op))
        job->connection->writing = job;
    status queued = job->request.priority != PRIORITY_NONE ? list_add(job) : OK;
    if (queued == OK)
        queued = scheduler_add(&job->connection->server->scheduler, job);
    if (queued != OK) {
        job_conclude(job, queued);
        job_reply(job);
    }
}

/* A seal waits for its turn like any bytes, but nothing else waits for its sync. */
static void step_aside(struct job *job)
{
    struct connection *connection = job->connection;

    scheduler_release(&connection->server->scheduler, job);
    connection->writing = NULL;
    watch_poke(&connection->watch);
}

void job_proceed(struct job *job)
{
    job_note(job, WORK_BEGAN);
    if (job->request.op == DISK_SEAL)
        step_aside(job);
    if (job->request.op == DISK_READ)
        read_start(job);
    else if (job_judge(job, gate_recheck(job->pass, &job->request)))
        upload_start(job);
    else
        job_reply(job);
}

struct patron *job_patron(const struct job *job)
{
    return CONTAINER_OF(job->pass->gate, struct patron, gate);
}

/* The manager and the tenant come from the token, never from the request. */
struct shard_key job_shard_key(const struct job *job)
{
    struct shard_key key = {.manager = job->pass->token.manager, .name = job->request.shard};
    memcpy(key.tenant, job->pass->token.tenant, strlen(job->pass->token.tenant));
    return key;
}

static void on_loop(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, task);
    job->connection->server->tasks_out--;
    job->then(job);
}

static void on_worker(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, task);
    int64_t began = clock_nanoseconds();
    bool moves = job->shard || job->upload; /* and does not only look for a shard */

    job_conclude(job, job->work(job));
    store_note_work(&job->connection->server->store, moves ? job->request.length : 0,
                    clock_nanoseconds() - began);
    task->run = on_loop;
    loop_post(&job->connection->server->loop, task);
}

void job_defer(struct job *job, struct disk *disk, status (*work)(struct job *job),
               void (*then)(struct job *job))
{
    job->task.run = on_worker;
    job->work = work;
    job->then = then;
    job->connection->server->tasks_out++;
    disk_submit(disk, &job->task);
}
