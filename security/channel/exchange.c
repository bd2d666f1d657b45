/* Waiting on a channel until a message is through. */
#include "security/channel/exchange.h"

#include "common/system/clock.h"

#include <errno.h>
#include <poll.h>

/* Also checks the deadline, which a peer that never pauses would otherwise escape. */
static status await_input(struct channel *channel, struct patience patience)
{
    short events = channel_queued(channel) > 0 ? POLLIN | POLLOUT : POLLIN;
    TRY(net_wait(channel_fd(channel), events, patience));
    return clock_steady() > patience.deadline + SECOND ? fail(UNAVAILABLE, "timed out") : OK;
}

status exchange_flush(struct channel *channel, struct patience patience)
{
    for (;;) {
        TRY(channel_flush(channel, false));
        if (channel_queued(channel) == 0)
            return OK;
        TRY(net_wait(channel_fd(channel), POLLOUT, patience));
    }
}

status exchange_handshake(struct channel *channel, struct patience patience)
{
    for (;;) {
        bool done;
        TRY(channel_handshake(channel, &done));
        if (done)
            return exchange_flush(channel, patience);
        TRY(await_input(channel, patience));
    }
}

status exchange_dial(struct endpoint *endpoint, const char *address, const char *protocol,
                     const struct pin *pin, struct patience patience, struct channel **channel)
{
    AUTO(channel_free) struct channel *made = NULL;
    struct net_address resolved;
    int fd;

    TRY(net_resolve(address, &resolved));
    TRY(net_connect(&resolved, &fd));
    TRY(channel_new(endpoint, fd, protocol, pin, &made));
    TRY(exchange_handshake(made, patience));
    *channel = TAKE(made);
    return OK;
}

status exchange_receive_frame(struct channel *channel, size_t most, struct patience patience,
                              struct span *frame)
{
    for (;;) {
        bool done;
        TRY(channel_receive_frame(channel, most, frame, &done));
        if (done)
            return OK;
        TRY(channel_flush(channel, false));
        TRY(await_input(channel, patience));
    }
}

status exchange_send(struct channel *channel, const json_t *message, struct patience patience)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    TRY(message_encode(message, &bytes));
    TRY(channel_queue_frame(channel, buffer_span(&bytes)));
    return exchange_flush(channel, patience);
}

status exchange_receive(struct channel *channel, size_t most, struct patience patience,
                        json_t **message)
{
    struct span frame;
    TRY(exchange_receive_frame(channel, most, patience, &frame));
    return message_decode(frame, message);
}

status exchange_call(struct channel *channel, const char *op, json_t *request,
                     struct patience patience, json_t **reply)
{
    TRY(MESSAGE_PUT(request, {"op", VAL(op)}));
    TRY(exchange_send(channel, request, patience));
    return exchange_receive(channel, MESSAGE_MAX, patience, reply);
}

/* They travel by name, since their numbers differ between machines. */
static const struct {
    int number;
    const char *name;
} causes[] = {{EDQUOT, "EDQUOT"},   {EEXIST, "EEXIST"},       {EISDIR, "EISDIR"},
              {ENOTDIR, "ENOTDIR"}, {ENOTEMPTY, "ENOTEMPTY"}, {ENAMETOOLONG, "ENAMETOOLONG"},
              {EPERM, "EPERM"},     {ENOLCK, "ENOLCK"},       {ESTALE, "ESTALE"}};

static int cause_of(const json_t *reply)
{
    const char *name = json_string_value(json_object_get(reply, "cause"));

    for (size_t i = 0; name && i < COUNT_OF(causes); i++) {
        if (strcmp(name, causes[i].name) == 0)
            return causes[i].number;
    }
    return 0;
}

status reply_status(const json_t *reply)
{
    uint8_t code = OK;
    char text[ERROR_TEXT_SIZE] = "";

    if (MESSAGE_GET(reply, {"error", INTO(code), OPTIONAL}, {"why", INTO_PATH(text), OPTIONAL}) !=
        OK)
        return fail(FAILED, "the manager sent a malformed refusal");
    return code == OK ? OK : fail_as(code <= CONFLICT ? code : FAILED, cause_of(reply), "%s", text);
}

json_t *reply_of_failure(status code)
{
    json_auto_t *reply = json_object();
    /* As bytes, since the sentence may quote a path. */
    if (MESSAGE_PUT(reply, {"error", VAL(code)}, {"why", VAL_PATH(error_text())}) != OK)
        return NULL;
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        if (causes[i].number == error_cause() &&
            MESSAGE_PUT(reply, {"cause", VAL(causes[i].name)}) != OK)
            return NULL;
    }
    return TAKE(reply);
}
