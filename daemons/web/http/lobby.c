/* Accepting connections, and turning out the oldest, so that idle ones cannot keep the user out. */
#include "daemons/web/http/lobby.h"

#include "common/log/log.h"
#include "common/system/clock.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <sys/socket.h>

enum { ARRIVALS_AT_ONCE = 16, ACCEPT_PAUSE = 2, IDLE_SECONDS = 30 };

/* If evhttp still has the connection, it finds it broken and lets go too. */
static void turn_out(struct bufferevent **seat)
{
    if (!*seat)
        return;
    shutdown(bufferevent_getfd(*seat), SHUT_RDWR);
    bufferevent_decref(TAKE(*seat));
}

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct lobby *lobby = argument;

    (void)fd, (void)what;
    if (evconnlistener_enable(lobby->listener) != 0 && timer_set(&lobby->resume, SECOND) != OK)
        log_event("no longer accepting connections: %s", error_text());
}

/* None of evhttp's limits covers a chunk's first line, and at a watermark libevent would spin. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *stream)
{
    (void)change;
    if (evbuffer_get_length(input) > (size_t)2 * HEADERS_MAX)
        shutdown(bufferevent_getfd(stream), SHUT_RDWR);
}

static struct bufferevent *on_arrival(struct event_base *base, void *argument)
{
    struct lobby *lobby = argument;
    struct bufferevent **seat = &lobby->seats[lobby->arrivals++ % LOBBY_SEATS];

    turn_out(seat);
    /* The pause lets the loop read what has come, and close what has ended. */
    if (lobby->arrivals % ARRIVALS_AT_ONCE == 0 && timer_set(&lobby->resume, ACCEPT_PAUSE) == OK)
        evconnlistener_disable(lobby->listener);
    *seat = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (*seat) {
        bufferevent_incref(*seat);
        if (!evbuffer_add_cb(bufferevent_get_input(*seat), on_input, *seat))
            bufferevent_setwatermark(*seat, EV_READ, 0, (size_t)2 * HEADERS_MAX);
    }
    return *seat;
}

static void on_accept_failure(struct evconnlistener *listener, void *argument)
{
    (void)listener, (void)argument;
    log_limited("cannot accept a connection: %m");
    clock_sleep(100); /* most likely out of descriptors */
}

status lobby_open(struct lobby *lobby, struct loop *loop, struct evhttp *http, int *fd)
{
    evhttp_set_bevcb(http, on_arrival, lobby);
    evhttp_set_max_headers_size(http, HEADERS_MAX);
    evhttp_set_max_body_size(http, 0);
    evhttp_set_timeout(http, IDLE_SECONDS);

    struct evhttp_bound_socket *bound = evhttp_accept_socket_with_handle(http, *fd);
    if (!bound)
        return fail(FAILED, "cannot accept connections: %m");
    *fd = -1;
    evtimer_assign(&lobby->resume, loop->base, on_resume, lobby);
    lobby->listener = evhttp_bound_socket_get_listener(bound);
    evconnlistener_set_error_cb(lobby->listener, on_accept_failure);
    return OK;
}

void lobby_leave(struct lobby *lobby, struct bufferevent *stream)
{
    for (size_t i = 0; i < LOBBY_SEATS; i++) {
        if (lobby->seats[i] == stream)
            bufferevent_decref(TAKE(lobby->seats[i]));
    }
}

void lobby_close(struct lobby *lobby)
{
    if (lobby->listener)
        event_del(&lobby->resume);
    for (size_t i = 0; i < LOBBY_SEATS; i++)
        turn_out(&lobby->seats[i]);
}
