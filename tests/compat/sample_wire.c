/* The names of the protocols, each message of a disk server's, and the datagrams. */
#include "common/format/disk_message.h"
#include "common/format/entry.h"
#include "security/channel/datagram.h"
#include "tests/compat/sample.h"

#define TEXT(literal)                                   \
    {                                                   \
        (const uint8_t *)(literal), sizeof(literal) - 1 \
    }
#define PLACE .slot = 15, .id = 0x81020304, .shard = {{{0xb0, [15] = 0xbf}}, 11}
#define RANGE PLACE, .offset = 3 * CELL_SIZE, .length = 0x1234
#define TAG .body_tag = {0xc0, [15] = 0xcf}

static const struct {
    const char *name;
    struct disk_request request;
} requests[] = {
    {"disk.token", {DISK_TOKEN, 15, TEXT("a token")}},
    {"disk.read", {DISK_READ, RANGE}},
    {"disk.read.inside-tls", {DISK_READ, RANGE, .inside_tls = true}},
    {"disk.read.traced", {DISK_READ, RANGE, .traced = true}},
    {"disk.read.high", {DISK_READ, RANGE, .priority = PRIORITY_HIGH}},
    {"disk.read.medium", {DISK_READ, RANGE, .priority = PRIORITY_MEDIUM}},
    {"disk.read.low", {DISK_READ, RANGE, .priority = PRIORITY_LOW}},
    {"disk.read.datagram", {DISK_READ, RANGE, .priority = PRIORITY_HIGH, .by_datagram = true}},
    {"disk.write", {DISK_WRITE, RANGE, TAG}},
    {"disk.seal", {DISK_SEAL, RANGE, TAG, .shape = {{4, 2}, 3}}},
    {"disk.abandon", {DISK_ABANDON, PLACE}},
    {"disk.flush", {DISK_FLUSH}},
};

static const struct {
    const char *name;
    struct disk_reply reply;
} replies[] = {
    {"disk.reply", {0x81020304, OK, .detail = TEXT("a receipt")}},
    {"disk.reply.stale", {1, DENIED, true, TEXT("why")}},
    {"disk.reply.flushed", {2, UNAVAILABLE, .flushed = true}},
    {"disk.reply.cached", {3, OK, .cached = true}},
    {"disk.reply.traced", {4, OK, .traced = true, {1, 2, 3, 4, 5, 6}, 7}},
    {"disk.reply.waiting", {DISK_STILL_WAITING, OK}},
};

/* If what was decoded encodes to the same bytes, then no field was lost or mistaken. */
static status request(const char *name, struct disk_request sample)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};

    disk_request_encode(&bytes, &sample);
    TRY(sample_same(name, buffer_span(&bytes)));
    TRY(disk_request_decode(buffer_span(&bytes), &sample));
    disk_request_encode(&again, &sample);
    EXPECT(same_bytes(buffer_span(&bytes), buffer_span(&again)));
    return OK;
}

static status reply(const char *name, struct disk_reply sample)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};

    disk_reply_encode(&bytes, &sample);
    TRY(sample_same(name, buffer_span(&bytes)));
    TRY(disk_reply_decode(buffer_span(&bytes), &sample));
    disk_reply_encode(&again, &sample);
    EXPECT(same_bytes(buffer_span(&bytes), buffer_span(&again)));
    return OK;
}

/* A packet has the time of its sending. */
static status datagram(const char *name, bool from_server, struct datagram sent)
{
    AUTO(buffer_free) struct buffer packet = {0};
    struct datagram_keys keys = {.source = 0x51525354, from_server, 0x10007};
    struct datagram got;

    FILL(keys.key, 0xd0);
    EXPECT(buffer_extend(&packet, DATAGRAM_MAX));
    TRY(datagram_seal(&keys, &sent, packet.data, &packet.length));
    TRY(sample_swap(name, &packet));

    keys.at_server = !from_server;
    EXPECT(datagram_source(buffer_span(&packet)) == keys.source);
    TRY(datagram_open(&keys, packet.data, packet.length, &got));
    EXPECT(got.number == 0x10007 && got.is_greeting == sent.is_greeting);
    if (sent.is_greeting)
        EXPECT(got.rate == sent.rate && SAME(got.challenge, sent.challenge));
    else
        EXPECT(got.request == sent.request && got.offset == sent.offset && got.last == sent.last &&
               same_bytes(got.bytes, sent.bytes));
    return OK;
}

status sample_wire(void)
{
    TRY(sample_same("protocol.disk", span_of_text(DISK_PROTOCOL)));
    TRY(sample_same("protocol.manager", span_of_text(MANAGER_PROTOCOL)));
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        TRY(request(requests[i].name, requests[i].request));
    for (size_t i = 0; i < COUNT_OF(replies); i++)
        TRY(reply(replies[i].name, replies[i].reply));

    TRY(datagram("datagram.piece", true, (struct datagram){false, 9, 1200, false, TEXT("Sheaf")}));
    TRY(datagram("datagram.last", true, (struct datagram){false, 9, 2400, true, TEXT("end")}));
    return datagram("datagram.greeting", false,
                    (struct datagram){true, .rate = 50000000, .challenge = {{1, [15] = 2}}});
}
