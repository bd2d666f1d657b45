/* Both ends of a channel in one thread, over a pair of sockets. */
#include "security/channel/channel.h"

#include "tests/unit/core/keys.h"

#include <sys/socket.h>

#define PROTOCOL "sheaf-test/1"

enum { CLIENT = 1, SERVER, ROOT, STRANGER };

/* No call waits, so this many turns of both ends stand in for a time limit. */
enum { TURNS = 1000 };

struct pair {
    struct channel *client, *server;
};

static void pair_free(struct pair *pair)
{
    channel_free(&pair->client);
    channel_free(&pair->server);
}

/* The client's verdict. The server speaks PROTOCOL and shows `certificate`. */
static status shake(struct pair *pair, struct pin pin, const char *protocol,
                    struct span certificate)
{
    AUTO(endpoint_free) struct endpoint *near = NULL;
    AUTO(endpoint_free) struct endpoint *far = NULL;
    bool client_done = false;
    bool server_done = false;
    status server_result = OK;
    int fds[2];

    pair_free(pair);
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
    ck_ok(endpoint_new(person(CLIENT), (struct span){0}, &near));
    ck_ok(endpoint_new(person(SERVER), certificate, &far));
    ck_ok(channel_new(near, fds[0], protocol, &pin, &pair->client));
    ck_ok(channel_new(far, fds[1], PROTOCOL, NULL, &pair->server));
    for (int turn = 0; turn < TURNS && !(client_done && server_done); turn++) {
        if (!client_done)
            TRY(channel_handshake(pair->client, &client_done));
        ck_ok(channel_flush(pair->client, false));
        if (!server_done && server_result == OK)
            server_result = channel_handshake(pair->server, &server_done);
        if (server_result != OK)
            shutdown(fds[1], SHUT_RDWR);
    }
    ck_assert(client_done && server_done);
    return OK;
}

static void connect_pair(struct pair *pair)
{
    ck_ok(shake(pair, (struct pin){*key_of(SERVER)}, PROTOCOL, (struct span){0}));
}

static status receive(struct pair *pair, size_t most, struct span *frame)
{
    bool done = false;

    for (int turn = 0; turn < TURNS && !done; turn++) {
        ck_ok(channel_flush(pair->client, false));
        TRY(channel_receive_frame(pair->server, most, frame, &done));
    }
    ck_assert(done);
    return OK;
}

static void pass_frame(struct pair *pair, struct span sent)
{
    struct span got;

    ck_ok(channel_queue_frame(pair->client, sent));
    ck_ok(receive(pair, sent.length, &got));
    ck_assert(same_bytes(got, sent));
}

START_TEST(each_end_learns_the_key_of_the_other_and_a_fresh_binding)
{
    AUTO(pair_free) struct pair pair = {0};

    connect_pair(&pair);
    struct binding first = *channel_binding(pair.client);
    ck_assert(SAME(*channel_peer(pair.client), *key_of(SERVER)));
    ck_assert(SAME(*channel_peer(pair.server), *key_of(CLIENT)));
    ck_assert(SAME(*channel_binding(pair.server), first));
    connect_pair(&pair);
    ck_assert(!SAME(*channel_binding(pair.client), first));
}
END_TEST

START_TEST(a_server_without_the_pinned_key_is_refused)
{
    AUTO(pair_free) struct pair pair = {0};
    ck_fails(DENIED, shake(&pair, (struct pin){*key_of(STRANGER)}, PROTOCOL, (struct span){0}));
}
END_TEST

START_TEST(a_root_vouches_only_for_the_key_that_it_certified)
{
    AUTO(pair_free) struct pair pair = {0};
    AUTO(buffer_free) struct buffer certificate = {0};

    ck_ok(certificate_make(&certificate, person(ROOT), key_of(SERVER), 7));
    struct span shown = buffer_span(&certificate);
    ck_ok(shake(&pair, (struct pin){*key_of(ROOT), true}, PROTOCOL, shown));
    ck_assert_uint_eq(channel_peer_number(pair.client), 7);

    ck_fails(DENIED, shake(&pair, (struct pin){*key_of(STRANGER), true}, PROTOCOL, shown));
    ck_fails(DENIED, shake(&pair, (struct pin){*key_of(ROOT), false}, PROTOCOL, shown));
    ck_fails(DENIED, shake(&pair, (struct pin){*key_of(ROOT), true}, PROTOCOL, (struct span){0}));
}
END_TEST

START_TEST(another_protocol_or_version_is_refused)
{
    AUTO(pair_free) struct pair pair = {0};
    struct pin pin = {*key_of(SERVER)};

    ck_fails(UNAVAILABLE, shake(&pair, pin, "sheaf-test/2", (struct span){0}));
    ck_assert_ptr_nonnull(strstr(error_text(), "another version of Sheaf"));
    ck_fails(UNAVAILABLE, shake(&pair, pin, PROTOCOL "0", (struct span){0}));
}
END_TEST

