/* Blocking calls over a channel, for control messages. */
#pragma once

#include "common/format/message.h"
#include "common/system/net.h"
#include "security/channel/channel.h"

/* Connects and shakes hands. */
MUST_USE status exchange_dial(struct endpoint *endpoint, const char *address, const char *protocol,
                              const struct pin *pin, struct patience patience,
                              struct channel **channel);
MUST_USE status exchange_handshake(struct channel *channel, struct patience patience);
MUST_USE status exchange_flush(struct channel *channel, struct patience patience);
MUST_USE status exchange_receive_frame(struct channel *channel, size_t most,
                                       struct patience patience, struct span *frame);

MUST_USE status exchange_send(struct channel *channel, const json_t *message,
                              struct patience patience);
MUST_USE status exchange_receive(struct channel *channel, size_t most, struct patience patience,
                                 json_t **message);

/* Sends a request and takes its reply. A failure is the channel's: see reply_status(). */
MUST_USE status exchange_call(struct channel *channel, const char *op, json_t *request,
                              struct patience patience, json_t **reply);

/* The verdict that a reply carries. */
MUST_USE status reply_status(const json_t *reply);
/* The reply that carries this thread's latest failure, or NULL. */
json_t *reply_of_failure(status code);
