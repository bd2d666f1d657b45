/*
 * Bodies as paced datagrams. They go only to an address that has given back a challenge which was
 * sent there, so nobody can aim a server at somebody else.
 */
#include "daemons/disk/serve/connection.h"

#include "common/system/clock.h"
#include "common/system/file.h"
#include "security/channel/datagram.h"

#include <errno.h>

enum {
    RATE_LEAST = 100000,
    RATE_MOST = 125000000,
    BURST_TIME = 2, /* of sending that may be made up for at once */
    PIECES_A_READ = 32,
    GREETINGS_A_TURN = 16,
};

struct beam {
    struct datagram_keys keys;
    struct secret salt;      /* of its challenges */
    struct net_address peer; /* of length 0 until one is proved */
    uint64_t rate;
    uint64_t next_greeting; /* an earlier one is a replay, perhaps from another address */
    int64_t paid_at;        /* in microseconds */
    struct event timer;
    struct job *job;
    uint32_t sent;
};

static void on_timer(evutil_socket_t fd, short what, void *connection)
{
    (void)fd, (void)what;
    beam_serve(connection);
}

status beam_open(struct connection *connection)
{
    if (connection->server->datagrams < 0)
        return fail(UNAVAILABLE, "this server sends no datagrams: its UDP port is in use");

    AUTO(free_pointer) struct beam *beam = calloc(1, sizeof *beam);
    if (!beam)
        return fail_memory();
    TRY(datagram_keys_derive(connection->channel, true, &beam->keys));
    random_fill(&beam->salt, sizeof beam->salt);
    event_assign(&beam->timer, connection->server->loop.base, -1, 0, on_timer, connection);
    connection->beam = TAKE(beam);
    return OK;
}

void beam_close(struct connection *connection)
{
    struct beam *beam = TAKE(connection->beam);

    if (!beam)
        return;
    event_del(&beam->timer);
    job_free(beam->job);
    WIPE(*beam);
    free(beam);
}

/* A packet that the kernel will not take is as lost as any other, unless it only has no room. */
static bool send_to(const struct connection *connection, const struct datagram *datagram,
                    const struct net_address *to)
{
    uint8_t packet[DATAGRAM_MAX];
    size_t length;

    return datagram_seal(&connection->beam->keys, datagram, packet, &length) != OK ||
           sendto(connection->server->datagrams, packet, length, 0,
                  (const struct sockaddr *)&to->storage, to->length) >= 0 ||
           errno != EAGAIN;
}

/* Returns whether to go on at once. */
static bool send_some(struct connection *connection, int64_t now)
{
    struct beam *beam = connection->beam;
    struct job *job = beam->job;
    uint8_t bytes[PIECES_A_READ * DATAGRAM_PIECE];
    size_t length = MIN(sizeof bytes, job->request.length - beam->sent);
    size_t got;

    if (file_read_at(job->shard->fd, bytes, length,
                     SHARD_HEADER_SIZE + (off_t)job->request.offset + beam->sent, &got) != OK ||
        got < length) {
        job_conclude(job, fail(DAMAGED, "the shard is cut short"));
        return true;
    }
    for (size_t at = 0; at < length; at += DATAGRAM_PIECE) {
        struct span piece = {bytes + at, MIN(length - at, (size_t)DATAGRAM_PIECE)};
        struct datagram datagram = {false, job->request.id, beam->sent,
                                    beam->sent + piece.length == job->request.length, piece};
        if (beam->paid_at > now || !send_to(connection, &datagram, &beam->peer))
            return false;
        beam->sent += (uint32_t)piece.length;
        beam->paid_at += (int64_t)divide_up(piece.length * 1000000, beam->rate);
    }
    return true;
}

static bool take_next(struct connection *connection)
{
    struct beam *beam = connection->beam;
    struct job *job = list_next(connection);

    if (!job || !job->request.by_datagram)
        return false;
    list_remove(job);
    job_judge(job, gate_recheck(job->pass, &job->request));
    job_note(job, SEND_BEGAN);
    beam->job = job;
    beam->sent = 0;
    return true;
}

void beam_serve(struct connection *connection)
{
    struct beam *beam = connection->beam;
    int64_t now = clock_steady() * 1000;

    if (!beam || beam->peer.length == 0)
        return;
    beam->paid_at = MAX(beam->paid_at, now - (int64_t)BURST_TIME * 1000);
    while (beam->job || take_next(connection)) {
        if (beam->job->code != OK || beam->sent == beam->job->request.length) {
            job_note(beam->job, SEND_ENDED);
            job_reply(TAKE(beam->job));
        } else if (beam->paid_at > now || !send_some(connection, now)) {
            ignore(timer_set(&beam->timer, 1)); /* the client's next greeting tries again */
            return;
        }
    }
}

/* The challenge is no longer than the greeting that it answers. */
static void answer(struct connection *connection, const struct datagram *greeting,
                   const struct net_address *from)
{
    struct beam *beam = connection->beam;
    struct datagram reply = {.is_greeting = true};
    struct secret derived;

    if (greeting->number < beam->next_greeting)
        return;
    beam->next_greeting = greeting->number + 1;
    secret_derive(&derived, &beam->salt, "sheaf datagram challenge",
                  (struct span){(const uint8_t *)&from->storage, from->length});
    memcpy(&reply.challenge, &derived, sizeof reply.challenge);
    if (!secret_equal(&reply.challenge, &greeting->challenge, sizeof reply.challenge)) {
        send_to(connection, &reply, from);
        return;
    }
    beam->peer = *from;
    beam->rate = MIN(MAX(greeting->rate, (uint64_t)RATE_LEAST), (uint64_t)RATE_MOST);
    beam_serve(connection);
}

void beams_greet(struct server *server)
{
    for (unsigned i = 0; i < GREETINGS_A_TURN; i++) {
        struct net_address from = {.length = sizeof from.storage};
        struct connection *connection;
        struct datagram greeting;
        uint8_t packet[DATAGRAM_MAX];

        ssize_t length = recvfrom(server->datagrams, packet, sizeof packet, 0,
                                  (struct sockaddr *)&from.storage, &from.length);
        if (length < 0)
            return;
        uint32_t source = datagram_source((struct span){packet, (size_t)length});
        TAILQ_FOREACH (connection, &server->connections, next) {
            if (connection->beam && connection->beam->keys.source == source)
                break;
        }
        if (connection &&
            datagram_open(&connection->beam->keys, packet, (size_t)length, &greeting) == OK &&
            greeting.is_greeting)
            answer(connection, &greeting, &from);
    }
}
