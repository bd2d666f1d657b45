/* The mender's thread, its tokens, and its pace. */
#include "daemons/manager/mend/mender.h"

#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/transfer/reclaim.h"

/* While users are busy it works this much of the time, and the rest is theirs. */
enum { WORK_SHARE = 8, REST_LONGEST = 2 * SECOND, IDLE_CHECK = 100 };

/* Whoever leads next clears away what this one was doing, so none of it may be recorded then. */
static status take_step_as_leader(struct call *call)
{
    struct work *work = work_of(call);

    if (call->term == 0 || (work->term != 0 && work->term != call->term)) {
        call->manager->seat.leads = call->term > 0;
        return fail(INTERRUPTED, "this manager no longer leads");
    }
    work->term = call->term;
    return work->transaction(call);
}

status work_call(struct work *work, enum durability durability, handler *step)
{
    struct manager *manager = work->mender->manager;
    json_auto_t *reply = json_object();

    LOCKED(&manager->lock);
    work->call = (struct call){manager, .reply = reply};
    work->transaction = step;
    return call_run(&work->call, durability, take_step_as_leader);
}

status work_plan(struct work *work, const struct segment *segment, bool writes, struct plan **plan)
{
    struct lease lease = {.set = work->set, .writes = writes};
    struct planned_segment planned = {*segment};

    for (unsigned group = 0; group < segment->shape.groups; group++)
        planned.to[group] = LANE_BYTES_MAX + DISK_BODY_MAX;
    work->call.limits.wire_tls = work->inside_tls;
    TRY(plan_put(&work->call, &lease, &planned, 1));
    return plan_decode(work->call.reply, &work->mender->renewer, plan);
}

static status sign_again(struct call *call)
{
    AUTO(buffer_free) struct buffer old = {0};
    json_t *asked = json_object_get(call->request, "servers");
    json_t *renewed = message_array(call->reply, "servers");

    for (size_t i = 0; i < json_array_size(asked); i++) {
        struct token token;
        TRY(MESSAGE_GET(json_array_get(asked, i), {"token", INTO(old)}));
        TRY(token_decode(buffer_span(&old), &token));
        struct lease lease = {.writes = token.rights != TOKEN_READ};
        TEXT_COPY(lease.set.tenant, token.tenant);
        call->limits.wire_tls = token.inside_tls;
        TRY(plan_sign_token(call, &lease, (struct token_place){"", 1}, &token,
                            message_append(renewed)));
    }
    return plan_put_limits(call);
}

/* On an engine's worker. The mender never waits for one while it holds the lock. */
static void renew(struct renewer *renewer, struct plan *plan)
{
    struct manager *manager = CONTAINER_OF(renewer, struct mender, renewer)->manager;
    json_auto_t *request = json_object();
    json_auto_t *reply = json_object();

    status result = plan_put_tokens(plan, request);
    if (result == OK) {
        LOCKED(&manager->lock);
        result = call_run(&(struct call){manager, .request = request, .reply = reply}, READS_ONLY,
                          sign_again);
    }
    plan_renewed(plan, result, reply);
}

status mender_yield(struct work *work)
{
    struct mender *mender = work->mender;
    struct manager *manager = mender->manager;
    int64_t now = clock_steady();
    int64_t until =
        now + MIN((now - work->working_since) * (WORK_SHARE - 1), (int64_t)REST_LONGEST);

    LOCKED(&manager->lock);
    while (!mender->stopping && clock_steady() < manager->users_busy_until &&
           condition_wait(&manager->chores, &manager->lock, until)) {
    }
    work->working_since = clock_steady();
    return mender->stopping ? fail(INTERRUPTED, "interrupted") : OK;
}

status work_new(struct mender *mender, enum own_writer writer, struct work **work)
{
    *work = calloc(1, sizeof **work);
    if (!*work)
        return fail_memory();
    (*work)->mender = mender;
    (*work)->writer.bytes[0] = (uint8_t)writer;
    (*work)->working_since = clock_steady();
    return OK;
}

void work_free(struct work **work)
{
    if (!*work)
        return;
    plan_release(&(*work)->sources);
    plan_release(&(*work)->destinations);
    WIPE((*work)->check_key);
    free(TAKE(*work));
}

/* `*done` are the chore's flags that this step deals with. */
static status take_step(struct work *work, uint32_t *done, bool *more)
{
    struct error first = {OK};

    *more = true;
    if (work->chore.flags & CHORE_VERIFY) {
        *done = CHORE_VERIFY;
        error_keep(&first, verify_segment(work));
    } else if (work->rewrite) {
        error_keep(&first, rewrite_segment(work));
    }
    if (first.code == INTERRUPTED || (first.code == OK && (*done != 0 || work->rewrite)))
        return error_raise(&first);
    /* Where those fail, the segment or some of its groups may still be repaired. */
    if (work->moving != 0) {
        TRY(work_call(work, DURABLE, judge_commit_targets));
        TRY(repair_segment(work));
    }
    *more = work->moving != 0;
    return error_raise(first.code != OK ? &first : &work->unplaced);
}

