/* Numbered blocks and request lists, over both transports. */
#include "tests/protocol/probe.h"

#include "common/system/file.h"
#include "libclient/blocks/tiles.h"
#include "libclient/blocks/writer.h"
#include "security/channel/datagram.h"

#include <linux/filter.h>
#include <poll.h>

enum { COUNT = 240, LONGEST = 40000, DATAGRAM_RATE = 4000000 };

static size_t length_of(uint64_t number)
{
    return number == 7 ? 0 : number == 9 ? 3 * MIB + 5 : 1 + number * 7919 % LONGEST;
}

static uint8_t byte_of(uint64_t number, size_t at)
{
    return (uint8_t)((number + 1) * 0x9e3779b97f4a7c15U * (at + 1) >> 56);
}

static void add_blocks(struct sheaf_writer *writer, uint64_t from, uint64_t to)
{
    static uint8_t bytes[4 * MIB];

    for (uint64_t number = from; number < to; number++) {
        for (size_t i = 0; i < length_of(number); i++)
            bytes[i] = byte_of(number, i);
        ck_ok(sheaf_writer_add(writer, bytes, length_of(number), (int64_t)number * 10));
    }
}

static size_t in_turn(void *unused, uint64_t number, size_t server_count)
{
    (void)unused;
    return number % server_count;
}

static size_t on_the_first(void *unused, uint64_t number, size_t server_count)
{
    (void)unused, (void)number, (void)server_count;
    return 0;
}

struct scene {
    struct sheaf *session;
    struct sheaf_blocks *blocks;
    struct sheaf_receiver *receiver;
    char servers[DATA_LANES_MAX][NAME_SIZE];
    size_t server_count;
};

static void scene_end(struct scene *scene)
{
    sheaf_receiver_free(scene->receiver);
    sheaf_blocks_close(scene->blocks);
    session_end(&scene->session);
}

static void store(struct scene *scene, const char *name, sheaf_placer *place)
{
    struct sheaf_writer *writer;

    ck_ok(sheaf_writer_new(scene->session, name, place, NULL, &writer));
    scene->server_count = 0;
    for (const struct sheaf_server *server;
         (server = sheaf_writer_server(writer, scene->server_count));) {
        ck_assert_uint_eq(server->disks, 1);
        TEXT_COPY(scene->servers[scene->server_count], server->name);
        scene->server_count++;
    }
    add_blocks(writer, 0, COUNT);
    ck_ok(sheaf_writer_finish(writer));
}

static struct scene scene_of(const char *name, sheaf_placer *place, uint64_t datagram_rate)
{
    struct scene scene = {session_of(NULL)};

    store(&scene, name, place);
    ck_ok(sheaf_blocks_open(scene.session, name, &scene.blocks));
    ck_ok(sheaf_receiver_new(scene.session, datagram_rate, &scene.receiver));
    return scene;
}

static void ask(const struct scene *scene, uint64_t from, uint64_t to, enum sheaf_priority priority)
{
    struct sheaf_request list[COUNT];

    for (uint64_t number = from; number < to; number++)
        list[number - from] = (struct sheaf_request){scene->blocks, number, priority};
    ck_ok(sheaf_request_list(scene->receiver, list, to - from));
}

/* NULL when none is left. No wrong byte gets past here. */
static const struct sheaf_arrival *next(const struct scene *scene)
{
    const struct sheaf_arrival *arrival;
    size_t wrong = 0;

    ck_ok(sheaf_receive(scene->receiver, -1, &arrival));
    if (!arrival || arrival->outcome != SHEAF_DELIVERED || arrival->request.priority == SHEAF_LOW) {
        ck_assert(!arrival || !arrival->bytes);
        return arrival;
    }
    ck_assert_uint_eq(arrival->length, length_of(arrival->request.number));
    for (size_t i = 0; i < arrival->length; i++)
        wrong += ((const uint8_t *)arrival->bytes)[i] != byte_of(arrival->request.number, i);
    ck_assert_uint_eq(wrong, 0);
    return arrival;
}

