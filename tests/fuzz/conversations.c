/*
 * Targets that listen in on a scene and change what is said. An input names the scene and up to 16
 * edits, so the messages keep their live ids, tokens and signatures, and reach deep.
 */
#include "libclient/session/session.h"
#include "security/cipher/gcm.h"
#include "tests/fuzz/cluster/cluster.h"

WRAPPED(exchange_call);
WRAPPED(channel_queue_frame);
WRAPPED(datagram_seal);

enum { SCENES_MAX = 32, CALLS_MAX = 400, PLAY_TIME = 2 * MINUTE };

static enum side { NOBODY, MANAGER_REQUESTS, MANAGER_REPLIES, DISK_REPLIES } side, wanted_side;

static struct edit edits[EDITS_MAX];
static size_t edit_count;
static size_t message_count, call_count;
static size_t scene,
    scene_lengths[SCENES_MAX]; /* in messages of that side, when nothing is changed */
static json_t *all_messages;   /* of all those scenes; they repeat, with the same ids */

/* What no scene says by itself. */
static const char rare_fields[] =
    "[{\"again\": true, \"recovering\": true, \"error\": 6, \"cause\": \"ESTALE\", \"staging\": "
    "true,"
    "  \"cursor\": \"AAAA\", \"stale\": true, \"lost\": true, \"called\": true, \"orphan\": true,"
    "  \"sign_for\": 1, \"survey\": 9, \"deep\": true, \"stored\": [{\"start\": 0, \"length\": "
    "9}]},"
    " {\"around\": true, \"waited\": true, \"brief\": true, \"exclusive\": true, \"sparse\": true,"
    "  \"grows\": true, \"directory\": true, \"nameless\": true, \"merged\": true, \"force\": true,"
    "  \"admin\": true, \"version\": 1, \"after\": 1, \"at\": 1, \"from\": \"::1\", \"until\": 1,"
    "  \"domain\": \"a\", \"avoid\": [{\"name\": \"disk0\"}], \"path\": \"\", \"set\": \"none\"}]";

static bool applies(const struct edit *edit, size_t message)
{
    return edit->message % scene_lengths[scene] == message;
}

/* As the other side would get it: NULL if it would hang up instead. */
static json_t *sent_and_received(const json_t *message)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    json_t *copy = NULL;

    fuzz_ok(message_encode(message, &bytes));
    return message_decode(buffer_span(&bytes), &copy) == OK ? copy : NULL;
}

static void send_aside(struct channel *channel, json_t *request, const struct edit *edit)
{
    AUTO(channel_free) struct channel *stranger = NULL;
    size_t sender = edit->value >> 56;
    struct id attempt = random_id();

    if (sender == 0xff)
        channel = stranger = manager_connect(residents[BOB]->endpoint);
    else if (sender >= 0xc0 && residents[sender % RESIDENT_COUNT]->channel)
        channel = residents[sender % RESIDENT_COUNT]->channel;
    if (sender % 8 != 0 && json_object_get(request, "attempt"))
        fuzz_ok(MESSAGE_PUT(request, {"attempt", VAL_RAW(attempt)}));

    json_auto_t *received = sent_and_received(request);
    json_auto_t *reply = received ? manager_answer(channel, received) : NULL;
    const char *op = json_string_value(json_object_get(request, "op"));
    if (stranger && reply && reply_status(reply) == OK)
        fuzz_require(op && strcmp(op, "hello") == 0);
}

/* Most edits go into requests of their own before the true one, so that the scene goes on. */
static void send_variants(struct channel *channel, const json_t *request, size_t message)
{
    for (const struct edit *edit = edits; edit < edits + edit_count; edit++) {
        if (edit->instead || !(edit->everywhere || applies(edit, message)))
            continue;
        json_auto_t *variant = json_deep_copy(request);
        edit_message(variant, edit, all_messages);
        for (const struct edit *next = edit + 1; next < edits + edit_count && next->joined; next++)
            edit_message(variant, next, all_messages);
        send_aside(channel, variant, edit);
    }
}

static json_t *edited(const json_t *original, size_t message)
{
    json_auto_t *copy = json_deep_copy(original);
    bool chosen = false;
    bool changed = false;

    for (const struct edit *edit = edits; edit < edits + edit_count; edit++) {
        chosen = edit->joined ? chosen : applies(edit, message);
        if (chosen && (edit->instead || side == MANAGER_REPLIES)) {
            edit_message(copy, edit, all_messages);
            changed = true;
        }
    }
    return changed ? sent_and_received(copy) : TAKE(copy);
}

static json_t *converse(struct channel *channel, json_t *request)
{
    size_t message = message_count;
    json_auto_t *received = json_incref(request);

    message_count += side == MANAGER_REQUESTS || side == MANAGER_REPLIES;
    if (side == MANAGER_REQUESTS) {
        send_variants(channel, request, message);
        json_decref(TAKE(received));
        received = edited(request, message);
    }
    json_auto_t *reply = received ? manager_answer(channel, received) : NULL;
    if (side != NOBODY && scene_lengths[scene] == 0)
        json_array_append_new(all_messages,
                              json_deep_copy(side == MANAGER_REPLIES ? reply : request));
    return reply && side == MANAGER_REPLIES ? edited(reply, message) : TAKE(reply);
}

