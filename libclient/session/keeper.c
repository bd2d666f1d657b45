/* Leases, and the thread that keeps them and their tokens alive while the caller is elsewhere. */
#include "common/system/clock.h"
#include "libclient/session/session.h"

/* Disk servers stop a revoked transfer at once. This stops what it has fetched ahead, too. */
enum { PING_PERIOD = 400 };

static void ask(struct renewer *renewer, struct plan *plan)
{
    struct keeper *keeper = CONTAINER_OF(renewer, struct keeper, renewer);

    LOCKED(&keeper->lock);
    plan->next = keeper->queue;
    keeper->queue = plan_hold(plan);
    pthread_cond_signal(&keeper->wake);
}

void keeper_init(struct keeper *keeper)
{
    *keeper = (struct keeper){
        .renewer.ask = ask, .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};
}

static void renew(struct sheaf *session, struct plan *plan)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    status result = plan_put_tokens(plan, request);
    if (result == OK)
        result = session_call(session, "lease.renew", request, &reply);
    plan_renewed(plan, result, reply);
}

static void ping(struct sheaf *session)
{
    json_auto_t *reply = NULL;
    bool revoked = false;

    /* Whoever needs the manager next will hear of any other failure. */
    status result = SESSION_ASK(session, "ping", &reply);
    if (result == DENIED ||
        (result == OK && MESSAGE_GET(reply, {"revoked", INTO(revoked)}) == OK && revoked))
        session->doubts++;
}

status lease_check(struct lease *lease)
{
    unsigned doubts = lease->session->doubts;
    if (doubts == lease->doubts)
        return OK;

    json_auto_t *none = json_array();
    TRY(SESSION_ASK(lease->session, "lease.renew", NULL, {"lease", VAL_RAW(lease->id)},
                    {"servers", VAL(none)}));
    lease->doubts = doubts;
    return OK;
}

/* Waits for work: a plan, or NULL when it is time to ping. False once there will be none. */
static bool next_work(struct keeper *keeper, struct plan **plan)
{
    int64_t due = clock_steady() + PING_PERIOD;

    LOCKED(&keeper->lock);
    while (!keeper->queue && !keeper->stopping) {
        if (condition_wait(&keeper->wake, &keeper->lock, due))
            continue;
        if (keeper->lease_count > 0)
            return true;
        due += PING_PERIOD;
    }
    *plan = keeper->queue;
    if (*plan)
        keeper->queue = (*plan)->next;
    return *plan != NULL;
}

/* One that is not ended would last as long as the session, so it is tried again after a ping. */
static void end_lease(struct lease *lease)
{
    struct keeper *keeper = &lease->session->keeper;
    status result = SESSION_ASK(lease->session, "lease.end", NULL, {"lease", VAL_RAW(lease->id)},
                                {"keep", VAL(lease->keep)});

    LOCKED(&keeper->lock);
    if (result == UNAVAILABLE) {
        lease->next = keeper->unended;
        keeper->unended = lease;
    } else {
        keeper->lease_count--;
        free(lease);
    }
}

static struct lease *take_unended(struct keeper *keeper)
{
    LOCKED(&keeper->lock);
    return TAKE(keeper->unended);
}

static void end_the_unended(struct keeper *keeper)
{
    for (struct lease *next, *lease = take_unended(keeper); lease; lease = next) {
        next = lease->next;
        end_lease(lease);
    }
}

static void *keep(void *argument)
{
    struct sheaf *session = argument;

    for (struct plan *plan = NULL; next_work(&session->keeper, &plan); plan_release(&plan)) {
        if (plan)
            renew(session, plan);
        else
            ping(session);
        end_the_unended(&session->keeper);
    }
    return NULL;
}

void keeper_stop(struct keeper *keeper)
{
    {
        LOCKED(&keeper->lock);
        keeper->stopping = true;
        pthread_cond_signal(&keeper->wake);
    }
    if (keeper->started)
        pthread_join(keeper->thread, NULL);
    for (struct lease *next, *lease = take_unended(keeper); lease; lease = next) {
        next = lease->next;
        free(lease);
    }
}

static status count_lease(struct sheaf *session)
{
    struct keeper *keeper = &session->keeper;

    LOCKED(&keeper->lock);
    keeper->lease_count++;
    if (!keeper->started)
        TRY(thread_start(&keeper->thread, keep, session));
    keeper->started = true;
    return OK;
}

status lease_adopt(struct sheaf *session, const json_t *reply, struct lease **lease)
{
    struct id id;

    TRY(MESSAGE_GET(reply, {"lease", INTO_RAW(id)}));
    AUTO(lease_release) struct lease *made = malloc(sizeof *made);
    if (!made)
        return fail_memory();
    *made = (struct lease){session, id, 1, .doubts = session->doubts};
    TRY(count_lease(session));
    *lease = TAKE(made);
    return OK;
}

void lease_release(struct lease **lease)
{
    struct lease *held = TAKE(*lease);

    if (!held || --held->references > 0)
        return;
    KEEP_ERROR();
    end_lease(held);
}