struct tally {
    size_t outcomes[SHEAF_UNREADABLE + 1], cached;
    int status; /* the latest failure */
};

static struct tally drain(const struct scene *scene)
{
    struct tally tally = {0};

    for (const struct sheaf_arrival *arrival; (arrival = next(scene));) {
        tally.outcomes[arrival->outcome]++;
        tally.cached += arrival->cached != 0;
        tally.status = arrival->status ? arrival->status : tally.status;
    }
    return tally;
}

#define ck_all_delivered(scene, from, to, priority)                               \
    do {                                                                          \
        ask(scene, from, to, priority);                                           \
        ck_assert_uint_eq(drain(scene).outcomes[SHEAF_DELIVERED], (to) - (from)); \
    } while (0)

START_TEST(each_block_comes_from_the_server_that_its_writer_chose)
{
    AUTO(scene_end) struct scene scene = scene_of("demo/files/placed", in_turn, 0);
    size_t delivered = 0;
    size_t as_placed = 0;

    ck_assert_uint_eq(scene.server_count, 4);
    ck_assert_uint_eq(sheaf_blocks_count(scene.blocks), COUNT);
    ask(&scene, 0, COUNT, SHEAF_MEDIUM);
    for (const struct sheaf_arrival *arrival; (arrival = next(&scene)); delivered++) {
        ck_assert_msg(arrival->outcome == SHEAF_DELIVERED, "%s", arrival->why);
        /* An empty block has no server, nor has one that was rebuilt because its own was late. */
        ck_assert(!*arrival->server ||
                  strcmp(arrival->server, scene.servers[arrival->request.number % 4]) == 0);
        as_placed += *arrival->server != '\0';
    }
    ck_assert(delivered == COUNT && as_placed > 0);
}
END_TEST

START_TEST(high_blocks_come_in_their_order_and_before_medium_ones)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    set_create(owner, "demo/striped", (struct set_options){.layout = "stripe"});
    AUTO(scene_end) struct scene scene = scene_of("demo/striped/ordered", on_the_first, 0);
    struct sheaf_request list[100];
    int64_t times[COUNT_OF(list)] = {0};

    for (size_t i = 0; i < COUNT_OF(list); i++)
        list[i] = (struct sheaf_request){scene.blocks, 200 - i, i < 50 ? SHEAF_MEDIUM : SHEAF_HIGH,
                                         &times[i]};
    ck_ok(sheaf_request_list(scene.receiver, list, COUNT_OF(list)));
    for (const struct sheaf_arrival *arrival; (arrival = next(&scene));)
        *(int64_t *)arrival->request.context = arrival->time_ns;
    for (size_t i = 0; i < 50; i++) {
        ck_assert_int_ge(times[i], times[99]);
        ck_assert_int_ge(times[50 + i], i > 0 ? times[49 + i] : 1);
    }
}
END_TEST

START_TEST(each_request_ends_once_however_fast_the_lists_follow)
{
    enum { LISTS = 40 };
    AUTO(scene_end) struct scene scene = scene_of("demo/files/flushed", NULL, 0);
    static unsigned ends[LISTS + 1][COUNT];
    size_t flushed = 0;

    for (unsigned list = 1; list <= LISTS; list++) {
        ask(&scene, 0, COUNT, SHEAF_HIGH + list % 2);
        const struct sheaf_arrival *arrival;
        for (unsigned i = 0; (list == LISTS || i < list * 5) && (arrival = next(&scene)); i++) {
            ends[arrival->list][arrival->request.number]++;
            flushed += arrival->outcome == SHEAF_FLUSHED;
            ck_assert(arrival->outcome == SHEAF_DELIVERED ||
                      (arrival->outcome == SHEAF_FLUSHED && arrival->list < LISTS));
        }
    }
    for (unsigned i = 0; i < LISTS * COUNT; i++)
        ck_assert_uint_eq(ends[1 + i / COUNT][i % COUNT], 1);
    ck_assert_uint_gt(flushed, 0);
}
END_TEST

