/*
 * Request lists. A receiver has an engine and so connections of its own, where no bulk transfer
 * stands in the way and a flush concerns nobody else. Only a window of each list is with the
 * servers.
 */
#include "libclient/blocks/ticket.h"

#include "common/system/file.h"
#include "libclient/engine/link.h"

#include <poll.h>
#include <sys/eventfd.h>

enum {
    SENDS_UNDER_WAY = 192,
    LOWS_UNDER_WAY = 32,
    BYTES_HELD = 64 << 20, /* under way, or waiting for the caller */
    UNRECEIVED_MAX = 8 * SHEAF_LIST_MAX,
};
_Static_assert(SENDS_UNDER_WAY + LOWS_UNDER_WAY < DISK_LISTED_MAX, "a flush must reach them all");

TAILQ_HEAD(tickets, ticket);

struct sheaf_receiver {
    struct sheaf *session;
    struct engine engine;
    struct transfer flush;
    uint64_t lists;
    struct tickets waiting[PRIORITY_LOW + 1], under_way, ended;
    struct ticket *shown;
    size_t count;       /* of all but that one */
    size_t sends, lows; /* under way, of the latest list */
    size_t bytes;
};

static bool is_low(const struct ticket *ticket)
{
    return ticket->arrival.request.priority == SHEAF_LOW;
}

static void count_under_way(struct sheaf_receiver *receiver, const struct ticket *ticket,
                            int change)
{
    *(is_low(ticket) ? &receiver->lows : &receiver->sends) += (size_t)change;
    receiver->bytes += is_low(ticket) ? 0 : (size_t)change * ticket->cost;
}

static void move(struct ticket *ticket, struct tickets *from, struct tickets *to)
{
    TAILQ_REMOVE(from, ticket, next);
    TAILQ_INSERT_TAIL(to, ticket, next);
}

static void start(struct sheaf_receiver *receiver, struct tickets *waiting)
{
    struct ticket *ticket = TAILQ_FIRST(waiting);
    status result = ticket_start(ticket, &receiver->engine);

    if (result == OK)
        count_under_way(receiver, ticket, 1);
    else
        ticket_end(ticket, SHEAF_UNREADABLE, result);
    move(ticket, waiting, result == OK ? &receiver->under_way : &receiver->ended);
}

static void fill_window(struct sheaf_receiver *receiver)
{
    for (size_t priority = PRIORITY_HIGH; priority < PRIORITY_LOW; priority++) {
        while (!TAILQ_EMPTY(&receiver->waiting[priority]) && receiver->sends < SENDS_UNDER_WAY &&
               receiver->bytes < BYTES_HELD)
            start(receiver, &receiver->waiting[priority]);
    }
    while (!TAILQ_EMPTY(&receiver->waiting[PRIORITY_LOW]) && receiver->lows < LOWS_UNDER_WAY)
        start(receiver, &receiver->waiting[PRIORITY_LOW]);
}

static void collect(struct sheaf_receiver *receiver)
{
    for (struct ticket *ticket = TAILQ_FIRST(&receiver->under_way), *next; ticket; ticket = next) {
        next = TAILQ_NEXT(ticket, next);
        if (!ticket_settle(ticket, &receiver->engine))
            continue;
        if (!ticket->flushed)
            count_under_way(receiver, ticket, -1);
        receiver->bytes += ticket->arrival.bytes ? ticket->cost : 0;
        move(ticket, &receiver->under_way, &receiver->ended);
    }
}

static void flush_on_worker(struct transfer *transfer)
{
    struct sheaf_receiver *receiver = CONTAINER_OF(transfer, struct sheaf_receiver, flush);
    struct ticket *ticket;

    TAILQ_FOREACH (ticket, &receiver->under_way, next) {
        if (!ticket->flushed)
            count_under_way(receiver, ticket, -1);
        ticket_flush(ticket);
    }
    links_flush(transfer->worker);
    transfer_end(transfer, OK);
}

static void nothing_to_clean(struct transfer *transfer)
{
    (void)transfer;
}

static status flush(struct sheaf_receiver *receiver)
{
    if (!TAILQ_EMPTY(&receiver->under_way)) {
        TRY(transfer_start_on(&receiver->engine, 0, &receiver->flush));
        while (!transfer_wait(&receiver->flush, SECOND)) {
        }
    }
    for (size_t priority = PRIORITY_HIGH; priority <= PRIORITY_LOW; priority++) {
        for (struct ticket *ticket; (ticket = TAILQ_FIRST(&receiver->waiting[priority]));) {
            ticket_end(ticket, SHEAF_FLUSHED, OK);
            move(ticket, &receiver->waiting[priority], &receiver->ended);
        }
    }
    return OK;
}

static void tickets_free(struct tickets *tickets)
{
    for (struct ticket *ticket = TAILQ_FIRST(tickets), *next; ticket; ticket = next) {
        next = TAILQ_NEXT(ticket, next);
        ticket_free(ticket);
    }
    TAILQ_INIT(tickets);
}

