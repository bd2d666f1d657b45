/* The life of links and their requests, and what is learned of each server from them. */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "libclient/engine/link_private.h"

enum {
    TICK = 10,
    TICK_MAX = 500,
    CONNECT_WITHIN = 5 * SECOND,
    ANSWER_WITHIN = 10 * SECOND,
    ALL_ANSWER_WITHIN = 30 * SECOND,
    PROGRESS_AT_LEAST = 16 << 10,
    SYNC_WITHIN = MINUTE,
    POOR_FOR = 2 * SECOND,
    SLOW_AT_LEAST = 10,
    LATE_AT_LEAST = 60,
    LATE_UNKNOWN = 150,         /* with no other server to compare with */
    LATE_RESERVED = 2 * SECOND, /* a server with requests waiting says so every second */
    LATE_FACTOR = 4,
    PEERS_COMPARED = 16,
    DATAGRAMS_TRAIL = 20, /* how far they may fall behind the reply that follows them */
    REFUSALS_MAX = 12,    /* of one request as stale, with a growing pause */
};

static void request_free(struct request *request)
{
    plan_release(&request->plan);
    chunk_release(&request->chunk);
    free(request->pieces_seen);
    free(request);
}

void request_end(struct request *request, status result)
{
    TAILQ_REMOVE(&request->link->lists[request->state], request, next);
    if (result != OK)
        trace_stage(request->lifeline,
                    request->dropped && result != NOT_FOUND ? STAGE_FLUSHED : STAGE_FAILED);
    else if (!request->message.by_datagram)
        trace_stage(request->lifeline, STAGE_RECEIVED);
    if (request->done)
        request->done(request, result);
    request_free(request);
}

void request_move(struct request *request, enum request_state state)
{
    TAILQ_REMOVE(&request->link->lists[request->state], request, next);
    request->state = state;
    TAILQ_INSERT_TAIL(&request->link->lists[state], request, next);
}