START_TEST(a_list_spans_objects_and_a_bad_number_fails_alone)
{
    AUTO(scene_end) struct scene scene = scene_of("demo/files/one", NULL, 0);
    AUTO(blocks_close) struct sheaf_blocks *other = NULL;
    static struct sheaf_request list[SHEAF_LIST_MAX + 1];

    store(&scene, "demo/files/other", in_turn);
    ck_ok(sheaf_blocks_open(scene.session, "demo/files/other", &other));
    for (size_t i = 0; i < COUNT_OF(list); i++)
        list[i] =
            (struct sheaf_request){i % 2 ? other : scene.blocks, i == 3 ? COUNT : i, SHEAF_HIGH};
    ck_fails_as(INVALID, "at most 16384", sheaf_request_list(scene.receiver, list, COUNT_OF(list)));
    ck_ok(sheaf_request_list(scene.receiver, list, 20));
    ck_assert_int_eq(
        poll(&(struct pollfd){sheaf_receiver_fd(scene.receiver), POLLIN, 0}, 1, MINUTE), 1);

    struct tally tally = drain(&scene);
    ck_assert(tally.outcomes[SHEAF_DELIVERED] == 19 && tally.status == NOT_FOUND);
    ck_assert_int_eq(poll(&(struct pollfd){sheaf_receiver_fd(scene.receiver), POLLIN, 0}, 1, 0), 0);
}
END_TEST

START_TEST(an_ordinary_object_has_the_blocks_in_which_it_is_stored)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(blocks_close) struct sheaf_blocks *blocks = NULL;
    AUTO(buffer_free) struct buffer stored = {0};
    const struct sheaf_arrival *arrival;
    struct sheaf_receiver *receiver;

    store_random("demo/files/plain", MIB + 10);
    ck_ok(file_load("stored", (size_t)2 * MIB, &stored));
    ck_ok(sheaf_blocks_open(session, "demo/files/plain", &blocks));
    ck_assert_uint_eq(sheaf_blocks_count(blocks), 5);
    ck_ok(sheaf_receiver_new(session, 0, &receiver));
    ck_ok(sheaf_request_list(receiver, &(struct sheaf_request){blocks, 4, SHEAF_HIGH}, 1));
    ck_ok(sheaf_receive(receiver, -1, &arrival));
    ck_assert_uint_eq(arrival->length, 10);
    ck_assert_mem_eq(arrival->bytes, stored.data + MIB, 10);
    sheaf_receiver_free(receiver);
}
END_TEST

START_TEST(lists_read_around_two_dead_servers)
{
    AUTO(scene_end) struct scene scene = scene_of("demo/files/degraded", in_turn, 0);

    ck_all_delivered(&scene, 0, 20, SHEAF_HIGH);
    daemon_stop(scene.servers[0]);
    daemon_stop(scene.servers[2]);
    ck_all_delivered(&scene, 0, COUNT, SHEAF_HIGH);
    sheaf_receiver_free(scene.receiver);
    ck_ok(sheaf_receiver_new(scene.session, DATAGRAM_RATE, &scene.receiver));
    ask(&scene, 10, 50, SHEAF_HIGH);
    struct tally tally = drain(&scene);
    ck_assert(tally.outcomes[SHEAF_UNREADABLE] == 0 && tally.outcomes[SHEAF_DELIVERED] > 20);
    cluster_resume();
}
END_TEST

