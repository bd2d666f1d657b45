/* Bare connections to the daemons. */
#include "tests/protocol/probe.h"

#include "daemons/manager/core/keyring.h"

#include <poll.h>

void probe_open(struct probe *probe, struct endpoint *holder, const struct plan_server *server)
{
    int fd;

    *probe = (struct probe){0};
    ck_ok(net_connect(&server->address, &fd));
    ck_ok(channel_new(holder, fd, DISK_PROTOCOL, &(struct pin){server->key}, &probe->channel));
    ck_ok(exchange_handshake(probe->channel, soon()));
}

void probe_close(struct probe *probe)
{
    channel_free(&probe->channel);
    buffer_free(&probe->body);
}

void probe_send(struct probe *probe, struct disk_request request)
{
    AUTO(buffer_free) struct buffer frame = {0};

    disk_request_encode(&frame, &request);
    ck_ok(channel_queue_frame(probe->channel, buffer_span(&frame)));
    ck_ok(exchange_flush(probe->channel, soon()));
}

void probe_show(struct probe *probe, struct span token)
{
    probe_send(probe, (struct disk_request){DISK_TOKEN, 0, token});
}

status probe_ask(struct probe *probe, struct disk_request request, uint8_t fill)
{
    int fd = channel_fd(probe->channel);
    struct disk_reply reply;
    struct span frame;

    buffer_reset(&probe->body);
    uint8_t *body = buffer_extend(&probe->body, request.length);
    memset(body, fill, request.length);
    if (disk_op_has_body(request.op))
        ck_ok(channel_tag_body(probe->channel, buffer_span(&probe->body), request.body_tag));
    probe_send(probe, request);
    for (size_t sent = 0; disk_op_has_body(request.op) && sent < request.length;) {
        ck_ok(net_wait(fd, POLLOUT, soon()));
        ck_ok(channel_send_body(probe->channel, buffer_span(&probe->body), &sent));
    }

    ck_ok(exchange_receive_frame(probe->channel, DISK_MESSAGE_MAX, soon(), &frame));
    ck_ok(disk_reply_decode(frame, &reply));
    probe->stale = reply.stale;
    ck_ok(text_format(probe->why, sizeof probe->why, "%.*s", (int)reply.detail.length,
                      reply.detail.data));
    if (reply.code != OK || request.op != DISK_READ) {
        buffer_reset(&probe->body);
        buffer_put(&probe->body, reply.detail);
        return reply.code;
    }
    for (size_t got = 0; got < request.length;) {
        ck_ok(net_wait(fd, POLLIN, soon()));
        ck_ok(channel_receive_body(probe->channel, request.inside_tls, body, request.length, &got));
    }
    return OK;
}

struct disk_request first_block(const struct page *page, struct plan_server **server)
{
    const struct extent *extent = page->objects->extents;
    struct place place = run_place(&extent->run, 0);

    *server = extent->segment->servers[place.lane];
    return (struct disk_request){DISK_READ, .shard = {extent->segment->id, place.lane},
                                 .offset = place.offset, .length = place.length};
}

struct token token_of(const struct plan_server *server)
{
    struct token token;
    ck_ok(token_decode(buffer_span(&server->token), &token));
    return token;
}

void probe_show_signed(struct probe *probe, struct token token)
{
    AUTO(keyring_free) struct keyring *keyring = NULL;
    AUTO(buffer_free) struct buffer bytes = {0};

    token.id = random_id();
    ck_ok(keyring_load("cluster/manager/state/keyring", &keyring));
    ck_ok(token_sign(&bytes, &token, keyring->signer.token));
    probe_show(probe, buffer_span(&bytes));
}

struct reading reading_of(struct sheaf *session, const char *name)
{
    struct reading reading = {session, page_for(session, name, 0, 1)};

    reading.request = first_block(reading.page, &reading.server);
    probe_open(&reading.probe, session->endpoint, reading.server);
    probe_show(&reading.probe, buffer_span(&reading.server->token));
    ck_still_served(&reading);
    return reading;
}

void reading_end(struct reading *reading)
{
    probe_close(&reading->probe);
    page_release(&reading->page);
    session_end(&reading->session);
}

struct writing writing_of(struct sheaf *session, const char *name)
{
    struct writing w = {0};
    json_auto_t *avoid = json_array();
    json_auto_t *reply = NULL;

    ck_ok(sheaf_upload_begin(session, name, 0, &w.upload));
    ck_ok(SESSION_ASK(session, "segment.add", &reply, {"lease", VAL_RAW(w.upload->lease->id)},
                      {"bytes", VAL(16)}, {"runs", VAL(1)}, {"avoid", VAL(avoid)}));
    ck_ok(plan_decode(reply, &session->keeper.renewer, &w.plan));
    w.write = (struct disk_request){DISK_WRITE, .shard = {w.plan->segments->id}, .length = 32};
    w.seal = (struct disk_request){DISK_SEAL, .shard = w.write.shard, .offset = 32, .length = 1,
                                   .shape = w.plan->segments->shape};
    probe_open(&w.probe, session->endpoint, w.plan->servers);
    probe_show(&w.probe, buffer_span(&w.plan->servers->token));
    return w;
}

void writing_end(struct writing *writing)
{
    probe_close(&writing->probe);
    plan_release(&writing->plan);
    upload_discard(&writing->upload);
}

struct stranger stranger_beside(const struct sheaf *session)
{
    struct stranger stranger = {0};

    ck_ok(exchange_dial(session->endpoint, session->config.managers[0], MANAGER_PROTOCOL,
                        &(struct pin){session->config.key.sign, true}, soon(), &stranger.channel));
    stranger.statement = (struct login_statement){*channel_binding(stranger.channel),
                                                  identity_public(session->holder)->box};
    return stranger;
}

void stranger_leave(struct stranger *stranger)
{
    channel_free(&stranger->channel);
    json_decref(TAKE(stranger->reply));
}

status stranger_ask(struct stranger *stranger, const char *op, const struct field_out *fields,
                    size_t count)
{
    json_auto_t *request = json_object();

    json_decref(TAKE(stranger->reply));
    ck_ok(message_put(request, fields, count));
    TRY(exchange_call(stranger->channel, op, request, soon(), &stranger->reply));
    return reply_status(stranger->reply);
}

status stranger_show_grant(struct stranger *stranger, struct span chain,
                           const struct identity *holder)
{
    struct signature signature = login_sign(&stranger->statement, holder);
    return LOG_IN(stranger, "grant", {"grant", VAL(chain)}, {"signature", VAL_RAW(signature)});
}
