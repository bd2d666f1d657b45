/* TCP sockets by "HOST:PORT" or "[IPV6]:PORT". Every socket is non-blocking. */
#pragma once

#include "common/base/error.h"

#include <sys/socket.h>

enum { ADDRESS_SIZE = 272 };

struct net_address {
    struct sockaddr_storage storage;
    socklen_t length;
};

/* The form only. */
MUST_USE status net_check(const char *text);
/* The first address of the host. May wait for DNS. */
MUST_USE status net_resolve(const char *text, struct net_address *address);

/* A numeric address without a port. Never waits. */
MUST_USE status net_parse_host(const char *text, struct net_address *address);

struct address_text {
    char text[64];
};
/* Without the port. */
struct address_text net_host_text(const struct net_address *address);

MUST_USE status net_listen(const char *text, int *fd);
/* On 127.0.0.1. A port of 0 becomes a free one. */
MUST_USE status net_listen_locally(uint16_t *port, int *fd);
/* `*fd` is -1 if nobody is waiting. */
MUST_USE status net_accept(int listener, int *fd, struct net_address *peer);
/* Only starts to connect: a refusal may show on first use. */
MUST_USE status net_connect(const struct net_address *address, int *fd);

/* A UDP socket: bound to `address` for a server, and free for a client of it. */
MUST_USE status net_datagrams(const struct net_address *address, bool serve, int *fd);
/* From now on the socket takes little more than it can send at once, so the rest can be reordered.
 */
void net_keep_queue_short(int fd);
/* How much of what was sent the peer's host has taken. */
uint64_t net_bytes_acknowledged(int fd);

/* What ends a blocking call early. */
struct patience {
    int64_t deadline; /* on clock_steady() */
    int interrupt_fd; /* readable means give up; -1 for none */
};

/* Waits for poll `events` on `fd`: UNAVAILABLE at the deadline, or INTERRUPTED. */
MUST_USE status net_wait(int fd, short events, struct patience patience);

/* The least that TCP has seen, in whole milliseconds. */
int64_t net_round_trip(int fd);
/* Below a millisecond of round trip, BBR's pacing costs more than it gives, and is turned off. */
void net_expect_bulk(int fd);

struct net_state {
    uint32_t round_trip;      /* of late, in microseconds */
    uint32_t retransmissions; /* by this end, so far */
};
struct net_state net_state(int fd);
