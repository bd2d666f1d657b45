/*
 * usage: converse [REQUESTS]
 * Sends a release's requests to the manager of $SHEAF_CONFIG, as its client would have, and prints
 * the path and type of each field of the replies. Without a file, prints the manager's operations.
 *
 * A request's string "$NAME" stands for what only a live session has: a field of an earlier reply,
 * or something that is signed, sealed or sent to the disk server here.
 */
#include "common/base/text.h"
#include "common/system/clock.h"
#include "daemons/manager/core/manager.h"
#include "libclient/session/config.h"
#include "security/channel/exchange.h"
#include "security/cipher/seal.h"
#include "security/statement/login.h"
#include "tests/compat/sample.h"

#include <poll.h>
#include <stdio.h>

enum { PLAIN = 5, SEALED = PLAIN + BLOCK_OVERHEAD, FIELD_PATH_SIZE = 256 };

static const struct id object = {{0x0b}};
static const struct write_secret secret = {{{0x5e}}};

static struct client_config config;
static struct identity *user, *holder;
static struct endpoint *endpoint;
static struct channel *manager;
static json_t *known; /* the values of "$NAME" */

static struct patience soon(void)
{
    return (struct patience){clock_steady() + MINUTE, -1};
}

/* The disk server */

/* Reaches the only server of a plan, and shows its token. */
static status dial_disk(const json_t *plan, struct channel **disk, struct shard_name *shard)
{
    AUTO(buffer_free) struct buffer token = {0};
    AUTO(buffer_free) struct buffer frame = {0};
    char address[ADDRESS_SIZE];
    struct pin pin = {0};

    TRY(MESSAGE_GET(json_array_get(json_object_get(plan, "servers"), 0), {"token", INTO(token)},
                    {"address", INTO_TEXT(address)}, {"key", INTO_RAW(pin.key)}));
    TRY(MESSAGE_GET(json_array_get(json_object_get(plan, "segments"), 0),
                    {"id", INTO_RAW(shard->segment)}));
    TRY(exchange_dial(endpoint, address, "sheaf-disk/1", &pin, soon(), disk));
    disk_request_encode(&frame, &(struct disk_request){DISK_TOKEN, 0, buffer_span(&token)});
    return channel_queue_frame(*disk, buffer_span(&frame));
}

/* Derives the tag itself, to pin the exporter's label and the nonce. `id` counts the bodies. */
static status tag_body(struct channel *disk, struct disk_request *request, struct span body)
{
    struct check_key key;

    TRY(channel_export(disk, "EXPORTER-sheaf-body-tag", &key.secret));
    return cell_tag(&key, 0, request->id, body, (struct check_tag *)request->body_tag);
}

static status ask_disk(struct channel *disk, struct disk_request request, struct span body,
                       struct disk_reply *reply)
{
    AUTO(buffer_free) struct buffer frame = {0};
    struct span answer;

    request.inside_tls = true;
    if (body.length > 0)
        TRY(tag_body(disk, &request, body));
    disk_request_encode(&frame, &request);
    TRY(channel_queue_frame(disk, buffer_span(&frame)));
    if (body.length > 0)
        TRY(channel_queue_body(disk, body));
    TRY(exchange_flush(disk, soon()));
    TRY(exchange_receive_frame(disk, DISK_MESSAGE_MAX, soon(), &answer));
    TRY(disk_reply_decode(answer, reply));
    return reply->code == OK ? OK
                             : fail(reply->code, "the disk server says: %.*s",
                                    (int)reply->detail.length, reply->detail.data);
}

/* A run of one block, and the index of a segment of one lane that holds it. */
static status make_index(const json_t *plan, const struct id *segment, const struct id *write,
                         struct span lane, struct buffer *index)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer key = {0};
    AUTO(buffer_free) struct buffer run = {0};
    struct check_tag tag;

    TRY(MESSAGE_GET(plan, {"check_key", INTO(sealed)}));
    TRY(box_open(&key, holder, "sheaf check key", SPAN_OF(*segment), buffer_span(&sealed)));
    EXPECT(key.length == sizeof(struct check_key));
    TRY(cell_tag((const struct check_key *)key.data, 0, 0, lane, &tag));
    run_encode(&run, &(struct run){*write, 0, PLAIN, 4096, 1});

    buffer_put_u8(index, 1);
    buffer_put_u32(index, SEALED);
    buffer_put_sized(index, SPAN_OF(tag));
    buffer_put_u32(index, 1);
    buffer_put(index, buffer_span(&run));
    struct digest digest = index_digest(buffer_span(index));
    return MESSAGE_PUT(known, {"run", VAL(buffer_span(&run))}, {"index", VAL_RAW(digest)});
}