status stand_in_exchange_call(struct channel *channel, const char *op, json_t *request,
                              struct patience patience, json_t **reply)
{
    if (!simulating)
        return real_exchange_call(channel, op, request, patience, reply);
    if (strcmp(op, "heartbeat") == 0 && beats_left-- == 0)
        return fail(INTERRUPTED, "enough heartbeats");
    /* A client may rightly go on asking, as it does for an object that is being staged. */
    if (side != NOBODY && (++call_count > CALLS_MAX || world_age() > PLAY_TIME))
        return fail(INTERRUPTED, "the scene is over");
    TRY(MESSAGE_PUT(request, {"op", VAL(op)}));
    *reply = converse(channel, request);
    if (json_object_get(*reply, "recovering")) {
        json_auto_t *wish = json_pack("{s:O?}", "chapter", json_object_get(*reply, "term"));
        manager_say(channel, wish);
    }
    return *reply ? OK : fail(UNAVAILABLE, "the connection was closed");
}

/* Returns how many times it is to be sent. */
static size_t edit_frame(struct buffer *frame)
{
    size_t message = message_count++;
    size_t copies = 1;
    bool chosen = false;

    for (const struct edit *edit = edits; edit < edits + edit_count; edit++) {
        chosen = edit->joined ? chosen : applies(edit, message);
        if (chosen && edit->kind < 3)
            copies = edit->kind;
        else if (chosen && edit->kind < 8 && frame->length >= 6) /* a refusal, with any flags */
            memcpy(frame->data + 4, (uint8_t[]){(uint8_t)(edit->value % 9), edit->place % 8}, 2);
        else if (chosen)
            edit_bytes(frame, edit);
    }
    fuzz_ok(buffer_status(frame));
    return copies;
}

status stand_in_channel_queue_frame(struct channel *channel, struct span frame)
{
    AUTO(buffer_free) struct buffer copy = {0};

    if (side != DISK_REPLIES || !disks_are_busy)
        return real_channel_queue_frame(channel, frame);
    buffer_put(&copy, frame);
    for (size_t copies = edit_frame(&copy); copies > 0; copies--)
        TRY(real_channel_queue_frame(channel, buffer_span(&copy)));
    return OK;
}

/* The edits are made under the seal. A packet that is to be lost is left without one. */
status stand_in_datagram_seal(struct datagram_keys *keys, const struct datagram *datagram,
                              uint8_t packet[DATAGRAM_MAX], size_t *length)
{
    AUTO(buffer_free) struct buffer plain = {0};
    struct datagram_keys other_end = {keys->key, keys->source, false};
    struct datagram opened;

    TRY(real_datagram_seal(keys, datagram, packet, length));
    if (side != DISK_REPLIES || !keys->at_server)
        return OK;
    fuzz_ok(datagram_open(&other_end, packet, *length, &opened));
    buffer_put(&plain, (struct span){packet, MIN(*length - GCM_TAG_SIZE, (size_t)DATAGRAM_HEAD)});
    size_t copies = edit_frame(&plain);
    if (plain.length == DATAGRAM_HEAD)
        buffer_put(&plain, opened.bytes);
    plain.length = MIN(plain.length, (size_t)DATAGRAM_MAX - GCM_TAG_SIZE);
    if (copies > 0)
        datagram_forge(keys, &plain);
    memcpy(packet, plain.data, *length = plain.length);
    return OK;
}

static size_t scenes_in_use(void)
{
    return wanted_side == DISK_REPLIES ? data_scene_count : scene_count;
}

static status play(void)
{
    struct error result = {OK};

    message_count = call_count = 0;
    side = wanted_side;
    error_keep(&result, scene_play(scene));
    side = NOBODY;
    manager_tidy();
    cluster_rewind();
    return error_raise(&result);
}

static void run(struct span input)
{
    struct reader in = {input};

    scene = reader_u8(&in) % scenes_in_use();
    for (edit_count = 0; edit_count < EDITS_MAX && in.rest.length > 0 && !in.failed; edit_count++)
        edits[edit_count] = edit_read(&in);
    ignore(play()); /* it may fail, as long as it ends */
}

/* Each scene must succeed as it is, or else its edits would reach nothing. */
static void prepare(enum side wanted, size_t edits_in_a_seed)
{
    wanted_side = wanted;
    manager_is_honest = wanted == DISK_REPLIES;
    all_messages = json_loads(rare_fields, 0, NULL);
    fuzz_require(all_messages && scene_count <= SCENES_MAX);
    cluster_start();
    for (scene = 0; scene < scenes_in_use(); scene++) {
        uint8_t seed[1 + EDITS_MAX * 12];
        fuzz_ok(play());
        fuzz_require(message_count > 0);
        scene_lengths[scene] = message_count;
        for (size_t i = 0; i <= scene; i++)
            random_fill(seed, sizeof seed);
        seed[0] = (uint8_t)scene;
        fuzz_seed((struct span){seed, 1 + edits_in_a_seed * 12});
    }
    fuzz_mutations = 3; /* the seeds are edits already, and each costs a whole scene */
}

static void prepare_manager_requests(void)
{
    prepare(MANAGER_REQUESTS, 6);
}

static void prepare_manager_replies(void)
{
    prepare(MANAGER_REPLIES, 6);
}

/* With a trace, so that replies have all their fields. */
static void prepare_disk_replies(void)
{
    fuzz_require(setenv("SHEAF_TRACE", "/dev/null", true) == 0);
    prepare(DISK_REPLIES, 3);
}

FUZZ_TARGET(manager_requests, prepare_manager_requests, run)
FUZZ_TARGET(manager_replies, prepare_manager_replies, run)
FUZZ_TARGET(disk_replies, prepare_disk_replies, run)
