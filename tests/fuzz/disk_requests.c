/* Frames, tokens and datagrams into a disk server. Bodies are tagged, tokens signed, packets
 * sealed. */
#include "common/base/text.h"
#include "common/system/file.h"
#include "libclient/session/session.h"
#include "tests/fuzz/cluster/cluster.h"

#include <poll.h>

enum action { FRAME, TOKEN, PACKET, DRAIN, WAIT, SWITCH, HANG_UP, REVOKE, ACTION_COUNT };
enum { ACTIONS_MAX = 64, BYTES_MAX = 2 << 20, SEGMENTS = 2, LANES = 3 };

static struct client {
    struct channel *channel;
    struct datagram_keys keys;
    struct id challenge;
    int datagrams;
} clients[2];

static size_t bytes_sent;
static bool may_read; /* some token has allowed it */
static uint64_t bytes_read;

static void hang_up(struct client *client)
{
    if (client->channel)
        close_descriptor(&client->datagrams);
    channel_free(&client->channel);
}

static void dial(struct client *client)
{
    struct net_address address;
    int fd;

    *client = (struct client){0};
    disk_address(0, &address);
    fuzz_ok(net_connect(&address, &fd));
    fuzz_ok(channel_new(residents[ALICE]->endpoint, fd, DISK_PROTOCOL,
                        &(struct pin){disk_key(0)->sign}, &client->channel));
    fuzz_ok(exchange_handshake(client->channel, (struct patience){clock_steady() + MINUTE, -1}));
    fuzz_ok(datagram_keys_derive(client->channel, false, &client->keys));
    fuzz_ok(net_datagrams(&address, false, &client->datagrams));
}

static struct patience a_moment(void)
{
    return (struct patience){clock_steady() + 10, -1};
}

static status send_frame(struct client *client, struct span frame)
{
    TRY(channel_queue_frame(client->channel, frame));
    return exchange_flush(client->channel, a_moment());
}

static status send_request(struct client *client, const struct disk_request *request)
{
    AUTO(buffer_free) struct buffer frame = {0};

    disk_request_encode(&frame, request);
    return send_frame(client, buffer_span(&frame));
}

static status send_with_body(struct client *client, struct disk_request *request)
{
    static const uint8_t zeros[DISK_BODY_MAX];
    struct span body = {zeros, request->length};

    bytes_sent += body.length;
    if (request->body_tag[0] == 0)
        TRY(channel_tag_body(client->channel, body, request->body_tag));
    TRY(send_request(client, request));
    if (request->inside_tls) {
        TRY(channel_queue_body(client->channel, body));
        return exchange_flush(client->channel, a_moment());
    }
    for (size_t sent = 0; sent < body.length;) {
        TRY(net_wait(channel_fd(client->channel), POLLOUT, a_moment()));
        TRY(channel_send_body(client->channel, body, &sent));
    }
    return OK;
}

static status take_frame(struct client *client, struct reader *in)
{
    struct span frame = reader_take(in, reader_u8(in));
    struct disk_request request;

    if (frame.length == 0)
        return OK;
    if (disk_request_decode(frame, &request) == OK && disk_op_has_body(request.op))
        return send_with_body(client, &request);
    return send_frame(client, frame);
}

/* Any token that a manager might sign. All zeros give a usual one. */
static status take_token(struct client *client, struct reader *in)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    static const char *const tenants[] = {"t", "u", "..", ""};
    struct token token = {.manager = residents[ALICE]->config.key.sign,
                          .key_number = manager_token_key()->number,
                          .server = disk_key(0)->sign,
                          .holder = identity_public(residents[ALICE]->holder)->sign,
                          .range_count = SEGMENTS * LANES};
    uint8_t slot = reader_u8(in) % DISK_TOKEN_SLOTS;
    uint8_t flags = reader_u8(in);

    token.rights = (flags & 7) ^ (TOKEN_READ | TOKEN_WRITE);
    token.inside_tls = flags & 8;
    token.serial = flags & 16 ? 2 : 1;
    token.holder.bytes[0] ^= flags & 32;
    TEXT_COPY(token.tenant, tenants[flags >> 6]);
    token.id.bytes[0] = reader_u8(in);
    token.subject.bytes[0] = reader_u8(in);
    token.reservation.bytes[0] = reader_u8(in);
    token.budget = reader_u64(in) ^ GIB;
    token.rate = reader_u64(in);
    token.reserved = reader_u64(in);
    token.expires = (int64_t)(reader_u64(in) + (uint64_t)clock_wall() + MINUTE);
    uint32_t from = reader_u32(in);
    uint32_t to = reader_u32(in) ^ LANE_BYTES_MAX;
    for (uint8_t i = 0; i < token.range_count; i++)
        token.ranges[i] = (struct token_range){{{{i / LANES}}, i % LANES}, from, to};
    may_read |= (token.rights & TOKEN_READ) && !(flags & 32);
    TRY(token_sign(&bytes, &token, manager_token_signer()));
    return send_request(client, &(struct disk_request){DISK_TOKEN, slot, buffer_span(&bytes)});
}

