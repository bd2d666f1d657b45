/* A link's datagrams: proving our address, and piecing bodies together. Nothing is asked for twice.
 */
#include "libclient/engine/link_private.h"

#include "common/system/clock.h"
#include "common/system/file.h"
#include "security/channel/datagram.h"

enum { GREET_AFTER = 30, CHALLENGE_WITHIN = 3 * SECOND, PACKETS_A_TURN = 1024 };

struct antenna {
    int fd;
    struct event readable;
    struct datagram_keys keys;
    struct id challenge;
    bool challenged;
    int64_t opened_at, greet_at;
};

/* One that is lost is sent again at a later tick. */
static void greet(struct link *link)
{
    struct antenna *antenna = link->wire.antenna;
    struct datagram greeting = {true, .rate = link->worker->engine->datagram_rate,
                                .challenge = antenna->challenge};
    uint8_t packet[DATAGRAM_MAX];
    size_t length;

    if (datagram_seal(&antenna->keys, &greeting, packet, &length) == OK)
        ignore(sendto(antenna->fd, packet, length, 0,
                      (const struct sockaddr *)&link->address.storage, link->address.length));
}

static struct request *find_read(struct link *link, const struct datagram *piece)
{
    struct request *request;

    TAILQ_FOREACH (request, &link->lists[REQUEST_SENT], next) {
        if (request->message.id == piece->request)
            break;
    }
    if (!request || !request->done || !request->message.by_datagram ||
        piece->offset >= request->message.length || piece->offset % DATAGRAM_PIECE != 0 ||
        piece->bytes.length !=
            MIN(request->message.length - piece->offset, (uint32_t)DATAGRAM_PIECE))
        return NULL;
    return request;
}

/* Without memory the piece is lost, like any other. */
static void take_piece(struct link *link, struct request *request, const struct datagram *piece)
{
    uint32_t length = request->message.length;
    uint32_t number = piece->offset / DATAGRAM_PIECE;

    if (!request->pieces_seen)
        request->pieces_seen = calloc(length / DATAGRAM_PIECE / 8 + 1, 1);
    if (!request->pieces_seen || (request->pieces_seen[number / 8] >> number % 8 & 1) ||
        (!request->chunk &&
         chunk_new(&link->worker->engine->pool, MAX(request->room, length), &request->chunk) != OK))
        return;
    request->pieces_seen[number / 8] |= (uint8_t)(1U << number % 8);
    request->body = request->chunk->data;
    memcpy(request->body + piece->offset, piece->bytes.data, piece->bytes.length);
    request->bytes_seen += (uint32_t)piece->bytes.length;
    if (request->bytes_seen < length)
        return;

    /* It does not wait for its reply, which a lost TCP segment may hold up. */
    trace_stage(request->lifeline, STAGE_RECEIVED);
    TAKE(request->done)(request, OK);
    request->owner = NULL;
}

void antenna_receive(struct link *link)
{
    struct antenna *antenna = link->wire.antenna;

    for (unsigned i = 0; i < PACKETS_A_TURN; i++) {
        uint8_t packet[DATAGRAM_MAX];
        struct datagram datagram;
        ssize_t length = recv(antenna->fd, packet, sizeof packet, 0);

        if (length < 0)
            return;
        if (datagram_open(&antenna->keys, packet, (size_t)length, &datagram) != OK)
            continue;
        if (datagram.is_greeting && !SAME(datagram.challenge, antenna->challenge)) {
            antenna->challenge = datagram.challenge;
            antenna->challenged = true;
            greet(link);
        }
        struct request *request = datagram.is_greeting ? NULL : find_read(link, &datagram);
        if (!request)
            continue;
        link->waiting_since = clock_steady();
        antenna->greet_at = link->waiting_since + GREET_AFTER;
        take_piece(link, request, &datagram);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *link)
{
    (void)fd, (void)what;
    antenna_receive(link);
}

status antenna_open(struct link *link)
{
    struct antenna *antenna = link->wire.antenna = malloc(sizeof *antenna);

    if (!antenna)
        return fail_memory();
    *antenna = (struct antenna){-1, .opened_at = clock_steady()};
    TRY(datagram_keys_derive(link->wire.channel, false, &antenna->keys));
    TRY(net_datagrams(&link->address, false, &antenna->fd));
    event_assign(&antenna->readable, link->worker->loop.base, antenna->fd, EV_READ | EV_PERSIST,
                 on_readable, link);
    return event_add(&antenna->readable, NULL) == 0 ? OK
                                                    : fail(FAILED, "cannot watch a socket: %m");
}

void antenna_close(struct link *link)
{
    struct antenna *antenna = TAKE(link->wire.antenna);

    if (!antenna)
        return;
    if (antenna->fd >= 0)
        event_del(&antenna->readable);
    close_descriptor(&antenna->fd);
    WIPE(*antenna);
    free(antenna);
}

/* Returns whether it ended one, whose callback may have changed the list. */
static bool end_one_missing(struct link *link, int64_t now)
{
    struct request *request;

    TAILQ_FOREACH (request, &link->lists[REQUEST_SENT], next) {
        if (request->missing_at == 0 || now < request->missing_at)
            continue;
        request->dropped = true;
        request_end(request, fail(NOT_FOUND, "%s: a datagram was lost", link->name));
        return true;
    }
    return false;
}

/* Silence may mean that a router has given us another address, so we greet again. */
status antenna_tend(struct link *link, int64_t now)
{
    struct antenna *antenna = link->wire.antenna;

    if (!antenna)
        return OK;
    antenna_receive(link);
    while (end_one_missing(link, now)) {
    }
    if (TAILQ_EMPTY(&link->lists[REQUEST_SENT])) {
        link->waiting_since = 0;
        antenna->opened_at = now;
        return OK;
    }
    if (!antenna->challenged && now - antenna->opened_at > CHALLENGE_WITHIN)
        return fail(UNAVAILABLE, "its datagrams do not get through: is UDP blocked?");
    if (now >= antenna->greet_at) {
        antenna->greet_at = now + (antenna->challenged ? GREET_AFTER : 0);
        greet(link);
    }
    return OK;
}
