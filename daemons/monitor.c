/* GET /metrics and GET /health, for callers who prove nothing and so are given little. */
#include "daemons/monitor.h"

#include "common/base/text.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/loop.h"
#include "common/system/net.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <math.h>

enum { VISITS_MAX = 64, VISIT_TIME = 10 * SECOND, HEADERS_MAX = 8 << 10, ACCEPT_PAUSE = 2 };

/* evhttp 2.1 limits neither the number of its connections nor their whole time, so this does. */
struct visit {
    struct bufferevent *stream; /* a reference of our own, which keeps its socket open */
    struct event overdue;
};

struct monitor {
    struct loop loop;
    struct evhttp *http;
    struct evconnlistener *listener; /* belongs to `http` */
    struct event resume;
    struct visit visits[VISITS_MAX];
    size_t visit_count;

    struct probes probes;
    void *daemon;
    int64_t started; /* on clock_wall(), or 0 while there is no thread */
    pthread_t thread;
    struct task stop;
};

static void put_text(struct metrics *metrics, const char *text)
{
    buffer_put(&metrics->text, span_of_text(text));
}

void metric_begin(struct metrics *metrics, const char *name, const char *help)
{
    const char *suffix = strrchr(name, '_');
    const char *type = suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge";
    char lines[512];

    metrics->name = name;
    metrics->text.failed |= text_format(lines, sizeof lines, "# HELP %s %s\n# TYPE %s %s\n", name,
                                        help, name, type) != OK;
    put_text(metrics, lines);
}

void metric_sample(struct metrics *metrics, const char *label, const char *value, double number)
{
    char text[64];

    put_text(metrics, metrics->name);
    if (label) {
        put_text(metrics, "{");
        put_text(metrics, label);
        put_text(metrics, "=\"");
        for (const char *at = value; *at; at++) {
            if (strchr("\\\"\n", *at))
                put_text(metrics, "\\");
            buffer_put_u8(&metrics->text, *at == '\n' ? 'n' : (uint8_t)*at);
        }
        put_text(metrics, "\"}");
    }
    metrics->text.failed |= text_format(text, sizeof text, " %.15g\n", number) != OK;
    put_text(metrics, isinf(number) ? " +Inf\n" : text);
}

void metric_put(struct metrics *metrics, const char *name, const char *help, double number)
{
    metric_begin(metrics, name, help);
    metric_sample(metrics, NULL, NULL, number);
}

void metric_put_outcomes(struct metrics *metrics, const char *name, const char *help,
                         const struct outcomes *outcomes)
{
    static const char *const words[COUNT_OF(outcomes->counts)] = {
        [OK] = "ok",
        [FAILED] = "failed",
        [INVALID] = "invalid",
        [NOT_FOUND] = "not_found",
        [DENIED] = "denied",
        [OVER_LIMIT] = "over_limit",
        [UNAVAILABLE] = "unavailable",
        [DAMAGED] = "damaged",
        [CONFLICT] = "conflict",
    };

    metric_begin(metrics, name, help);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        metric_sample(metrics, "result", words[i], (double)outcomes->counts[i]);
}

static void answer(struct evhttp_request *request, int code, struct span body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);

    /* evhttp would send the body of a HEAD too. */
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
        body.length = 0;
    if (evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8") ||
        evhttp_add_header(headers, "Connection", "close") ||
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.length))
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
    else
        evhttp_send_reply(request, code, NULL, NULL);
}

static void answer_failure(struct evhttp_request *request, int code)
{
    char line[ERROR_TEXT_SIZE];
    size_t length = strlen(text_escape(line, sizeof line, error_text()));

    line[length] = '\n';
    answer(request, code, (struct span){(const uint8_t *)line, length + 1});
}

static status measure(struct monitor *monitor, struct metrics *metrics)
{
    metric_begin(metrics, "sheaf_build_info", "The version of this daemon.");
    metric_sample(metrics, "version", PACKAGE_VERSION, 1);
    metric_put(metrics, "sheaf_start_time_seconds", "When this daemon started, since 1970.",
               (double)monitor->started / SECOND);
    metric_put(metrics, "sheaf_healthy", "Whether this daemon passes its health check.",
               monitor->probes.check(monitor->daemon) == OK);
    TRY(monitor->probes.measure(monitor->daemon, metrics));
    return buffer_status(&metrics->text);
}

static void on_metrics(struct evhttp_request *request, void *monitor)
{
    struct metrics metrics = {0};

    if (measure(monitor, &metrics) == OK)
        answer(request, HTTP_OK, buffer_span(&metrics.text));
    else
        answer_failure(request, HTTP_SERVUNAVAIL);
    buffer_free(&metrics.text);
}

static void on_health(struct evhttp_request *request, void *argument)
{
    struct monitor *monitor = argument;

    if (monitor->probes.check(monitor->daemon) == OK)
        answer(request, HTTP_OK, span_of_text("ok\n"));
    else
        answer_failure(request, HTTP_SERVUNAVAIL);
}

