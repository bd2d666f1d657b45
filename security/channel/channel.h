/*
 * A TLS 1.3 connection that carries length-prefixed frames and, between its records, bodies that
 * are ciphertext already. No call blocks: each does what it can now and says whether it is done.
 * A channel belongs to one thread at a time, and after a failure it can only be freed.
 */
#pragma once

#include "security/channel/endpoint.h"
#include "security/keys/secret.h"

struct channel;

/* A value that only the two ends of this connection share. Logins sign it. */
struct binding {
    uint8_t bytes[32];
};

/* Takes over `fd`, also on failure. A client gives its `pin`, a server NULL. */
MUST_USE status channel_new(struct endpoint *endpoint, int fd, const char *protocol,
                            const struct pin *pin, struct channel **channel);
void channel_free(struct channel **channel);
int channel_fd(const struct channel *channel);

/* DENIED if the peer is not the pinned one. */
MUST_USE status channel_handshake(struct channel *channel, bool *done);

/* After the handshake: the key that the peer proved, and its number if it was certified. */
const struct sign_public *channel_peer(const struct channel *channel);
uint32_t channel_peer_number(const struct channel *channel);
const struct binding *channel_binding(const struct channel *channel);

/* A key of this connection's own, for one more use. */
MUST_USE status channel_export(struct channel *channel, const char *label, struct secret *key);

/* Both encrypt into the channel's own queue, which channel_flush() sends. */
MUST_USE status channel_queue_frame(struct channel *channel, struct span frame);
MUST_USE status channel_queue_body(struct channel *channel, struct span bytes);
size_t channel_queued(const struct channel *channel);
/* `more` says that a body follows at once, so the two can share packets. */
MUST_USE status channel_flush(struct channel *channel, bool more);

/*
 * Sends body bytes outside TLS and advances `*sent`. The queue must have been empty when the body
 * began, and is not to be flushed before it ends.
 */
MUST_USE status channel_send_body(struct channel *channel, struct span body, size_t *sent);

/* A frame lasts until the next is asked for. One above `most` is refused by its length. */
MUST_USE status channel_receive_frame(struct channel *channel, size_t most, struct span *frame,
                                      bool *done);
/* Advances `*got` towards `length`. */
MUST_USE status channel_receive_body(struct channel *channel, bool inside_tls, uint8_t *body,
                                     size_t length, size_t *got);

/* Whether there may be input that polling the socket would not show. */
bool channel_has_input(const struct channel *channel);

/* The client tags every body that it sends, and the server checks each, in the same order. */
MUST_USE status channel_tag_body(struct channel *channel, struct span body, uint8_t tag[16]);
MUST_USE status channel_check_body(struct channel *channel, struct span body,
                                   const uint8_t tag[16]);