START_TEST(a_revocation_ends_lists_on_both_transports)
{
    struct scene owner = {session_of(NULL)};

    set_create(owner.session, "demo/shared", (struct set_options){0});
    store(&owner, "demo/shared/blocks", NULL);
    for (uint64_t rate = 0; rate <= DATAGRAM_RATE; rate += DATAGRAM_RATE) {
        ck_ok(control_set_policy(owner.session, "demo/shared", ALL_READ, NULL));
        AUTO(scene_end) struct scene scene = {session_of("bob")};
        ck_ok(sheaf_blocks_open(scene.session, "demo/shared/blocks", &scene.blocks));
        ck_ok(sheaf_receiver_new(scene.session, rate, &scene.receiver));
        ck_all_delivered(&scene, 0, 4, SHEAF_HIGH);
        ck_ok(control_set_policy(owner.session, "demo/shared", NOTHING, NULL));
        ask(&scene, 10, 20, SHEAF_HIGH);
        struct tally tally = drain(&scene);
        ck_assert(tally.outcomes[SHEAF_UNREADABLE] == 10 && tally.status == DENIED);
    }
    scene_end(&owner);
}
END_TEST

START_TEST(a_low_request_sends_nothing_and_makes_a_cold_block_a_cache_hit)
{
    AUTO(scene_end) struct scene scene = scene_of("demo/files/cold", in_turn, 0);
    const char *forget = "find cluster/disk*/data -name '*.[0-9]' -exec dd if={} iflag=nocache "
                         "count=0 status=none ';'";

    if (shell("[ $(stat -f -c %%T .) = tmpfs ]") != 0) { /* which has no cold files */
        ck_shell("%s", forget);
        ask(&scene, 100, 140, SHEAF_HIGH);
        ck_assert_uint_lt(drain(&scene).cached, 40);
    }
    ck_shell("%s", forget);
    ck_all_delivered(&scene, 100, 140, SHEAF_LOW);
    ask(&scene, 100, 140, SHEAF_HIGH);
    for (const struct sheaf_arrival *arrival; (arrival = next(&scene));)
        ck_assert(arrival->outcome == SHEAF_DELIVERED && (arrival->cached || !*arrival->server));
}
END_TEST

START_TEST(what_is_published_can_be_read_while_the_writer_goes_on)
{
    for (int owner_held = 0; owner_held < 2; owner_held++) {
        AUTO(scene_end) struct scene scene = {session_of(NULL)};
        const char *name = owner_held ? "demo/own/growing" : "demo/files/growing";
        struct sheaf_writer *writer;
        uint64_t number;

        if (owner_held)
            ck_shell("sheaf -q create demo/own --keys owner");
        ck_ok(sheaf_writer_new(scene.session, name, NULL, NULL, &writer));
        ck_ok(sheaf_receiver_new(scene.session, 0, &scene.receiver));
        for (uint64_t count = 3; count <= 36; count += 3) {
            add_blocks(writer, count - 3, count);
            ck_ok(sheaf_writer_publish(writer));
            ck_ok(scene.blocks ? sheaf_blocks_refresh(scene.blocks)
                               : sheaf_blocks_open(scene.session, name, &scene.blocks));
            ck_assert(sheaf_blocks_count(scene.blocks) == count &&
                      !sheaf_blocks_finished(scene.blocks));
            ck_all_delivered(&scene, count - 3, count, SHEAF_HIGH);
        }
        ck_fails_as(INVALID, "time", sheaf_writer_add(writer, "", 0, 0));
        add_blocks(writer, 36, 40);
        sheaf_writer_discard(writer);

        sheaf_blocks_close(scene.blocks);
        ck_ok(sheaf_blocks_open(scene.session, name, &scene.blocks));
        ck_assert_uint_eq(sheaf_blocks_count(scene.blocks), 36);
        ck_all_delivered(&scene, 0, 36, SHEAF_MEDIUM);
        ck_ok(sheaf_blocks_find(scene.blocks, 125, &number));
        ck_assert_uint_eq(number, 12);
        ck_fails(NOT_FOUND, sheaf_blocks_find(scene.blocks, -1, &number));
    }
}
END_TEST