static void on_other(struct evhttp_request *request, void *argument)
{
    (void)argument;
    answer(request, HTTP_NOTFOUND, span_of_text("there are only /metrics and /health\n"));
}

/* If evhttp still has the connection, it finds it broken and lets go too. */
static void visit_end(struct visit *visit)
{
    if (!visit->stream)
        return;
    event_del(&visit->overdue);
    shutdown(bufferevent_getfd(visit->stream), SHUT_RDWR);
    bufferevent_decref(TAKE(visit->stream));
}

static void on_overdue(evutil_socket_t fd, short what, void *visit)
{
    (void)fd, (void)what;
    visit_end(visit);
}

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct monitor *monitor = argument;

    (void)fd, (void)what;
    if (evconnlistener_enable(monitor->listener) != 0 && timer_set(&monitor->resume, SECOND) != OK)
        log_event("no longer serving metrics: %s", error_text());
}

/* The oldest goes, so that idle callers cannot keep a health check out. */
static struct bufferevent *on_visit(struct event_base *base, void *argument)
{
    struct monitor *monitor = argument;
    struct visit *visit = &monitor->visits[monitor->visit_count++ % VISITS_MAX];

    visit_end(visit);
    /* The pause lets the loop close what has ended, and bounds the work that a flood can cause. */
    if (timer_set(&monitor->resume, ACCEPT_PAUSE) == OK)
        evconnlistener_disable(monitor->listener);
    visit->stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (!visit->stream)
        return NULL;
    bufferevent_incref(visit->stream);
    bufferevent_setwatermark(visit->stream, EV_READ, 0, 2 * HEADERS_MAX);
    ignore(timer_set(&visit->overdue, VISIT_TIME)); /* evhttp's own timeout remains */
    return visit->stream;
}

static void on_accept_failure(struct evconnlistener *listener, void *argument)
{
    (void)listener, (void)argument;
    log_limited("cannot accept a connection for metrics: %m");
    clock_sleep(100); /* most likely out of descriptors */
}

static status serve_on(struct monitor *monitor, const char *address)
{
    AUTO(close_descriptor) int fd = -1;

    TRY(net_listen(address, &fd));
    TRY(loop_open(&monitor->loop));
    struct event_base *base = monitor->loop.base;
    struct evhttp *http = monitor->http = evhttp_new(base);
    if (!http || evhttp_set_cb(http, "/metrics", on_metrics, monitor) != 0 ||
        evhttp_set_cb(http, "/health", on_health, monitor) != 0)
        return fail_memory();
    evhttp_set_gencb(http, on_other, NULL);
    evhttp_set_bevcb(http, on_visit, monitor);
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http, HEADERS_MAX);
    evhttp_set_max_body_size(http, 0);
    evhttp_set_timeout(http, VISIT_TIME / SECOND);
    evtimer_assign(&monitor->resume, base, on_resume, monitor);
    for (size_t i = 0; i < VISITS_MAX; i++)
        evtimer_assign(&monitor->visits[i].overdue, base, on_overdue, &monitor->visits[i]);

    struct evhttp_bound_socket *bound = evhttp_accept_socket_with_handle(http, fd);
    if (!bound)
        return fail(FAILED, "cannot serve metrics on %s: %m", address);
    fd = -1;
    monitor->listener = evhttp_bound_socket_get_listener(bound);
    evconnlistener_set_error_cb(monitor->listener, on_accept_failure);
    return OK;
}

status monitor_open(const char *address, struct monitor **monitor)
{
    if (!*address)
        return OK;
    AUTO(monitor_close) struct monitor *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    TRY(serve_on(made, address));
    *monitor = TAKE(made);
    return OK;
}

static void *monitor_main(void *argument)
{
    struct monitor *monitor = argument;

    if (loop_run(&monitor->loop) != OK)
        log_event("no longer serving metrics: %s", error_text());
    return NULL;
}

status monitor_start(struct monitor *monitor, struct probes probes, void *daemon)
{
    if (!monitor)
        return OK;
    monitor->probes = probes;
    monitor->daemon = daemon;
    monitor->started = clock_wall();
    status result = thread_start(&monitor->thread, monitor_main, monitor);
    if (result != OK)
        monitor->started = 0;
    return result;
}

static void on_stop(struct task *task)
{
    loop_stop(&CONTAINER_OF(task, struct monitor, stop)->loop);
}

void monitor_close(struct monitor **address)
{
    struct monitor *monitor = TAKE(*address);

    if (!monitor)
        return;
    if (monitor->started) {
        monitor->stop.run = on_stop;
        loop_post(&monitor->loop, &monitor->stop);
        pthread_join(monitor->thread, NULL);
        event_del(&monitor->resume);
    }
    for (size_t i = 0; i < VISITS_MAX; i++)
        visit_end(&monitor->visits[i]);
    if (monitor->http)
        evhttp_free(monitor->http);
    loop_close(&monitor->loop);
    free(monitor);
}
