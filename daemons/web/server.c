/* Taking requests from evhttp, admitting them, and giving each a thread. */
#include "daemons/web/server.h"

#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/net.h"
#include "daemons/web/http/guard.h"
#include "daemons/web/http/lobby.h"
#include "daemons/web/routes/routes.h"
#include "daemons/web/routes/viewers.h"

#include <event2/bufferevent.h>
#include <event2/http.h>
#include <netinet/in.h>
#include <signal.h>

enum {
    JOBS_MAX = 32,
    DOWNLOADS_MAX = 5, /* a browser makes six connections to a host, and the page needs one */
    PATIENCE = 30 * SECOND,
    PATIENCE_WITH_DOWNLOADS = 10 * MINUTE
};

static const int stop_signals[] = {SIGINT, SIGTERM};

/* evhttp leaves its connection alone until `done` frees it. */
struct job {
    struct exchange exchange;
    struct server *server;
    struct evhttp_connection *connection;
    const struct route *route;
    bool running; /* on `thread` */
    pthread_t thread;
    struct task done;
    LIST_ENTRY(job) link;
};

struct server {
    struct sheaf *session;
    struct viewers *viewers;
    struct guard guard;
    char address[ADDRESS_SIZE];

    struct loop loop;
    struct evhttp *http;
    struct lobby lobby;
    struct event *signals[COUNT_OF(stop_signals)];
    LIST_HEAD(, job) jobs;
};

static void on_done(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, done);

    if (job->running)
        pthread_join(job->thread, NULL);
    if (job->server->http)
        evhttp_connection_free(job->connection);
    LIST_REMOVE(job, link);
    exchange_free(&job->exchange);
    free(job);
}

static void *job_main(void *argument)
{
    struct job *job = argument;

    status result = job->route->serve(&job->exchange);
    if (result != OK && result != INTERRUPTED && job->exchange.begun)
        log_event("broke off sending %s: %s", job->exchange.name, error_text());
    if (result != OK)
        answer_failure(&job->exchange, result);
    loop_post(&job->server->loop, &job->done);
    return NULL;
}

/* Downloads are counted apart, so that slow ones cannot take the places of other requests. */
static status check_room(const struct server *server, bool downloads)
{
    const struct job *job;
    int most = downloads ? DOWNLOADS_MAX : JOBS_MAX;
    int count = 0;

    LIST_FOREACH (job, &server->jobs, link)
        count += job->running && job->route->downloads == downloads;
    return count < most ? OK
                        : fail(UNAVAILABLE, "%d %s are under way: try again when one has ended",
                               most, downloads ? "downloads" : "requests");
}

static status start(struct job *job, struct evhttp_request *request)
{
    struct exchange *exchange = &job->exchange;

    TRY(guard_check(&job->server->guard, request, &exchange->route));
    job->route = route_find(exchange->route);
    if (job->route->changes != (evhttp_request_get_command(request) == EVHTTP_REQ_POST)) {
        const char *allowed = job->route->changes ? "POST" : "GET, HEAD";
        buffer_print(&exchange->fields, "Allow: %s\r\n", allowed);
        error_set("that takes only %s", allowed);
        answer_refusal(exchange, HTTP_BADMETHOD);
        return INVALID;
    }
    TRY(exchange_parse(exchange, evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request))));
    TRY(check_room(job->server, job->route->downloads));
    exchange->patience = job->route->downloads ? PATIENCE_WITH_DOWNLOADS : PATIENCE;
    return thread_start(&job->thread, job_main, job);
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct server *server = argument;
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    struct bufferevent *stream = evhttp_connection_get_bufferevent(connection);
    struct job *job = malloc(sizeof *job);

    if (!job) {
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    bufferevent_disable(stream, EV_READ | EV_WRITE);
    lobby_leave(&server->lobby, stream);
    *job = (struct job){{server->session, server->viewers, bufferevent_getfd(stream),
                         .head_only = evhttp_request_get_command(request) == EVHTTP_REQ_HEAD,
                         .headers = evhttp_request_get_input_headers(request)},
                        server,
                        connection,
                        .done.run = on_done};
    TAILQ_INIT(&job->exchange.query);
    LIST_INSERT_HEAD(&server->jobs, job, link);

    status result = start(job, request);
    job->running = result == OK;
    if (!job->running) {
        job->exchange.patience = 0; /* the loop waits for nobody */
        answer_failure(&job->exchange, result);
        loop_post(&server->loop, &job->done);
    }
}

static void on_signal(evutil_socket_t number, short what, void *loop)
{
    (void)number, (void)what;
    loop_stop(loop);
}

static status listen_on(struct server *server, uint16_t port)
{
    AUTO(close_descriptor) int fd = -1;

    TRY(net_listen_locally(&port, &fd));
    TRY(guard_init(&server->guard, port));
    TRY(text_format(server->address, sizeof server->address, "http://127.0.0.1:%u%s",
                    server->guard.port, server->guard.prefix));
    return lobby_open(&server->lobby, &server->loop, server->http, &fd);
}

status server_open(struct sheaf *session, uint16_t port, struct server **address)
{
    struct server *server = *address = calloc(1, sizeof *server);

    if (!server)
        return fail_memory();
    server->session = session;
    TRY(viewers_open(session, &server->viewers));
    TRY(loop_open(&server->loop));
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        server->signals[i] =
            evsignal_new(server->loop.base, stop_signals[i], on_signal, &server->loop);
        if (!server->signals[i] || event_add(server->signals[i], NULL) != 0)
            return fail(FAILED, "cannot catch signals: %m");
    }
    server->http = evhttp_new(server->loop.base);
    if (!server->http)
        return fail_memory();
    evhttp_set_allowed_methods(server->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST);
    evhttp_set_gencb(server->http, on_request, server);
    return listen_on(server, port);
}

const char *server_address(const struct server *server)
{
    return server->address;
}

status server_run(struct server *server)
{
    return loop_run(&server->loop);
}

static void end_jobs(struct server *server)
{
    struct job *job;

    sheaf_interrupt(server->session);
    LIST_FOREACH (job, &server->jobs, link)
        shutdown(job->exchange.fd, SHUT_RDWR);
    LIST_FOREACH (job, &server->jobs, link) {
        if (job->running)
            pthread_join(job->thread, NULL);
        job->running = false;
    }
}

void server_close(struct server **address)
{
    struct server *server = TAKE(*address);

    if (!server)
        return;
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        if (server->signals[i]) /* first, so that a second signal ends the process at once */
            event_free(server->signals[i]);
    }
    end_jobs(server);
    lobby_close(&server->lobby);
    if (server->http)
        evhttp_free(TAKE(server->http));
    loop_close(&server->loop); /* which frees the jobs */
    viewers_close(&server->viewers);
    free(server);
}
