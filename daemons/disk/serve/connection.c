/* Moving requests in and replies out, without ever waiting. */
#include "daemons/disk/serve/connection.h"

#include "common/log/log.h"
#include "common/log/trace.h"
#include "common/system/clock.h"
#include "common/system/file.h"

#include <errno.h>
#include <poll.h>
#include <sys/sendfile.h>
#include <unistd.h>

enum {
    CONNECTIONS_MAX = 4096,
    STRANGERS_MAX = 1024,
    JOBS_MAX = 64,     /* past this a connection's requests wait in its socket */
    STEPS_A_TURN = 16, /* then other connections have theirs */
    BULK = 256 << 10,
    TLS_PIECE = 64 << 10,
    STRANGER_TIME = 10 * SECOND,
    IDLE_TIME = 2 * SECOND,
    SILENT_TIME = 10 * MINUTE,
};

static void connection_free(struct connection *connection)
{
    uploads_abandon(connection, NULL);
    reads_forget(connection);
    for (size_t i = 0; i < DISK_TOKEN_SLOTS; i++)
        pass_release(&connection->slots[i].pass);
    free(connection->cell);
    free(connection);
}

void job_free(struct job *job)
{
    if (!job)
        return;
    job->connection->job_count--;
    list_remove(job);
    scheduler_release(&job->connection->server->scheduler, job);
    pass_release(&job->pass);
    shard_release(&job->shard);
    free(job);
}

void job_note(struct job *job, enum moment moment)
{
    if (job->request.traced && job->moments[moment] == 0)
        job->moments[moment] = clock_nanoseconds();
}

static void connection_close(struct connection *connection)
{
    struct server *server = connection->server;

    TAILQ_REMOVE(connection->known ? &server->connections : &server->strangers, connection, next);
    --*(connection->known ? &server->connection_count : &server->stranger_count);
    /* Before it counts as closed, so that the listed ones join the replies, and go with those. */
    lists_flush(connection);
    beam_close(connection);
    connection->closed = true;
    watch_stop(&connection->watch);
    channel_free(&connection->channel);

    while (!LIST_EMPTY(&connection->waiting))
        job_free(LIST_FIRST(&connection->waiting));
    job_free(TAKE(connection->receiving));
    job_free(TAKE(connection->sending));
    for (struct job *job = STAILQ_FIRST(&connection->replies), *next; job; job = next) {
        next = STAILQ_NEXT(job, next);
        job_free(job);
    }
    if (connection->job_count == 0)
        connection_free(connection);
}

void job_reply(struct job *job)
{
    struct connection *connection = job->connection;

    if (job->moments[WORK_BEGAN] != 0)
        job_note(job, WORK_ENDED);
    scheduler_release(&connection->server->scheduler, job);
    if (connection->writing == job)
        connection->writing = NULL;
    job->ready = job->is_listed && job->code == OK && job->request.priority != PRIORITY_LOW;
    if (!job->ready)
        list_remove(job);
    if (job->flushed) {
        job->code = UNAVAILABLE;
        job->detail_length = 0;
    }
    if (job->pass && (job->flushed || job->request.priority == PRIORITY_LOW))
        gate_refund(job->pass, job->request.length);
    if (!connection->closed) {
        if (!job->ready)
            STAILQ_INSERT_TAIL(&connection->replies, job, next);
        watch_poke(&connection->watch);
        return;
    }
    job_free(job);
    if (connection->job_count == 0)
        connection_free(connection);
}

void connection_recognise(struct connection *connection)
{
    struct server *server = connection->server;

    TAILQ_REMOVE(connection->known ? &server->connections : &server->strangers, connection, next);
    TAILQ_INSERT_TAIL(&server->connections, connection, next);
    server->stranger_count -= !connection->known;
    server->connection_count += !connection->known;
    connection->known = true;
    connection->allowed = clock_steady();
}

static status receive_body(struct connection *connection, bool *moved)
{
    struct job *job = connection->receiving;
    const struct disk_request *request = &job->request;
    size_t before = connection->received;

    job_note(job, ARRIVED);
    if (!connection->cell && !(connection->cell = malloc(DISK_BODY_MAX)))
        return fail_memory();
    TRY(channel_receive_body(connection->channel, request->inside_tls, connection->cell,
                             request->length, &connection->received));
    *moved = connection->received > before;
    if (connection->received < request->length)
        return OK;
    TRY(channel_check_body(connection->channel, (struct span){connection->cell, request->length},
                           request->body_tag));
    request_start(TAKE(connection->receiving));
    return OK;
}

static status receive_request(struct connection *connection, bool *moved)
{
    struct span frame;
    struct disk_request request;

    TRY(channel_receive_frame(connection->channel, DISK_MESSAGE_MAX, &frame, moved));
    if (!*moved)
        return OK;
    TRY(disk_request_decode(frame, &request));
    if (request.op == DISK_TOKEN) {
        request_take_token(connection, &request);
        return OK;
    }
    if (request.op == DISK_FLUSH) {
        lists_flush(connection);
        return OK;
    }
    if (request.op == DISK_ABANDON) {
        uploads_abandon(connection, &request.shard);
        return OK;
    }

    struct job *job = malloc(sizeof *job);
    if (!job)
        return fail_memory();
    *job = (struct job){.connection = connection, .request = request};
    connection->job_count++;
    connection->received = 0;
    if (disk_op_has_body(request.op))
        connection->receiving = job;
    else
        request_start(job);
    return OK;
}