START_TEST(a_writer_cannot_lengthen_what_another_has_put_in_its_place)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(writer_discard) struct sheaf_writer *writer = NULL;

    ck_ok(sheaf_writer_new(session, "demo/files/taken", NULL, NULL, &writer));
    add_blocks(writer, 0, 2);
    ck_ok(sheaf_writer_publish(writer));
    ck_ok(put_text(session, "demo/files/taken", "mine"));
    add_blocks(writer, 2, 4);
    ck_fails_as(CONFLICT, "replaced", sheaf_writer_publish(writer));
    ck_ok(get_text(session, "demo/files/taken", "mine"));
}
END_TEST

START_TEST(a_growing_object_is_exempt_only_from_its_data_sets_retention)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(writer_discard) struct sheaf_writer *writer = NULL;

    ck_ok(control_create_set(session, "demo/kept", &(struct set_options){.retain = 60 * MINUTE},
                             NULL));
    ck_ok(sheaf_writer_new(session, "demo/kept/growing", NULL, NULL, &writer));
    for (uint64_t i = 0; i < 2; i++) {
        add_blocks(writer, i, i + 1);
        ck_ok(sheaf_writer_publish(writer));
    }
    ck_shell("sheaf -q retain demo/kept/growing 2h");
    add_blocks(writer, 2, 3);
    ck_fails_as(CONFLICT, "retained until", sheaf_writer_publish(writer));
}
END_TEST

/* The kernel drops that share of what comes to this process's UDP sockets. */
static void lose_datagrams(uint32_t percent)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_RANDOM)),
        BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, UINT32_MAX / 100 * percent, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX), BPF_STMT(BPF_RET | BPF_K, 0)};
    struct sock_fprog filter = {COUNT_OF(code), code};

    for (int fd = 0, type; fd < 256; fd++) {
        if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type}) == 0 &&
            type == SOCK_DGRAM)
            ck_assert_int_eq(setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter),
                             0);
    }
}

START_TEST(a_lost_datagram_costs_its_block_and_nothing_else)
{
    AUTO(scene_end) struct scene scene = scene_of("demo/files/beamed", in_turn, DATAGRAM_RATE);

    ck_all_delivered(&scene, 0, 7, SHEAF_HIGH);
    lose_datagrams(2);
    for (unsigned round = 0; round < 3; round++) {
        ask(&scene, 0, COUNT, SHEAF_MEDIUM);
        struct tally tally = drain(&scene);
        ck_assert_uint_eq(tally.outcomes[SHEAF_DELIVERED] + tally.outcomes[SHEAF_MISSING], COUNT);
        /* Of 17 datagrams on average, so 28% are expected to miss one. */
        ck_assert(tally.outcomes[SHEAF_MISSING] > COUNT / 10 &&
                  tally.outcomes[SHEAF_DELIVERED] > COUNT / 4);
    }
}
END_TEST

/* Returns whether a datagram came. */
static bool hear(int fd, int within, const struct datagram_keys *keys, struct datagram *heard)
{
    static uint8_t packet[DATAGRAM_MAX];

    if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, within) == 0)
        return false;
    ck_ok(datagram_open(keys, packet, (size_t)recv(fd, packet, sizeof packet, 0), heard));
    return true;
}

static void greet(int fd, const struct net_address *server, struct datagram_keys *keys,
                  struct id challenge)
{
    uint8_t packet[DATAGRAM_MAX];
    size_t length;

    ck_ok(datagram_seal(keys,
                        &(struct datagram){true, .rate = DATAGRAM_RATE, .challenge = challenge},
                        packet, &length));
    ck_assert_int_gt(
        sendto(fd, packet, length, 0, (const struct sockaddr *)&server->storage, server->length),
        0);
}