/* What a client does between requests */

static status seal_secret(const json_t *reply)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct write_origin origin;
    struct public_key key;

    TRY(MESSAGE_GET(reply, {"id", INTO_RAW(origin.set)}, {"lease", INTO_RAW(origin.write)},
                    {"epoch", INTO(origin.epoch)}, {"key", INTO_RAW(key)}));
    TRY(write_secret_seal(&sealed, &secret, &origin, &key.box));
    return MESSAGE_PUT(known, {"secret", VAL(buffer_span(&sealed))});
}

static status store_block(const json_t *plan)
{
    AUTO(channel_free) struct channel *disk = NULL;
    AUTO(buffer_free) struct buffer index = {0};
    uint8_t block[SEALED] = "Sheaf";
    struct shard_name shard = {0};
    struct disk_reply reply;
    struct object_key key;
    struct id write;

    TRY(MESSAGE_GET(plan, {"lease", INTO_RAW(write)}));
    object_key_derive(&key, &secret, &object);
    struct digest commitment = object_key_commitment(&key);
    TRY(block_seal((struct block_name){&key, &write}, block, PLAIN));

    TRY(dial_disk(plan, &disk, &shard));
    TRY(make_index(plan, &shard.segment, &write, SPAN_OF(block), &index));
    TRY(ask_disk(disk, (struct disk_request){DISK_WRITE, .shard = shard, .length = SEALED},
                 SPAN_OF(block), &reply));
    TRY(ask_disk(disk,
                 (struct disk_request){DISK_SEAL, .id = 1, .shard = shard, SEALED,
                                       (uint32_t)index.length, .shape = {{1, 0}, 1}},
                 buffer_span(&index), &reply));
    return MESSAGE_PUT(known, {"segment", VAL_RAW(shard.segment)}, {"receipt", VAL(reply.detail)},
                       {"commitment", VAL_RAW(commitment)}, {"object", VAL_RAW(object)});
}

static status fetch_block(const json_t *plan)
{
    AUTO(channel_free) struct channel *disk = NULL;
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer keys = {0};
    AUTO(buffer_free) struct buffer geometry = {0};
    json_t *first = json_array_get(json_object_get(plan, "objects"), 0);
    struct shard_name shard = {0};
    struct disk_reply reply;
    uint8_t block[SEALED];
    struct id lease;
    struct run run;

    TRY(MESSAGE_GET(plan, {"lease", INTO_RAW(lease)}, {"keys", INTO(sealed)}));
    TRY(MESSAGE_GET(json_array_get(json_object_get(first, "extents"), 0), {"run", INTO(geometry)}));
    TRY(run_decode(buffer_span(&geometry), &run));
    TRY(box_open(&keys, holder, "sheaf plan keys", SPAN_OF(lease), buffer_span(&sealed)));
    EXPECT(keys.length == sizeof(struct object_key));

    TRY(dial_disk(plan, &disk, &shard));
    TRY(ask_disk(disk, (struct disk_request){DISK_READ, .shard = shard, .length = SEALED},
                 (struct span){0}, &reply));
    for (size_t got = 0; got < SEALED;) {
        if (!channel_has_input(disk))
            TRY(net_wait(channel_fd(disk), POLLIN, soon()));
        TRY(channel_receive_body(disk, true, block, SEALED, &got));
    }
    TRY(block_open((struct block_name){(const struct object_key *)keys.data, &run.write, run.first},
                   block, SEALED));
    EXPECT(memcmp(block, "Sheaf", PLAIN) == 0);
    return OK;
}