START_TEST(frames_arrive_whole_around_the_size_of_a_record)
{
    static const size_t lengths[] = {0, 1, 16379, 16380, 16381, 16384, 16385, MIB, 2};
    static uint8_t bytes[MIB];
    AUTO(pair_free) struct pair pair = {0};

    connect_pair(&pair);
    for (uint32_t i = 0; i < COUNT_OF(lengths); i++) {
        fill_noise(bytes, lengths[i], i);
        pass_frame(&pair, (struct span){bytes, lengths[i]});
    }
}
END_TEST

START_TEST(an_overlong_frame_is_refused_by_its_length_alone)
{
    AUTO(pair_free) struct pair pair = {0};
    struct span frame;

    connect_pair(&pair);
    ck_ok(channel_queue_body(pair.client, BYTES("\0\0\0\x65")));
    ck_fails(INVALID, receive(&pair, 0x64, &frame));
}
END_TEST

START_TEST(a_connection_that_ends_within_a_frame_delivers_none)
{
    AUTO(pair_free) struct pair pair = {0};
    struct span frame;

    connect_pair(&pair);
    ck_ok(channel_queue_body(pair.client, BYTES("\0\0\0\5half")));
    ck_ok(channel_flush(pair.client, false));
    shutdown(channel_fd(pair.client), SHUT_WR);
    ck_fails(UNAVAILABLE, receive(&pair, 5, &frame));
}
END_TEST

START_TEST(a_body_travels_as_it_is_between_two_frames)
{
    AUTO(pair_free) struct pair pair = {0};
    uint8_t body[4];
    struct span frame;
    size_t sent = 0;
    size_t got = 0;

    connect_pair(&pair);
    ck_ok(channel_queue_frame(pair.client, BYTES("before")));
    ck_ok(channel_flush(pair.client, true));
    ck_ok(channel_send_body(pair.client, BYTES("body"), &sent));
    ck_ok(receive(&pair, 6, &frame));
    ck_assert_int_eq(recv(channel_fd(pair.server), body, sizeof body, MSG_PEEK), sizeof body);
    ck_assert_mem_eq(body, "body", sizeof body);

    FILL(body, 0);
    ck_ok(channel_receive_body(pair.server, false, body, sizeof body, &got));
    ck_assert(same_bytes((struct span){body, got}, BYTES("body")));
    pass_frame(&pair, BYTES("after"));
}
END_TEST

START_TEST(a_bare_body_must_start_where_a_record_ends)
{
    AUTO(pair_free) struct pair pair = {0};
    uint8_t body[4];
    struct span frame;
    size_t got = 0;

    connect_pair(&pair);
    ck_ok(channel_queue_body(pair.client, BYTES("\0\0\0\1xmore")));
    ck_ok(receive(&pair, 1, &frame));
    ck_fails(INVALID, channel_receive_body(pair.server, false, body, sizeof body, &got));
}
END_TEST

START_TEST(an_altered_body_fails_its_tag)
{
    AUTO(pair_free) struct pair pair = {0};
    uint8_t tag[16];

    connect_pair(&pair);
    ck_ok(channel_tag_body(pair.client, BYTES("body"), tag));
    ck_ok(channel_check_body(pair.server, BYTES("body"), tag));
    ck_ok(channel_tag_body(pair.client, BYTES("body"), tag));
    ck_fails(DAMAGED, channel_check_body(pair.server, BYTES("bodx"), tag));
}
END_TEST

START_TEST(a_body_cannot_be_replayed_here_or_on_another_connection)
{
    AUTO(pair_free) struct pair pair = {0};
    uint8_t tag[16];

    connect_pair(&pair);
    ck_ok(channel_tag_body(pair.client, BYTES("body"), tag));
    ck_ok(channel_check_body(pair.server, BYTES("body"), tag));
    ck_fails(DAMAGED, channel_check_body(pair.server, BYTES("body"), tag));
    connect_pair(&pair);
    ck_fails(DAMAGED, channel_check_body(pair.server, BYTES("body"), tag));
}
END_TEST

UNIT_MAIN(each_end_learns_the_key_of_the_other_and_a_fresh_binding,
          a_server_without_the_pinned_key_is_refused,
          a_root_vouches_only_for_the_key_that_it_certified, another_protocol_or_version_is_refused,
          frames_arrive_whole_around_the_size_of_a_record,
          an_overlong_frame_is_refused_by_its_length_alone,
          a_connection_that_ends_within_a_frame_delivers_none,
          a_body_travels_as_it_is_between_two_frames, a_bare_body_must_start_where_a_record_ends,
          an_altered_body_fails_its_tag, a_body_cannot_be_replayed_here_or_on_another_connection)