static bool can_receive(const struct connection *connection)
{
    return connection->receiving
               ? !connection->writing
               : connection->job_count < (connection->has_lists ? DISK_LISTED_MAX : JOBS_MAX);
}

static bool has_body(const struct job *job)
{
    return disk_reply_has_body(&job->request) && job->code == OK;
}

static void count_reply(struct tally *tally, const struct job *job)
{
    if (job->request.id == DISK_STILL_WAITING)
        return;
    outcomes_count(&tally->replies, job->code);
    if (job->code == OK && job->request.priority != PRIORITY_LOW)
        *(job->request.op == DISK_READ ? &tally->read_bytes : &tally->written_bytes) +=
            job->request.length;
}

static struct job *next_reply(const struct connection *connection)
{
    struct job *job = STAILQ_FIRST(&connection->replies);

    if (job)
        return job;
    job = list_next(connection);
    return job && !job->request.by_datagram ? job : NULL;
}

static void add_trace(struct connection *connection, const struct job *job,
                      struct disk_reply *reply)
{
    memcpy(reply->moments, job->moments, sizeof reply->moments);
    if (has_body(job) && !disk_reply_has_trailer(&job->request))
        reply->moments[SEND_ENDED] = connection->long_body_ended;
    if (connection->active - connection->counted_at >= TRACE_SAMPLE_EVERY / 2) {
        connection->counted_at = connection->active;
        connection->retransmissions = net_state(channel_fd(connection->channel)).retransmissions;
    }
    reply->retransmissions = connection->retransmissions;
}

static status begin_reply(struct connection *connection)
{
    AUTO(buffer_free) struct buffer frame = {0};
    struct job *job = next_reply(connection);

    if (job->is_listed)
        list_remove(job);
    else
        STAILQ_REMOVE_HEAD(&connection->replies, next);
    connection->sending = job;
    connection->header_sent = false;
    connection->sent = 0;
    /* A reader that stalls must not keep what it asked for before a revocation. */
    if (has_body(job))
        job_judge(job, gate_recheck(job->pass, &job->request));
    count_reply(&connection->server->tally, job);
    job_note(job, SEND_BEGAN);

    struct disk_reply reply = {job->request.id,
                               job->code,
                               job->stale,
                               {job->detail, job->detail_length},
                               job->flushed,
                               job->cached,
                               job->request.traced && job->pass};
    if (reply.traced)
        add_trace(connection, job, &reply);
    disk_reply_encode(&frame, &reply);
    TRY(buffer_status(&frame));
    return channel_queue_frame(connection->channel, buffer_span(&frame));
}

/* The shard's pages are cached by now. With the header gone, a failure can only cut the line. */
static status send_body(struct connection *connection, const struct job *job)
{
    off_t at = SHARD_HEADER_SIZE + (off_t)job->request.offset + (off_t)connection->sent;
    size_t left = job->request.length - connection->sent;
    uint8_t piece[TLS_PIECE];

    ssize_t n = job->request.inside_tls
                    ? pread(job->shard->fd, piece, MIN(left, sizeof piece), at)
                    : sendfile(channel_fd(connection->channel), job->shard->fd, &at, left);
    if (n == 0)
        return fail(DAMAGED, "a shard was cut short while it was sent");
    if (n < 0)
        return errno == EAGAIN || errno == EINTR ? OK : fail(UNAVAILABLE, "%m");
    connection->sent += (size_t)n;
    if (job->request.inside_tls)
        return channel_queue_body(connection->channel, (struct span){piece, (size_t)n});
    return OK;
}

static status end_reply(struct connection *connection)
{
    AUTO(buffer_free) struct buffer frame = {0};
    struct job *job = connection->sending;
    bool owed = job->request.traced && has_body(job) && job->moments[SEND_ENDED] == 0;

    job_note(job, SEND_ENDED);
    if (!owed || !disk_reply_has_trailer(&job->request)) {
        if (owed)
            connection->long_body_ended = job->moments[SEND_ENDED];
        job_free(TAKE(connection->sending));
        return OK;
    }
    buffer_put_u64(&frame, (uint64_t)job->moments[SEND_ENDED]);
    TRY(buffer_status(&frame));
    connection->header_sent = false; /* so that the next step flushes this */
    return channel_queue_frame(connection->channel, buffer_span(&frame));
}

