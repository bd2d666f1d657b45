/* Hierarchical fair queueing under ceilings, with reservations in front. */
#include "daemons/disk/serve/scheduler.h"

#include "daemons/disk/serve/connection.h"

enum {
    LEVELS = 4,
    IDLE_SHARE_TIME = 5 * SECOND,
    /* A writer has one request here at a time, so it must keep its place between two of them. */
    CREDIT_KEPT = 2 << 20,
};

/* NOLINTBEGIN(misc-no-recursion): the tree is LEVELS deep */

static struct share *child_of(struct share *parent, struct id key)
{
    struct share *child;

    LIST_FOREACH (child, &parent->children, sibling) {
        if (SAME(child->key, key))
            return child;
    }
    child = calloc(1, sizeof *child);
    if (!child)
        return NULL;
    child->parent = parent;
    child->key = key;
    TAILQ_INIT(&child->jobs);
    LIST_INSERT_HEAD(&parent->children, child, sibling);
    return child;
}

/* The rates are taken anew from each request, so a reloaded agreement holds at once. */
static struct share *leaf_for(struct scheduler *scheduler, const struct job *job)
{
    const struct token *token = &job->pass->token;
    struct rates agreed = ledger_rates(&job_patron(job)->ledger, token->tenant);
    struct id user[] = {token->subject, token->set};
    const struct {
        struct id key;
        uint64_t ceiling, promised;
    } levels[LEVELS] = {
        {digest_id("", SPAN_OF(token->manager)), agreed.manager, agreed.manager},
        {digest_id("", span_of_text(token->tenant)), agreed.tenant, agreed.tenant},
        {digest_id("", SPAN_OF(user)), token->rate, token->rate > 0 ? token->rate : agreed.tenant},
        {token->reserved > 0 ? token->reservation : digest_id("", SPAN_OF(token->holder)), 0,
         token->reserved},
    };
    struct share *share = &scheduler->root;

    for (size_t i = 0; i < LEVELS && (share = child_of(share, levels[i].key)); i++) {
        share->ceiling = levels[i].ceiling;
        share->promised = levels[i].promised;
    }
    return share;
}

struct choice {
    int64_t now;
    bool reserved;
    int64_t delay; /* until a share that had to be passed over can go */
};

static bool is_ready(const struct share *share, struct choice *choice)
{
    if (share->waiting == 0 || (choice->reserved && share->promised == 0))
        return false;
    int64_t delay = pace_delay(choice->reserved ? &share->reserved : &share->all, choice->now);
    if (delay > 0)
        choice->delay = MIN(choice->delay, delay);
    return delay == 0;
}

static struct share *choose(struct share *share, struct choice *choice)
{
    struct share *best = NULL;
    struct share *best_leaf = NULL;
    struct share *child;

    if (!TAILQ_EMPTY(&share->jobs))
        return share;
    LIST_FOREACH (child, &share->children, sibling) {
        if (best && (choice->reserved ? child->reserved.paid_at >= best->reserved.paid_at
                                      : child->served >= best->served))
            continue;
        struct share *leaf = is_ready(child, choice) ? choose(child, choice) : NULL;
        if (leaf) {
            best = child;
            best_leaf = leaf;
        }
    }
    return best_leaf;
}

/* Reserved bytes never wait for a ceiling, but count towards it, and so displace the others. */
static void charge(struct share *leaf, const struct choice *choice, uint32_t bytes)
{
    for (struct share *share = leaf; share->parent; share = share->parent) {
        pace_charge(&share->all, choice->now, bytes, share->ceiling);
        if (choice->reserved) {
            pace_charge(&share->reserved, choice->now, bytes, share->promised);
            continue;
        }
        uint64_t *least = &share->parent->least_served;
        share->served = MAX(share->served, *least - MIN(*least, (uint64_t)CREDIT_KEPT));
        *least = MAX(*least, share->served);
        share->served += bytes;
    }
}

static void unqueue(struct job *job)
{
    TAILQ_REMOVE(&job->share->jobs, job, queued);
    LIST_REMOVE(job, waiting);
    for (struct share *share = TAKE(job->share); share; share = share->parent)
        share->waiting--;
}

static void dispatch(struct scheduler *scheduler)
{
    if (scheduler->dispatching)
        return;
    scheduler->dispatching = true;
    while (scheduler->root.waiting > 0) {
        struct choice choice = {clock_steady(), true, INT64_MAX};
        struct share *leaf = choose(&scheduler->root, &choice);
        choice.reserved = leaf != NULL;
        if (!leaf && scheduler->in_service < scheduler->service_limit)
            leaf = choose(&scheduler->root, &choice);
        if (!leaf) {
            if (choice.delay < INT64_MAX)
                ignore(timer_set(&scheduler->timer, choice.delay)); /* the next sweep tries again */
            break;
        }
        struct job *job = TAILQ_FIRST(&leaf->jobs);
        charge(leaf, &choice, job->request.length);
        unqueue(job);
        job->in_service = true;
        scheduler->in_service++;
        job_proceed(job);
    }
    scheduler->dispatching = false;
}

status scheduler_add(struct scheduler *scheduler, struct job *job)
{
    struct share *leaf = leaf_for(scheduler, job);
    int64_t now = clock_steady();

    if (!leaf)
        return fail_memory();
    job->share = leaf;
    TAILQ_INSERT_TAIL(&leaf->jobs, job, queued);
    LIST_INSERT_HEAD(&job->connection->waiting, job, waiting);
    for (struct share *share = leaf; share; share = share->parent) {
        share->waiting++;
        share->used_at = now;
    }
    dispatch(scheduler);
    return OK;
}

void scheduler_release(struct scheduler *scheduler, struct job *job)
{
    if (job->share)
        unqueue(job);
    if (!job->in_service)
        return;
    job->in_service = false;
    if (scheduler->in_service-- >= scheduler->service_limit && scheduler->root.waiting > 0)
        event_active(&scheduler->timer, EV_TIMEOUT, 0);
}

/* A share in debt is kept, or reconnecting would cancel it. */
static void prune(struct share *share, int64_t now)
{
    for (struct share *child = LIST_FIRST(&share->children), *next; child; child = next) {
        next = LIST_NEXT(child, sibling);
        prune(child, now);
        if (child->waiting > 0 || !LIST_EMPTY(&child->children) ||
            now - child->used_at < IDLE_SHARE_TIME || pace_delay(&child->all, now) > 0 ||
            pace_delay(&child->reserved, now) > 0)
            continue;
        LIST_REMOVE(child, sibling);
        free(child);
    }
}

/* NOLINTEND(misc-no-recursion) */

void scheduler_sweep(struct scheduler *scheduler, int64_t now)
{
    prune(&scheduler->root, now);
    dispatch(scheduler);
}

static void on_timer(evutil_socket_t fd, short what, void *scheduler)
{
    (void)fd, (void)what;
    dispatch(scheduler);
}

void scheduler_init(struct scheduler *scheduler, struct loop *loop, size_t service_limit)
{
    *scheduler = (struct scheduler){.service_limit = service_limit};
    TAILQ_INIT(&scheduler->root.jobs);
    event_assign(&scheduler->timer, loop->base, -1, 0, on_timer, scheduler);
}

void scheduler_free(struct scheduler *scheduler)
{
    if (event_initialized(&scheduler->timer))
        event_del(&scheduler->timer);
    prune(&scheduler->root, INT64_MAX);
}