static status follow_up(const char *op, const json_t *reply)
{
    json_t *lease = json_object_get(reply, "lease");
    json_t *server = json_array_get(json_object_get(reply, "servers"), 0);

    EXPECT(!lease || json_object_set(known, "lease", lease) == 0);
    EXPECT(!server || json_object_set(known, "token", json_object_get(server, "token")) == 0);
    if (strcmp(op, "write.begin") == 0)
        return seal_secret(reply);
    if (strcmp(op, "segment.add") == 0)
        return store_block(reply);
    return strcmp(op, "read.open") == 0 ? fetch_block(reply) : OK;
}

/* The conversation */

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the test's own requests */
static status fill_in(json_t *json)
{
    const char *text = json_string_value(json);
    const char *key;
    json_t *member;

    if (text && text[0] == '$')
        EXPECT(json_string_set(json, json_string_value(json_object_get(known, text + 1))) == 0);
    for (size_t i = 0; i < json_array_size(json); i++)
        TRY(fill_in(json_array_get(json, i)));
    json_object_foreach (json, key, member)
        TRY(fill_in(member));
    return OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the manager's replies */
static status print_fields(const char *path, json_t *json)
{
    static const char *const types[] = {
        [JSON_OBJECT] = "object",   [JSON_ARRAY] = "list",    [JSON_STRING] = "string",
        [JSON_INTEGER] = "integer", [JSON_REAL] = "fraction", [JSON_TRUE] = "flag",
        [JSON_FALSE] = "flag",      [JSON_NULL] = "null"};
    char below[FIELD_PATH_SIZE];
    const char *key;
    json_t *member;

    printf("%s %s\n", path, types[json_typeof(json)]);
    TRY(text_format(below, sizeof below, "%s[]", path));
    for (size_t i = 0; i < json_array_size(json); i++)
        TRY(print_fields(below, json_array_get(json, i)));
    json_object_foreach (json, key, member) {
        TRY(text_format(below, sizeof below, "%s/%s", path, key));
        TRY(print_fields(below, member));
    }
    return OK;
}

/* A request with "expect" must fail with that status. */
static status converse(json_t *request)
{
    const char *op = json_string_value(json_object_get(request, "op"));
    json_int_t expected = json_integer_value(json_object_get(request, "expect"));
    json_auto_t *reply = NULL;

    EXPECT(op);
    TRY(fill_in(request));
    TRY(exchange_send(manager, request, soon()));
    TRY(exchange_receive(manager, MESSAGE_MAX, soon(), &reply));
    status result = reply_status(reply);
    if (result != expected)
        return fail(FAILED, "%s gave the status %d: %s", op, result,
                    result == OK ? "" : error_text());
    TRY(print_fields(op, reply));
    return result == OK ? follow_up(op, reply) : OK;
}

static status dial_manager(void)
{
    struct login_statement login;
    struct secret binding;

    TRY(client_config_load(NULL, &config));
    TRY(identity_load(config.identity, NULL, &user));
    TRY(identity_generate(&holder));
    TRY(endpoint_new(holder, (struct span){0}, &endpoint));
    TRY(exchange_dial(endpoint, config.managers[0], "sheaf-manager/1",
                      &(struct pin){config.key.sign, true}, soon(), &manager));

    TRY(channel_export(manager, "EXPORTER-Channel-Binding", &binding));
    memcpy(&login.binding, &binding, sizeof binding);
    login.box = identity_public(holder)->box;
    struct signature signature = login_sign(&login, user);
    return MESSAGE_PUT(known, {"box", VAL_RAW(login.box)}, {"signature", VAL_RAW(signature)},
                       {"key", VAL_RAW(identity_public(user)->sign)});
}

static status replay(const char *path)
{
    json_auto_t *requests = json_load_file(path, 0, NULL);

    EXPECT(json_array_size(requests) > 0);
    known = json_object();
    TRY(security_start());
    TRY(dial_manager());
    for (size_t i = 0; i < json_array_size(requests); i++)
        TRY(converse(json_array_get(requests, i)));
    return OK;
}

int main(int argc, char **argv)
{
    for (size_t i = 0; argc == 1 && i < operation_count; i++)
        puts(operations[i].name);
    if (argc == 1 || replay(argv[1]) == OK)
        return EXIT_SUCCESS;
    fprintf(stderr, "converse: %s\n", error_text());
    return EXIT_FAILURE;
}