START_TEST(datagrams_go_only_to_an_address_that_has_answered_its_own_challenge)
{
    struct net_address server = {.length = sizeof server.storage};
    AUTO(close_descriptor) int own = -1;
    AUTO(close_descriptor) int other = -1;
    AUTO(buffer_free) struct buffer bytes = {0};
    struct datagram_keys keys;
    struct datagram heard;

    store_random("demo/files/aimed", 1000);
    AUTO(reading_end) struct reading reading = reading_of(session_of(NULL), "demo/files/aimed");
    struct channel *channel = reading.probe.channel;
    reading.request.priority = PRIORITY_HIGH;
    reading.request.by_datagram = true;
    probe_send(&reading.probe, reading.request);
    ck_ok(datagram_keys_derive(channel, false, &keys));
    ck_assert_int_eq(
        getpeername(channel_fd(channel), (struct sockaddr *)&server.storage, &server.length), 0);
    ck_ok(net_datagrams(&server, false, &own));
    ck_ok(net_datagrams(&server, false, &other));

    do
        greet(own, &server, &keys, (struct id){0});
    while (!hear(own, 100, &keys, &heard));
    ck_assert(heard.is_greeting);
    struct id challenge = heard.challenge;
    greet(other, &server, &keys, challenge);
    ck_assert(hear(other, MINUTE, &keys, &heard) && heard.is_greeting &&
              !SAME(heard.challenge, challenge));

    greet(own, &server, &keys, challenge);
    do
        ck_assert(hear(own, MINUTE, &keys, &heard));
    while (heard.is_greeting);
    ck_assert_uint_eq(heard.bytes.length, reading.request.length);
    ck_assert(!hear(other, 0, &keys, &heard));
}
END_TEST

static int paint_black(void *image, const struct sheaf_region *tile, void *pixels)
{
    memset(pixels, 0, sheaf_pixel_size(image) * tile->width * tile->height);
    return OK;
}

START_TEST(the_predictor_asks_first_for_what_is_in_view_and_then_for_what_lies_ahead)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    AUTO(tiles_close) struct sheaf_tiles *tiles = NULL;
    struct sheaf_image image = {12 * SHEAF_TILE_SIDE, 2 * SHEAF_TILE_SIDE, 1};
    /* Over columns 8 and 9 of the lower row, going left by one tile with each list. */
    struct sheaf_view view = {{0, 2100, 300, 300, 100}, -1280, 0, 0.2};
    static const uint32_t columns[] = {8, 9, 7, 6, 5, 4, 3};
    static const int priorities[] = {1, 1, 1, 2, 3, 3, 3};
    struct sheaf_request list[20];
    size_t count;

    ck_ok(sheaf_tiles_store(session, "demo/files/black", &image, paint_black, &image));
    ck_ok(sheaf_tiles_open(session, "demo/files/black", &tiles));
    ck_ok(sheaf_tiles_predict(tiles, &view, NULL, NULL, list, COUNT_OF(list), &count));
    ck_assert_uint_eq(count, COUNT_OF(columns));
    for (size_t i = 0; i < count; i++) {
        struct sheaf_region tile;
        ck_ok(sheaf_tiles_locate(tiles, list[i].number, &tile));
        ck_assert(tile.level == 0 && tile.y == SHEAF_TILE_SIDE &&
                  tile.x == columns[i] * SHEAF_TILE_SIDE);
        ck_assert_int_eq(list[i].priority, priorities[i]);
    }
}
END_TEST

CLUSTER_MAIN("--disks 6", each_block_comes_from_the_server_that_its_writer_chose,
             high_blocks_come_in_their_order_and_before_medium_ones,
             each_request_ends_once_however_fast_the_lists_follow,
             a_list_spans_objects_and_a_bad_number_fails_alone,
             an_ordinary_object_has_the_blocks_in_which_it_is_stored,
             a_revocation_ends_lists_on_both_transports,
             a_low_request_sends_nothing_and_makes_a_cold_block_a_cache_hit,
             what_is_published_can_be_read_while_the_writer_goes_on,
             a_writer_cannot_lengthen_what_another_has_put_in_its_place,
             a_growing_object_is_exempt_only_from_its_data_sets_retention,
             a_lost_datagram_costs_its_block_and_nothing_else,
             datagrams_go_only_to_an_address_that_has_answered_its_own_challenge,
             the_predictor_asks_first_for_what_is_in_view_and_then_for_what_lies_ahead,
             lists_read_around_two_dead_servers)