/* The median, or 0. Slowness is relative, so a slow network or a busy client blames nobody. */
static int64_t usual_latency(const struct worker *worker, const struct link *except)
{
    const struct link *other;
    int64_t sorted[PEERS_COMPARED] = {0};
    size_t count = 0;

    LIST_FOREACH (other, &worker->links, next) {
        if (other == except || other->latency == 0 || count == PEERS_COMPARED)
            continue;
        size_t at = count++;
        for (; at > 0 && sorted[at - 1] > other->latency; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = other->latency;
    }
    return sorted[count > 0 ? (count - 1) / 2 : 0];
}

/* A server that is never late enough to be given up on can still set the pace of all. */
static void note_latency(const struct request *request, int64_t now)
{
    struct link *link = request->link;
    int64_t took = now - request->submitted + 1;
    int64_t usual = usual_latency(link->worker, link);

    link->latency = link->latency == 0 ? took : (link->latency + took) / 2;
    if (usual > 0 && request->server->reserved == 0 &&
        MIN(took, link->latency) > MAX(LATE_FACTOR * usual, (int64_t)SLOW_AT_LEAST))
        link->poor_until = now + POOR_FOR;
}

void request_answer(struct request *request, const struct disk_reply *reply)
{
    struct link *link = request->link;
    int64_t now = clock_steady();

    link->answered_at = now;
    request->cached = reply->cached;
    request->dropped = reply->flushed;
    if (reply->stale && request->done && request->refusals < REFUSALS_MAX) {
        request->parked_until =
            now + (request->refusals == 0 ? 0 : (int64_t)2 << request->refusals) / 4;
        request->refusals++;
        request_move(request, REQUEST_PARKED);
        plan_renew(request->plan, request->generation);
        return;
    }
    if (reply->code != OK) {
        /* New tokens did not help, so the trouble is that server's and not the caller's. */
        request_end(request, fail(reply->stale ? UNAVAILABLE : reply->code, "%s: %.*s", link->name,
                                  (int)reply->detail.length, (const char *)reply->detail.data));
        return;
    }
    link->has_served = true;
    if (request->message.by_datagram && request->done) {
        request->missing_at = now + DATAGRAMS_TRAIL;
        return;
    }
    if (request->message.op == DISK_READ && !request->message.priority && request->refusals == 0)
        note_latency(request, now);
    request_end(request, OK);
}

static void hang_up(struct link *link)
{
    if (link->wire.channel)
        watch_stop(&link->wire.watch);
    antenna_close(link);
    channel_free(&link->wire.channel);
    chunk_release(&link->wire.sending);
    link->wire = (struct wire){0};
    link->waiting_since = 0;
}

/* All count as sent before any callback runs, so that what a callback submits is left alone. */
static void link_fail(struct link *link)
{
    struct error error = {OK};
    bool owed = link->waiting_since != 0;

    error_keep(&error, fail(UNAVAILABLE, "%s: %s", link->name, error_text()));
    hang_up(link);
    if (owed)
        link->poor_until = clock_steady() + POOR_FOR;
    for (struct request *request; (request = TAILQ_FIRST(&link->lists[REQUEST_QUEUED]));)
        request_move(request, REQUEST_SENT);
    for (struct request *request; (request = TAILQ_FIRST(&link->lists[REQUEST_PARKED]));)
        request_move(request, REQUEST_SENT);
    for (struct request *request; (request = TAILQ_FIRST(&link->lists[REQUEST_SENT]));)
        request_end(request, error_raise(&error));
}

static void on_ready(evutil_socket_t fd, short what, void *link)
{
    (void)fd, (void)what;
    if (wire_serve(link) != OK)
        link_fail(link);
}

static status dial(struct link *link)
{
    struct pin pin = {link->key, false};
    int fd;

    link->waiting_since = clock_steady();
    if (link->address.length == 0)
        return fail(UNAVAILABLE, "its host cannot be found");
    TRY(net_connect(&link->address, &fd));
    TRY(channel_new(link->worker->engine->endpoint, fd, DISK_PROTOCOL, &pin, &link->wire.channel));
    watch_init(&link->wire.watch, &link->worker->loop, fd, on_ready, link);
    watch_poke(&link->wire.watch);
    return OK;
}

/* Returns whether it ended a request, whose callback may have changed the list. */
static bool review_parked(struct link *link, int64_t now)
{
    for (struct request *request = TAILQ_FIRST(&link->lists[REQUEST_PARKED]), *next; request;
         request = next) {
        struct plan *plan = request->plan;
        next = TAILQ_NEXT(request, next);

        pthread_mutex_lock(&plan->lock);
        status failure = error_raise(&plan->failure);
        bool renewed = plan->generation != request->generation;
        pthread_mutex_unlock(&plan->lock);
        if (failure != OK) {
            request_end(request, failure);
            return true;
        }
        if (renewed && now >= request->parked_until) {
            request->submitted = now;
            request_move(request, REQUEST_QUEUED);
        }
    }
    return false;
}

static bool is_left_behind(const struct link *link)
{
    const struct link *other;
    LIST_FOREACH (other, &link->worker->links, next) {
        if (other->has_served && other->wire.shaken && other->waiting_since == 0)
            return true;
    }
    return false;
}

/* When every server is slow the network is, and giving up on one of them helps nobody. */
static int64_t patience_of(const struct link *link)
{
    const struct request *request;

    if (!link->wire.shaken)
        return CONNECT_WITHIN;
    TAILQ_FOREACH (request, &link->lists[REQUEST_SENT], next) {
        if (request->message.op != DISK_SEAL)
            return is_left_behind(link) ? ANSWER_WITHIN : ALL_ANSWER_WITHIN;
    }
    return SYNC_WITHIN;
}

/* On a slow uplink a cell can take longer than that, so bytes that arrive are a sign of life. */
static void note_progress(struct link *link, int64_t now)
{
    if (link->waiting_since == 0 || now - link->waiting_since < SECOND)
        return;
    uint64_t acknowledged = net_bytes_acknowledged(channel_fd(link->wire.channel));
    if (acknowledged < link->wire.acknowledged + PROGRESS_AT_LEAST)
        return;
    link->wire.acknowledged = acknowledged;
    link->waiting_since = now;
}

static status tend(struct link *link, int64_t now)
{
    while (review_parked(link, now)) {
    }
    if (!link->wire.channel)
        return TAILQ_EMPTY(&link->lists[REQUEST_QUEUED]) ? OK : dial(link);
    note_progress(link, now);
    link_trace(link, now);
    TRY(antenna_tend(link, now));
    if (link->waiting_since != 0 && now - link->waiting_since > patience_of(link)) {
        /* It may be this process that was stopped, with the answer waiting in the socket. */
        TRY(wire_serve(link));
        if (link->waiting_since != 0 && now - link->waiting_since > patience_of(link))
            return fail(UNAVAILABLE, "it does not answer");
    }
    if (!TAILQ_EMPTY(&link->lists[REQUEST_QUEUED]) && !link->wire.sending)
        watch_poke(&link->wire.watch);
    return OK;
}

int64_t links_tick(const struct worker *worker, int64_t least)
{
    return MIN(MAX(usual_latency(worker, NULL), least), (int64_t)TICK_MAX);
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct link *link = argument;

    (void)fd, (void)what;
    if (tend(link, clock_steady()) != OK)
        link_fail(link);
    if (link->waiting_since == 0 && TAILQ_EMPTY(&link->lists[REQUEST_QUEUED]) &&
        TAILQ_EMPTY(&link->lists[REQUEST_PARKED]))
        event_del(&link->ticker);
    else
        ignore(timer_set(&link->ticker, links_tick(link->worker, TICK))); /* or as before */
}

static struct link *find_link(struct worker *worker, const struct plan_server *server)
{
    struct link *link;
    LIST_FOREACH (link, &worker->links, next) {
        if (SAME(link->key, server->key))
            break;
    }
    return link;
}

static void links_close(struct worker *worker)
{
    for (struct link *link = LIST_FIRST(&worker->links), *next; link; link = next) {
        next = LIST_NEXT(link, next);
        link_fail(link); /* only cancelled requests are left */
        event_del(&link->ticker);
        free(link);
    }
    LIST_INIT(&worker->links);
}

static struct link *new_link(struct worker *worker, const struct plan_server *server)
{
    struct link *link = calloc(1, sizeof *link);
    if (!link)
        return NULL;
    link->worker = worker;
    link->key = server->key;
    TEXT_COPY(link->name, server->name);
    for (size_t i = 0; i < COUNT_OF(link->lists); i++)
        TAILQ_INIT(&link->lists[i]);
    event_assign(&link->ticker, worker->loop.base, -1, EV_PERSIST, on_tick, link);
    LIST_INSERT_HEAD(&worker->links, link, next);
    worker->close_links = links_close;
    return link;
}

status link_submit(struct worker *worker, const struct request *wanted, struct request **request)
{
    struct link *link = find_link(worker, wanted->server);
    if (wanted->message.op == DISK_ABANDON && (!link || !link->wire.channel))
        return OK; /* the draft went with its connection */
    if (!link && !(link = new_link(worker, wanted->server)))
        return fail_memory();
    if (!event_pending(&link->ticker, EV_TIMEOUT, NULL))
        TRY(timer_set(&link->ticker, TICK));

    struct request *made = malloc(sizeof *made);
    if (!made)
        return fail_memory();
    *made = *wanted;
    plan_hold(made->plan);
    chunk_hold(made->chunk);
    made->link = link;
    made->state = REQUEST_QUEUED;
    made->submitted = clock_steady();
    made->lifeline = request_trace_begin(made);
    made->message.traced = made->lifeline != 0;
    TAILQ_INSERT_TAIL(&link->lists[REQUEST_QUEUED], made, next);

    if (!link->wire.channel) {
        link->address = wanted->server->address;
        event_active(&link->ticker, EV_TIMEOUT, 0);
    } else if (!link->wire.sending) {
        watch_poke(&link->wire.watch);
    }
    if (request)
        *request = made;
    return OK;
}

void request_cancel(struct request **request)
{
    struct request *cancelled = TAKE(*request);
    if (!cancelled)
        return;
    cancelled->done = NULL;
    cancelled->owner = NULL;
    if (cancelled->state != REQUEST_SENT)
        request_end(cancelled, INTERRUPTED);
}

void requests_cancel_all(struct worker *worker, const void *owner)
{
    struct link *link;
    LIST_FOREACH (link, &worker->links, next) {
        for (size_t i = 0; i < COUNT_OF(link->lists); i++) {
            for (struct request *request = TAILQ_FIRST(&link->lists[i]), *next; request;
                 request = next) {
                next = TAILQ_NEXT(request, next);
                if (request->owner == owner)
                    request_cancel(&request);
            }
        }
    }
}

void links_flush(struct worker *worker)
{
    struct link *link;

    LIST_FOREACH (link, &worker->links, next) {
        link->wire.flush_wanted = !TAILQ_EMPTY(&link->lists[REQUEST_SENT]);
        if (link->wire.flush_wanted && wire_send(link) != OK)
            watch_poke(&link->wire.watch); /* which meets the failure again */
    }
}

static int64_t late_after(const struct link *link)
{
    int64_t usual = usual_latency(link->worker, link);
    return usual == 0 ? LATE_UNKNOWN + 3 * link->worker->engine->round_trip
                      : MAX(LATE_FACTOR * usual, (int64_t)LATE_AT_LEAST);
}

static bool is_silent(const struct link *link, const struct plan_server *server, int64_t now)
{
    return link->waiting_since != 0 &&
           now - link->waiting_since > (server->reserved > 0 ? LATE_RESERVED : late_after(link));
}

static bool is_overdue(const struct request *request, int64_t now)
{
    const struct link *link = request->link;

    /* A queue at a booked server moves at the booked rate. Nothing is promised at any other. */
    if (request->server->reserved > 0)
        return is_silent(link, request->server, now);
    /* A list is meant to ask for more than can come, but something must. */
    if (request->message.priority)
        return is_silent(link, request->server, now) ||
               now - MAX(request->submitted, link->answered_at) > LATE_RESERVED;
    return now - request->submitted > late_after(link);
}

bool request_is_late(const struct request *request)
{
    int64_t now = clock_steady();
    if (request->state == REQUEST_PARKED && request->refusals < 2)
        return false; /* it waits for the manager, as it would at any server */
    if (!is_overdue(request, now))
        return false;
    request->link->poor_until = now + POOR_FOR;
    return true;
}

struct standing link_standing(struct worker *worker, const struct plan_server *server)
{
    const struct link *link = find_link(worker, server);
    int64_t now = clock_steady();

    if (!link)
        return (struct standing){.poor = !server->up};
    bool silent = is_silent(link, server, now);
    return (struct standing){silent || now < link->poor_until ||
                                 (!server->up && !link->wire.shaken),
                             link->has_served, link->latency};
}
