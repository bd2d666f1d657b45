/* One connection's thread: the handshake, then requests and replies in turn. */
#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/transfer/lease.h"
#include "security/channel/exchange.h"

enum {
    LOGIN_WITHIN = 10 * SECOND,
    SEND_WITHIN = MINUTE,
    HEARTBEAT_WITHIN = MINUTE,
    USER_SILENCE = 60 * MINUTE, /* a client with leases is never silent, unless it is stopped */
};

static status send_trailer(struct session *session, struct patience patience)
{
    AUTO(buffer_free) struct buffer trailer = session->trailer;
    struct reader in = {buffer_span(&trailer)};

    session->trailer = (struct buffer){0};
    while (in.rest.length > 0) {
        TRY(channel_queue_frame(session->channel, reader_sized(&in)));
        TRY(exchange_flush(session->channel, patience));
    }
    return OK;
}

static status serve(struct session *session)
{
    int stop_fd = session->manager->stop_fd;
    struct patience login = {clock_steady() + LOGIN_WITHIN, stop_fd};

    TRY(exchange_handshake(session->channel, login));
    for (;;) {
        json_auto_t *request = NULL;
        bool stranger = session->role == ROLE_STRANGER;
        int64_t silence = session->role == ROLE_DISK ? HEARTBEAT_WITHIN : USER_SILENCE;
        if (session->role == ROLE_USER) /* so that the client logs in again, with a new ticket */
            silence = MIN(silence, session->until - clock_wall());
        struct patience next = {clock_steady() + silence, stop_fd};
        if (stranger && clock_steady() > login.deadline) /* it may never have made us wait */
            return fail(UNAVAILABLE, "timed out");

        TRY(exchange_receive(session->channel, stranger ? LOGIN_MESSAGE_MAX : MESSAGE_MAX,
                             stranger ? login : next, &request));
        json_auto_t *reply = dispatch(session, request);
        if (!reply)
            return fail_memory();
        next.deadline = clock_steady() + SEND_WITHIN;
        TRY(exchange_send(session->channel, reply, stranger ? login : next));
        TRY(send_trailer(session, next));
        if (session->dismissed)
            return reply_status(reply);
        if (session->role == ROLE_STRANGER && reply_status(reply) != OK)
            return DENIED; /* one attempt for each handshake */
        if (net_wait(-1, 0, (struct patience){0, stop_fd}) == INTERRUPTED)
            return INTERRUPTED;
    }
}

void *session_main(void *argument)
{
    struct session *session = argument;
    struct manager *manager = session->manager;

    status result = serve(session);
    if (result != UNAVAILABLE && result != INTERRUPTED)
        log_limited("dropped %s: %s", net_host_text(&session->peer).text, error_text());

    LOCKED(&manager->lock);
    session->ended = true;
    if (session->role == ROLE_STRANGER)
        manager->stranger_count--;
    else if (session->role == ROLE_DISK)
        presence_leave(manager, &session->presence);
    else if (manager->seat.joined &&
             call_run(&(struct call){manager, .session = session}, LAZY, leases_detach) != OK)
        log_limited("cannot release the leases of %s: %s", session->principal, error_text());
    channel_free(&session->channel);
    agreement_free(&session->presence.agreement);
    free(TAKE(session->presence.tenants));
    kerberos_login_free(&session->kerberos);
    signer_free(&session->next_signer);
    buffer_free(&session->chain);
    buffer_free(&session->trailer);
    free(TAKE(session->grant));
    pthread_cond_broadcast(&manager->changed);
    return NULL;
}