/* The source is put right, and the latest challenge follows the input's bytes. */
static void take_packet(struct client *client, struct reader *in)
{
    AUTO(buffer_free) struct buffer packet = {0};
    struct net_address address;
    uint8_t length = reader_u8(in);

    buffer_put(&packet, reader_take(in, 8));
    buffer_put_u32(&packet, client->keys.source);
    buffer_put(&packet, reader_take(in, length % 64));
    if (length < 128)
        buffer_put(&packet, SPAN_OF(client->challenge));
    datagram_forge(&client->keys, &packet);
    disk_address(0, &address);
    ignore(sendto(client->datagrams, packet.data, packet.length, 0,
                  (const struct sockaddr *)&address.storage, address.length)); /* or it is lost */
}

static void drain(struct client *client)
{
    static uint8_t bytes[1 << 16];
    struct datagram datagram;
    ssize_t length;

    do {
        while (recv(channel_fd(client->channel), bytes, sizeof bytes, 0) > 0) {
        }
        while ((length = recv(client->datagrams, bytes, sizeof bytes, 0)) > 0) {
            fuzz_ok(datagram_open(&client->keys, bytes, (size_t)length, &datagram));
            if (datagram.is_greeting)
                client->challenge = datagram.challenge;
        }
    } while (world_settle());
}

static status act(struct client *client, enum action action, struct reader *in)
{
    switch (action) {
    case FRAME:
        return take_frame(client, in);
    case TOKEN:
        return take_token(client, in);
    case PACKET:
        take_packet(client, in);
        return OK;
    case DRAIN:
        drain(client);
        return OK;
    case WAIT:
        world_pass((int64_t)1 << reader_u8(in) % 20);
        return OK;
    case REVOKE:
        disk_revoke(0, &(struct id){{reader_u8(in)}});
        return OK;
    default:
        return UNAVAILABLE;
    }
}

static void run(struct span input)
{
    struct reader in = {input};
    size_t current = 0;

    bytes_sent = 0;
    may_read = false;
    for (size_t i = 0; i < ACTIONS_MAX && in.rest.length > 0 && bytes_sent < BYTES_MAX; i++) {
        enum action action = reader_u8(&in) % ACTION_COUNT;
        if (action == SWITCH) {
            current ^= 1;
            continue;
        }
        if (!clients[current].channel)
            dial(&clients[current]);
        if (act(&clients[current], action, &in) != OK)
            hang_up(&clients[current]);
    }
    world_settle();
    bytes_read = disk_bytes_read(0);
    fuzz_require(may_read || bytes_read == 0);
    hang_up(&clients[0]);
    hang_up(&clients[1]);
    world_rewind();
    disks_rewind();
}

static void put_request(struct buffer *seed, struct disk_request request)
{
    AUTO(buffer_free) struct buffer frame = {0};

    request.shape = (struct shape){{2, 1}, 1};
    disk_request_encode(&frame, &request);
    buffer_put_u8(seed, FRAME);
    buffer_put_u8(seed, (uint8_t)frame.length);
    buffer_put(seed, buffer_span(&frame));
}

static void put_greeting(struct buffer *seed, uint64_t number)
{
    buffer_put(seed, SPAN_OF(((uint8_t[]){DRAIN, PACKET, 16, 0x80, 97, 0, 0, 0, 0, 0, 0})));
    buffer_put_u64(seed, number);
    buffer_put_u64(seed, 100000000);
}

/* Writes a shard and reads it in that way, which must work. */
static void add_seed(struct disk_request read, uint32_t cells)
{
    AUTO(buffer_free) struct buffer seed = {0};
    uint32_t length = cells * CELL_SIZE + 3000;

    buffer_put(&seed, SPAN_OF(((uint8_t[46]){TOKEN, 0, 0, 1, 1})));
    for (uint32_t at = 0; at < length; at += CELL_SIZE)
        put_request(&seed,
                    (struct disk_request){DISK_WRITE, .inside_tls = read.inside_tls, .offset = at,
                                          .length = MIN(length - at, (uint32_t)CELL_SIZE)});
    put_request(&seed, (struct disk_request){DISK_SEAL, .offset = length, .length = 40});
    put_request(&seed, (struct disk_request){DISK_WRITE, .shard.lane = 1, .length = 9});
    buffer_put_u8(&seed, DRAIN);
    read.op = DISK_READ;
    read.length = length;
    put_request(&seed, read);
    put_greeting(&seed, 0);
    put_greeting(&seed, 1);
    buffer_put(&seed, SPAN_OF(((uint8_t[]){WAIT, 3, DRAIN})));
    put_request(&seed, read);
    put_request(&seed, (struct disk_request){DISK_FLUSH});
    put_request(&seed, (struct disk_request){DISK_ABANDON, .shard.lane = 1});
    run(buffer_span(&seed));
    fuzz_require(bytes_read >= length);
    fuzz_seed(buffer_span(&seed));
}

static void prepare(void)
{
    cluster_start();
    add_seed((struct disk_request){0}, 1);
    add_seed((struct disk_request){.inside_tls = true, .traced = true}, 0);
    add_seed((struct disk_request){.priority = PRIORITY_MEDIUM}, 0);
    add_seed((struct disk_request){.priority = PRIORITY_HIGH, .by_datagram = true}, 0);
    fuzz_mutations = 80;
}

FUZZ_TARGET(disk_requests, prepare, run)