struct outcome {
    struct error error;
    uint32_t done;
    bool more;
};

static status settle(struct call *call)
{
    struct work *work = work_of(call);
    const struct outcome *outcome = work->step;
    struct error error = outcome->error;

    TRY(repair_record(call));
    if (error.code == INTERRUPTED || (work->balancing && error.code == OK))
        return OK;
    if (work->balancing) {
        log_limited("cannot rebalance: %s", error.text);
        return db_run(call->db,
                      SQL("UPDATE counter SET value = value - 1 WHERE name = 'rebalancing'"));
    }
    if (error.code == OK)
        return chore_advance(call, &work->chore, outcome->done, outcome->more);
    if (work->chore.tries + 1 == CHORE_TRIES_STUCK)
        log_limited("cannot mend segment %s of %s: %s", id_text(&work->chore.segment).text,
                    dataset_name(&work->set, "").text, error.text);
    return chore_fail(call, &work->chore, &error);
}

static status choose(struct call *call)
{
    struct work *work = work_of(call);

    TRY(db_counter(call->db, "upheaval", &work->upheaval));
    status found = chore_next(call, &work->chore);
    if (found == NOT_FOUND)
        return if_any(balance_choose(call));
    TRY(found);
    work->chosen = true;
    return OK;
}

static status prepare(struct call *call)
{
    TRY(judge_load(call));
    return work_of(call)->balancing ? OK : judge_segment(call);
}

/* NOT_FOUND if there was nothing to do. */
static status mend_one(void *mender)
{
    struct outcome outcome = {{OK}};
    AUTO(work_free) struct work *work = NULL;

    TRY(work_new(mender, WRITER_MENDER, &work));
    TRY(work_call(work, LAZY, choose));
    if (!work->chosen)
        return NOT_FOUND;
    status prepared = work_call(work, READS_ONLY, prepare);
    if (prepared != NOT_FOUND)
        error_keep(&outcome.error,
                   prepared == OK ? take_step(work, &outcome.done, &outcome.more) : prepared);
    work->step = &outcome;
    return work_call(work, work->written != 0 ? DURABLE : LAZY, settle);
}

void mender_repeat(struct mender *mender, const char *who, int64_t idle_check,
                   status (*step)(void *), void *argument)
{
    struct manager *manager = mender->manager;
    bool settled = false;

    while (!mender->stopping) {
        status result = settled ? step(argument) : NOT_FOUND;
        if (result == OK)
            continue;
        if (result != NOT_FOUND)
            log_limited("%s failed: %s", who, error_text());
        LOCKED(&manager->lock);
        if (!mender->stopping)
            condition_wait(&manager->chores, &manager->lock,
                           clock_steady() + (result == NOT_FOUND ? idle_check : SECOND));
        settled = manager->seat.joined && manager->seat.leads && presence_has_settled(manager);
    }
}

static void *mend(void *mender)
{
    mender_repeat(mender, "the mender", IDLE_CHECK, mend_one, mender);
    return NULL;
}

status mender_clear_away(struct call *call)
{
    TRY(moves_abandon(call));
    TRY(db_run(
        call->db,
        SQL("UPDATE crate SET doomed = (SELECT chapter + 1 FROM cluster_state) WHERE doomed < 0")));
    TRY(reclaim_write(call, &(struct id){{WRITER_ARCHIVIST}}));
    return reclaim_write(call, &(struct id){{WRITER_MENDER}});
}

status mender_start(struct manager *manager, struct mender **mender)
{
    struct mender *made = *mender = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();

    made->manager = manager;
    made->renewer = (struct renewer){manager->keyring->root.sign, renew};
    TRY(identity_generate(&made->holder));
    TRY(endpoint_new(made->holder, (struct span){0}, &made->endpoint));
    engine_init(&made->engine, made->endpoint);
    manager->own_holder = identity_public(made->holder)->sign;
    TRY(thread_start(&made->thread, mend, made));
    made->started = true;
    return OK;
}

void mender_stop(struct mender **mender)
{
    struct mender *gone = TAKE(*mender);
    if (!gone)
        return;
    gone->stopping = true;
    pthread_cond_broadcast(&gone->manager->chores);
    if (gone->started)
        pthread_join(gone->thread, NULL);
    engine_close(&gone->engine);
    endpoint_free(&gone->endpoint);
    identity_free(&gone->holder);
    free(gone);
}
