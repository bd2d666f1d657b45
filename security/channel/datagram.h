/* RTP packets beside a channel, sealed under a key that only its two ends have. */
#pragma once

#include "security/channel/channel.h"
#include "security/keys/secret.h"

enum {
    DATAGRAM_PIECE = 1200, /* of a body: the packet then fits the least MTU of a usual path */
    DATAGRAM_HEAD = 12 + 8 + 8,
    DATAGRAM_MAX = DATAGRAM_HEAD + DATAGRAM_PIECE + 16,
};

/* One end's. It belongs to one thread at a time. */
struct datagram_keys {
    struct secret key;
    uint32_t source; /* RTP's name for the stream */
    bool at_server;
    uint64_t sent;
};

/* Either part of a read's body, or one step of proving an address. */
struct datagram {
    bool is_greeting;
    uint32_t request, offset;
    bool last;
    struct span bytes;
    uint64_t rate;       /* from a client: bytes a second */
    struct id challenge; /* from a server, and back; zeros at first */
    uint64_t number;     /* set by opening */
};

MUST_USE status datagram_keys_derive(struct channel *channel, bool at_server,
                                     struct datagram_keys *keys);

MUST_USE status datagram_seal(struct datagram_keys *keys, const struct datagram *datagram,
                              uint8_t packet[DATAGRAM_MAX], size_t *length);
/* Unauthenticated: it only says whose keys to try. */
uint32_t datagram_source(struct span packet);
/* In place; `datagram` borrows from the packet. DAMAGED unless the other end sealed it. */
MUST_USE status datagram_open(const struct datagram_keys *keys, uint8_t *packet, size_t length,
                              struct datagram *datagram);