static status send_reply(struct connection *connection, bool *moved)
{
    if (!connection->sending)
        TRY(begin_reply(connection));

    const struct job *job = connection->sending;
    size_t length = has_body(job) ? job->request.length : 0;
    size_t before = connection->sent;

    if (!connection->header_sent || job->request.inside_tls) {
        TRY(channel_flush(connection->channel, before < length));
        if (channel_queued(connection->channel) > 0)
            return OK;
        connection->header_sent = true;
    }
    if (length >= BULK && !connection->has_lists && !connection->has_bulk) {
        connection->has_bulk = true;
        net_expect_bulk(channel_fd(connection->channel));
    }
    if (before < length)
        TRY(send_body(connection, job));
    /* A short sendfile() means that the socket is full. */
    *moved = connection->sent == length || job->request.inside_tls;
    if (connection->sent > before)
        connection->active = clock_steady();
    if (before == length || (connection->sent == length && !job->request.inside_tls))
        return end_reply(connection);
    return OK;
}

static bool has_output(const struct connection *connection)
{
    return connection->sending || next_reply(connection);
}

/* A listed body is not begun before the socket has room, since until then it can be flushed. */
static bool can_send(const struct connection *connection)
{
    struct pollfd socket = {channel_fd(connection->channel), POLLOUT, 0};
    const struct job *next = connection->sending ? NULL : next_reply(connection);

    return connection->sending || (next && (!next->is_listed || poll(&socket, 1, 0) != 0));
}

static status serve(struct connection *connection)
{
    if (!connection->shaken)
        TRY(channel_handshake(connection->channel, &connection->shaken));
    if (!connection->shaken)
        return watch_set(&connection->watch, true, channel_queued(connection->channel) > 0);

    bool moved = true;
    for (unsigned i = 0; moved && i < STEPS_A_TURN && can_receive(connection); i++) {
        TRY(connection->receiving ? receive_body(connection, &moved)
                                  : receive_request(connection, &moved));
        if (moved)
            connection->active = clock_steady();
    }
    beam_serve(connection);
    moved = true;
    for (unsigned i = 0; moved && i < STEPS_A_TURN && can_send(connection); i++) {
        moved = false;
        TRY(send_reply(connection, &moved));
    }
    if (can_receive(connection) && channel_has_input(connection->channel))
        watch_poke(&connection->watch);
    return watch_set(&connection->watch, can_receive(connection), has_output(connection));
}

static void on_ready(evutil_socket_t fd, short what, void *argument)
{
    struct connection *connection = argument;

    (void)fd, (void)what;
    status result = serve(connection);
    if (result == OK)
        return;
    if (result != UNAVAILABLE)
        log_limited("dropped %s: %s", connection->peer.text, error_text());
    connection_close(connection);
}

status connection_open(struct server *server, int fd, const struct net_address *peer)
{
    AUTO(channel_free) struct channel *channel = NULL;

    TRY(channel_new(server->endpoint, fd, DISK_PROTOCOL, NULL, &channel));
    /* The one that has been idle longest goes, so that nobody can keep others out by sitting still.
     */
    if (server->connection_count > CONNECTIONS_MAX)
        connection_close(TAILQ_FIRST(&server->connections));
    if (server->stranger_count >= STRANGERS_MAX)
        connection_close(TAILQ_FIRST(&server->strangers));

    struct connection *connection = calloc(1, sizeof *connection);
    if (!connection)
        return fail_memory();
    connection->server = server;
    connection->peer = net_host_text(peer);
    connection->channel = TAKE(channel);
    connection->allowed = connection->active = clock_steady();
    STAILQ_INIT(&connection->replies);
    for (size_t i = 0; i < COUNT_OF(connection->lists); i++)
        TAILQ_INIT(&connection->lists[i]);
    TAILQ_INSERT_TAIL(&server->strangers, connection, next);
    server->stranger_count++;
    watch_init(&connection->watch, &server->loop, fd, on_ready, connection);
    watch_poke(&connection->watch);
    return OK;
}

/* So that a client can tell a queue from a dead server. */
static void reassure(struct connection *connection, int64_t now)
{
    if (LIST_EMPTY(&connection->waiting) || has_output(connection))
        return;
    connection->allowed = now;
    struct job *job = malloc(sizeof *job);
    if (!job)
        return;
    *job = (struct job){connection, {.id = DISK_STILL_WAITING}};
    connection->job_count++;
    job_reply(job);
}

static void sweep(struct connection_list *list, int64_t now)
{
    for (struct connection *connection = TAILQ_FIRST(list), *next; connection; connection = next) {
        next = TAILQ_NEXT(connection, next);
        if (now - connection->allowed > (connection->known ? SILENT_TIME : STRANGER_TIME)) {
            connection_close(connection);
            continue;
        }
        uploads_sweep(connection, now);
        reassure(connection, now);
        if (connection->job_count == 0 && now - connection->active > IDLE_TIME) {
            reads_forget(connection);
            free(TAKE(connection->cell));
        }
    }
}

void connections_sweep(struct server *server)
{
    sweep(&server->strangers, clock_steady());
    sweep(&server->connections, clock_steady());
}

void connections_close(struct server *server)
{
    sweep(&server->strangers, INT64_MAX);
    sweep(&server->connections, INT64_MAX);
}