static status make_tickets(const struct sheaf_receiver *receiver, const struct sheaf_request *list,
                           size_t count, struct tickets *tickets)
{
    if (count > SHEAF_LIST_MAX)
        return fail(INVALID, "a list has at most %u requests, and this one has %zu", SHEAF_LIST_MAX,
                    count);
    if (receiver->count + count > UNRECEIVED_MAX)
        return fail(OVER_LIMIT, "%zu requests have yet to be received", receiver->count);
    for (const struct sheaf_request *request = list; request < list + count; request++) {
        if (!request->blocks || request->blocks->stream.session != receiver->session ||
            request->priority < SHEAF_HIGH || request->priority > SHEAF_LOW)
            return fail(INVALID, "request %td has no priority, or no object of this session",
                        request - list);
        struct ticket *ticket = calloc(1, sizeof *ticket);
        if (!ticket)
            return fail_memory();
        ticket->arrival = (struct sheaf_arrival){*request, receiver->lists + 1};
        TAILQ_INSERT_TAIL(tickets, ticket, next);
    }
    return OK;
}

int sheaf_request_list(struct sheaf_receiver *receiver, const struct sheaf_request *list,
                       size_t count)
{
    AUTO(tickets_free) struct tickets fresh = TAILQ_HEAD_INITIALIZER(fresh);
    int64_t now = clock_nanoseconds();

    TRY(session_check(receiver->session));
    TRY(make_tickets(receiver, list, count, &fresh));
    TRY(flush(receiver));
    for (size_t i = 0; trace_is_on() && i < count; i++)
        trace_line("listed", NULL, now, "%d; %ju;", list[i].priority, (uintmax_t)list[i].number);
    receiver->lists++;
    receiver->count += count;
    for (struct ticket *ticket; (ticket = TAILQ_FIRST(&fresh));) {
        const struct sheaf_request *request = &ticket->arrival.request;
        status found = blocks_entry(request->blocks, request->number, &ticket->entry);
        if (found != OK)
            ticket_end(ticket, SHEAF_UNREADABLE, found);
        move(ticket, &fresh,
             found == OK ? &receiver->waiting[request->priority] : &receiver->ended);
    }
    collect(receiver);
    fill_window(receiver);
    eventfd_write(receiver->engine.notify_fd, 1);
    return OK;
}

int sheaf_receive(struct sheaf_receiver *receiver, int milliseconds,
                  const struct sheaf_arrival **arrival)
{
    struct patience patience = {milliseconds < 0 ? INT64_MAX : clock_steady() + milliseconds,
                                receiver->session->interrupt_fd};
    int fd = receiver->engine.notify_fd;

    *arrival = NULL;
    ticket_free(TAKE(receiver->shown));
    while (TAILQ_EMPTY(&receiver->ended)) {
        eventfd_t news;
        TRY(session_check(receiver->session));
        eventfd_read(fd, &news);
        fill_window(receiver);
        collect(receiver);
        /* It stays readable until a call has found nothing more. */
        if (!TAILQ_EMPTY(&receiver->ended)) {
            eventfd_write(fd, 1);
            break;
        }
        status waited = receiver->count == 0 || clock_steady() >= patience.deadline
                            ? UNAVAILABLE
                            : net_wait(fd, POLLIN, patience);
        if (waited != OK)
            return waited == UNAVAILABLE ? OK : waited;
    }

    struct ticket *ticket = receiver->shown = TAILQ_FIRST(&receiver->ended);
    TAILQ_REMOVE(&receiver->ended, ticket, next);
    receiver->count--;
    receiver->bytes -= ticket->arrival.bytes ? ticket->cost : 0;
    fill_window(receiver);
    *arrival = &ticket->arrival;
    return OK;
}

int sheaf_receiver_fd(const struct sheaf_receiver *receiver)
{
    return receiver->engine.notify_fd;
}

int sheaf_receiver_new(struct sheaf *session, uint64_t datagram_rate,
                       struct sheaf_receiver **receiver)
{
    AUTO(free_pointer) struct sheaf_receiver *made = malloc(sizeof *made);

    *receiver = NULL;
    if (!made)
        return fail_memory();
    if (!session->connected)
        return fail(INVALID, "the session is not connected");
    *made = (struct sheaf_receiver){session, .flush = {flush_on_worker, nothing_to_clean}};
    engine_init(&made->engine, session->endpoint);
    made->engine.datagram_rate = datagram_rate;
    made->engine.notify_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (made->engine.notify_fd < 0)
        return fail(FAILED, "cannot make an event: %m");
    for (size_t i = 0; i < COUNT_OF(made->waiting); i++)
        TAILQ_INIT(&made->waiting[i]);
    TAILQ_INIT(&made->under_way);
    TAILQ_INIT(&made->ended);
    *receiver = TAKE(made);
    return OK;
}

void sheaf_receiver_free(struct sheaf_receiver *receiver)
{
    if (!receiver)
        return;
    ticket_free(receiver->shown);
    for (size_t i = 0; i < COUNT_OF(receiver->waiting); i++)
        tickets_free(&receiver->waiting[i]);
    tickets_free(&receiver->under_way);
    tickets_free(&receiver->ended);
    engine_close(&receiver->engine);
    close_descriptor(&receiver->engine.notify_fd);
    free(receiver);
}
