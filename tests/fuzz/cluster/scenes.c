/* What the simulated cluster's users do. */
#include "common/base/text.h"
#include "libclient/control.h"
#include "libclient/edit/private.h"
#include "libclient/edit/steward.h"
#include "libclient/session/session.h"
#include "libclient/write/upload.h"
#include "security/statement/attribute.h"
#include "tests/fuzz/cluster/cluster.h"

enum { BLOCK = 4096, CONTENT = 5 * BLOCK + 100, TAKEN_MAX = 1 << 20, LISTED = 3 };

bool manager_is_honest;

static struct error failure;
static uint8_t content[CONTENT];
static const struct sheaf_attributes plain_file = {SHEAF_FILE, 0644, 1, 2};
static const char *const tags[] = {"k=v", "l=w", NULL};

static const char policy[] =
    "{\"version\": 1, \"conditions\": [{\"name\": \"all\", \"effect\": \"permit\","
    " \"rights\": [\"list\", \"read\", \"write\", \"delete\"],"
    " \"who\": {\"principals\": [\"user:*\"]}}]}";

/* A scene goes on after a failure, so that one input can try many edits. */
#define step(call) note(call, #call)
static bool note(status result, const char *what)
{
    if (result != OK)
        error_keep(&failure, fail(result, "%s: %s", what, error_text()));
    return result == OK;
}

/* Sends the fields of a JSON text, in which ' stands for ". */
static void ask(enum resident who, const char *op, const char *fields)
{
    char text[512];

    fuzz_ok(text_format(text, sizeof text, "{%s}", fields));
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    json_auto_t *request = json_loads(text, 0, NULL);
    fuzz_require(request);
    note(session_call(residents[who], op, request, NULL), op);
}

#define SET "'tenant': 't', 'set': 's'"
#define PATH_F SET ", 'path': 'Zg'"

static void create_set(const char *name, struct set_options options)
{
    json_auto_t *reply = NULL;

    options.block_size = options.fixed ? 0 : BLOCK;
    options.policy = span_of_text(policy);
    step(control_create_set(residents[ALICE], name, &options, &reply));
}

void scenes_set_stage(void)
{
    random_fill(content, sizeof content);
    ask(ALICE, "tenant.add", "'name': 't', 'owner': 'user:alice', 'quota': 4000000000");
    create_set("t/s", (struct set_options){"parity:2+1"});
    create_set("t/owned", (struct set_options){"copies:1", .owner_keys = true});
    create_set("t/fixed", (struct set_options){"copies:1", .fixed = true});
    fuzz_ok(error_raise(&failure));
}

/* Callbacks read all that they are given, for the sanitizers to see. */

static size_t length_of(const char *const *list)
{
    size_t length = 0;

    while (list && *list)
        length += strlen(*list++);
    return length;
}

static int look_at(void *position, const struct sheaf_info *info)
{
    const struct sheaf_descriptor *descriptor = info->descriptor;

    fuzz_require(strlen(info->name) + length_of(info->disks) + length_of(info->tags) +
                     length_of(info->holders) + length_of(descriptor ? descriptor->tags : NULL) <
                 MESSAGE_MAX);
    if (position)
        *(size_t *)position = 0;
    return OK;
}

static void check_bytes(const void *bytes, size_t length, size_t at)
{
    bool same = at + length <= CONTENT && memcmp(bytes, content + at, length) == 0;
    fuzz_require(same || !manager_is_honest);
}

static int take_bytes(void *argument, const void *bytes, size_t length)
{
    size_t *position = argument;

    check_bytes(bytes, length, *position);
    *position += length;
    return *position < TAKEN_MAX ? OK : OVER_LIMIT;
}

static int count_stretch(void *count, uint64_t offset, uint64_t length)
{
    fuzz_require(offset + length >= offset);
    return ++*(size_t *)count < 1000 ? OK : OVER_LIMIT;
}

static int take_record(void *context, const json_t *record)
{
    (void)context;
    fuzz_require(json_is_object(record));
    return OK;
}

static void put(enum resident who, const char *name, size_t length)
{
    struct sheaf_upload *upload;

    if (!step(sheaf_upload_begin(residents[who], name, length, &upload)))
        return;
    TEXT_COPY(upload->card.type, "text/plain");
    if (step(sheaf_upload_tag(upload, tags)) &&
        step(sheaf_upload_bytes(upload, "", &plain_file, content, length)))
        step(sheaf_upload_finish(upload));
    else
        sheaf_upload_discard(upload);
}

#define SINK (&(struct sheaf_sink){look_at, take_bytes, look_at, &(size_t){0}})

static void describe(enum resident who, const char *name)
{
    AUTO(card_free) struct card card = {0};
    struct sheaf_info *info;

    step(card_fetch(residents[who], name, &card));
    if (!step(sheaf_stat(residents[who], name, &info)))
        return;
    look_at(NULL, info);
    if (info->address)
        step(sheaf_download_address(residents[who], "t/fixed", info->address, 0, CONTENT, SINK));
    sheaf_info_free(info);
}

static void files(void)
{
    struct sheaf_file *file;
    uint8_t bytes[2 * BLOCK];
    size_t got;

    put(BOB, "t/s/d/f", CONTENT);
    put(BOB, "t/s/d/g", 10);
    describe(BOB, "t/s/d/f");
    step(sheaf_download_tree(residents[BOB], "t/s/d", SINK));
    if (!step(sheaf_open(residents[BOB], "t/s/d/f", SHEAF_READ, &file)))
        return;
    if (!manager_is_honest)
        world_pass((int64_t)30 * SECOND);
    residents[BOB]->doubts++;
    if (step(sheaf_pread(file, bytes, sizeof bytes, 100, &got)))
        check_bytes(bytes, got, 100);
    step(sheaf_close(file));
}

static void receive_list(struct sheaf_blocks *blocks, uint64_t rate)
{
    struct sheaf_request list[LISTED];
    struct sheaf_receiver *receiver;
    const struct sheaf_arrival *arrival;

    for (size_t i = 0; i < LISTED; i++)
        list[i] = (struct sheaf_request){blocks, i, SHEAF_HIGH + (unsigned)i};
    if (!step(sheaf_receiver_new(residents[ALICE], rate, &receiver)))
        return;
    step(sheaf_request_list(receiver, list, LISTED));
    while (step(sheaf_receive(receiver, MINUTE, &arrival)) && arrival) {
        step(arrival->outcome == SHEAF_DELIVERED ? OK : fail(FAILED, "%s", arrival->why));
        if (arrival->bytes)
            check_bytes(arrival->bytes, arrival->length, arrival->request.number * 3000);
    }
    sheaf_receiver_free(receiver);
}

static void list_blocks(const char *name, uint64_t rate)
{
    struct sheaf_writer *writer;
    struct sheaf_blocks *blocks;
    bool sound = true;

    if (!step(sheaf_writer_new(residents[ALICE], name, NULL, NULL, &writer)))
        return;
    for (size_t i = 0; sound && i < LISTED; i++)
        sound = step(sheaf_writer_add(writer, content + i * 3000, 3000, (int64_t)i)) &&
                (i != 1 || step(sheaf_writer_publish(writer)));
    step(sheaf_writer_finish(writer));
    if (!step(sheaf_blocks_open(residents[ALICE], name, &blocks)))
        return;
    step(sheaf_blocks_refresh(blocks));
    receive_list(blocks, rate);
    sheaf_blocks_close(blocks);
}

static void lists(void)
{
    list_blocks("t/s/b", 0);
}

static void datagrams(void)
{
    list_blocks("t/owned/b", 100000000);
}

static void use_handle(struct sheaf *session, const struct id *lease)
{
    for (int mode = 2; mode >= 0; mode -= 2)
        step(SESSION_ASK(session, "lock.set", NULL, {"lease", VAL_RAW(*lease)}, {"kind", VAL(1)},
                         {"owner", VAL(7)}, {"from", VAL(10)}, {"to", VAL(20 - 2 * mode)},
                         {"mode", VAL(mode)}, {"trial", VAL((bool)false)}));
    step(SESSION_ASK(session, "edit.check", NULL, {"lease", VAL_RAW(*lease)},
                     {"reads", VAL((bool)true)}, {"writes", VAL((bool)true)}));
    step(SESSION_ASK(session, "range.poll", NULL));
}

static void edit_in_place(const char *name)
{
    struct sheaf *session = residents[ALICE];
    struct sheaf_file *file;
    uint8_t bytes[CONTENT];
    size_t got;

    if (!step(sheaf_edit(session, name, SHEAF_READS | SHEAF_WRITES | SHEAF_CREATES, 0600, &file)))
        return;
    step(sheaf_pwrite(file, content, CONTENT, 0));
    step(sheaf_sync(file));
    step(sheaf_lease(file, &(struct sheaf_range){0, BLOCK, true}, 1, SECOND));
    step(sheaf_pwrite(file, content + 10, 10, 10));
    step(sheaf_unlease(file));
    step(sheaf_punch(file, (uint64_t)3 * BLOCK, BLOCK));
    step(sheaf_truncate(file, CONTENT - 200));
    step(sheaf_map(file, 0, CONTENT, count_stretch, &(size_t){0}));
    step(sheaf_compact(file));
    if (step(sheaf_pread(file, bytes, sizeof bytes, 0, &got)))
        check_bytes(bytes, MIN(got, (size_t)3 * BLOCK), 0);
    if (!TAILQ_EMPTY(&session->steward->editors))
        use_handle(session, &TAILQ_FIRST(&session->steward->editors)->handle->id);
    step(sheaf_close(file));
}

static void editing(void)
{
    edit_in_place("t/s/e");
}

static void owner_editing(void)
{
    edit_in_place("t/owned/e");
}

static void owner_keys(void)
{
    const struct public_key *bob = identity_public(residents[BOB]->user);

    put(ALICE, "t/owned/f", CONTENT);
    step(control_keys_add(residents[ALICE], "t/owned", bob, PARTY_MEMBER));
    describe(BOB, "t/owned/f");
    step(control_keys_remove(residents[ALICE], "t/owned", bob));
    step(control_reencrypt(residents[ALICE], "t/owned", NULL, NULL));
    step(sheaf_download(residents[ALICE], "t/owned/f", 0, SHEAF_TO_END, SINK));
}

static void fixed_content(void)
{
    put(ALICE, "t/fixed/f", CONTENT);
    put(ALICE, "t/fixed/g", CONTENT);
    ask(ALICE, "retain.set", "'tenant': 't', 'set': 'fixed', 'path': 'Zg', 'retain': 1000");
    describe(ALICE, "t/fixed/g");
}

static void names(void)
{
    struct sheaf *session = residents[GRANTEE];

    put(GRANTEE, "t/s/f", 0);
    put(GRANTEE, "t/s/d/g", 0);
    ask(GRANTEE, "name.make",
        SET
        ", 'path': 'ZC9k', 'make': {'path': 'ZC9k', 'object': 'AAAAAAAAAAAAAAAAAAAAAQ', 'size': 0,"
        " 'type': 1, 'mode': 448, 'seconds': 1, 'nanoseconds': 2}");
    step(sheaf_tag(session, "t/s/f", tags + 1, (const char *const[]){"k", NULL}));
    step(sheaf_find(session, "t/s", "f", tags + 1, look_at, NULL));
    step(sheaf_list(session, "t/s", SHEAF_RECURSIVE, look_at, NULL));
    step(sheaf_list(residents[BOB], "t", 0, look_at, NULL));
    step(sheaf_rename(session, "t/s/d", "t/s/c/d", 0));
    step(sheaf_set_tier(session, "t/s/c", SHEAF_ONLINE, 0));
    ask(ALICE, "hold.add", PATH_F);
    describe(ALICE, "t/s/f");
    ask(ALICE, "hold.release", PATH_F);
    step(sheaf_remove(session, "t/s/c", SHEAF_RECURSIVE));
}

/* By hand, since only a large file would make the library ask for these. */
static void broken_write(void)
{
    struct sheaf *session = residents[BOB];
    struct sheaf_reservation *reservation = NULL;
    json_auto_t *none = json_array();
    json_auto_t *reply = NULL;
    struct id lease = {0};
    struct id segment = {0};

    step(sheaf_reserve(session, "t/s", SHEAF_REPLACE, 1000000, &reservation));
    for (int tries = 0; tries < 2; tries++) {
        if (step(SESSION_ASK(session, "write.begin", &reply, {"tenant", VAL("t")},
                             {"set", VAL("s")}, {"path", VAL_PATH("f")}, {"bytes", VAL(9)},
                             {"source", VAL_RAW(*(struct id *)content)})))
            step(MESSAGE_GET(reply, {"lease", INTO_RAW(lease)}));
        json_decref(TAKE(reply));
        step(SESSION_ASK(session, "write.keep", NULL, {"lease", VAL_RAW(lease)},
                         {"source", VAL_RAW(*(struct id *)content)}, {"keepsake", VAL_RAW(lease)}));
        if (step(SESSION_ASK(session, "segment.add", &reply, {"lease", VAL_RAW(lease)},
                             {"bytes", VAL(9)}, {"runs", VAL(1)}, {"avoid", VAL(none)}))) {
            step(MESSAGE_GET(json_array_get(json_object_get(reply, "segments"), 0),
                             {"id", INTO_RAW(segment)}));
            step(session_call(session, "lease.renew", reply, NULL));
        }
        json_decref(TAKE(reply));
        step(SESSION_ASK(session, "segment.drop", NULL, {"lease", VAL_RAW(lease)},
                         {"segment", VAL_RAW(segment)}));
        step(SESSION_ASK(session, "lease.end", NULL, {"lease", VAL_RAW(lease)},
                         {"keep", VAL((bool)true)}));
    }
    sheaf_unreserve(reservation);
}

static void attributes(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct attribute_statement statement = {residents[BOB]->config.key.sign,
                                            .principal = "user:bob", .name = "a", .value = "b",
                                            .expires = clock_wall() + MINUTE};

    fuzz_ok(attribute_sign(&bytes, &statement, residents[ALICE]->user));
    step(SESSION_ASK(residents[BOB], "attribute.add", NULL,
                     {"attribute", VAL(buffer_span(&bytes))}));
    ask(BOB, "attribute.list", "");
    step(SESSION_ASK(residents[BOB], "attribute.revoke", NULL,
                     {"attribute", VAL(buffer_span(&bytes))}));
}

static void consent(void)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    struct grant_link link = {*identity_public(residents[BOB]->user), "", 3, clock_wall() + MINUTE};
    json_auto_t *reply = NULL;

    ask(ALICE, "stakeholder.add", SET ", 'principal': 'user:bob'");
    step(control_set_policy(residents[BOB], "t/s", span_of_text(policy), &reply));
    ask(BOB, "policy.get", SET);
    ask(ALICE, "policy.explain", PATH_F ", 'principal': 'user:bob', 'right': 'read'");
    ask(ALICE, "stakeholder.remove", SET ", 'principal': 'user:bob'");
    ask(ALICE, "group.add", "'tenant': 't', 'group': 'g', 'principal': 'user:bob'");
    ask(ALICE, "group.list", "'tenant': 't'");
    ask(ALICE, "group.remove", "'tenant': 't', 'group': 'g', 'principal': 'user:bob'");
    attributes();
    step(control_issue_grant(residents[ALICE], "t/s/d", &link, &file));
    ask(ALICE, "grant.list", SET);
    step(SESSION_ASK(residents[ALICE], "grant.revoke", NULL,
                     {"grant", VAL(buffer_span(&file.chain))}));
    step(control_audit(residents[ALICE], "t/s", &(struct audit_reader){true, take_record}));
    ask(ALICE, "set.owner", SET ", 'principal': 'user:bob'");
}

static void administration(void)
{
    struct public_key key = {{{1}}, {{2}}};
    json_auto_t *reply = NULL;
    uint64_t last;

    step(SESSION_ASK(residents[ALICE], "user.add", NULL, {"name", VAL("carol")},
                     {"key", VAL_RAW(*disk_key(0))}));
    ask(ALICE, "user.list", "");
    ask(ALICE, "user.remove", "'name': 'carol'");
    ask(ALICE, "tenant.add", "'name': 'u', 'quota': 100");
    ask(ALICE, "tenant.set", "'name': 'u', 'owner': 'user:alice', 'quota': -1");
    ask(ALICE, "tenant.list", "");
    ask(ALICE, "tenant.usage", "'tenant': 't'");
    create_set("u/new", (struct set_options){.cache = 1 << 20});
    ask(ALICE, "set.cache", "'tenant': 'u', 'set': 'new', 'cache': 0");
    ask(ALICE, "set.restripe", SET ", 'layout': 'copies:2'");
    ask(ALICE, "set.work", SET);
    step(SESSION_ASK(residents[ALICE], "disk.add", NULL, {"name", VAL("spare")},
                     {"key", VAL_RAW(key)}));
    ask(ALICE, "disk.confirm", "'name': 'disk0', 'labels': [{'name': 'site', 'value': 'a'}]");
    ask(ALICE, "disk.drain", "'name': 'spare'");
    ask(ALICE, "disk.work", "'name': 'spare'");
    ask(ALICE, "disk.remove", "'name': 'spare'");
    ask(ALICE, "cluster.repair", "");
    ask(ALICE, "cluster.rebalance", "");
    ask(ALICE, "cluster.work", "");
    if (step(SESSION_ASK(residents[ALICE], "backup.begin", &reply)) &&
        step(MESSAGE_GET(reply, {"last", INTO(last)})))
        step(SESSION_ASK(residents[ALICE], "backup.read", NULL, {"chapter", VAL(last)}));
    step(control_audit(residents[ALICE], NULL, &(struct audit_reader){true, take_record}));
    step(SESSION_ASK(residents[BOB], "user.rekey", NULL, {"key", VAL_RAW(*disk_key(1))}));
}

static void log_in(const char *option, const char *value)
{
    struct sheaf *session;

    fuzz_ok(sheaf_new(&session));
    fuzz_ok(sheaf_set_option(session, "identity", "bob"));
    fuzz_ok(sheaf_set_option(session, option, value));
    if (step(sheaf_connect(session)))
        step(SESSION_ASK(session, "ping", NULL));
    sheaf_free(session);
}

static void logins_and_keys(void)
{
    char service[PRINCIPAL_SIZE];
    json_auto_t *reply = NULL;

    step(client_probe("manager:1", &residents[BOB]->config.key, service));
    log_in("recovery-key", "recovery");
    log_in("grant", "grant");
    step(control_keys_rotate(residents[ALICE], "t/s"));
    ask(ALICE, "keys.prune", SET);
    step(control_rotate_master(residents[ALICE]));
    step(control_rotate_signer(residents[ALICE], &reply));
}

/* A disk server is told of chapters, a survey, a revocation and a deletion. */
static void heartbeats(void)
{
    put(ALICE, "t/s/f", 10);
    put(ALICE, "t/s/g", 10);
    step(sheaf_remove(residents[ALICE], "t/s/g", 0));
    ask(ALICE, "cluster.gc", "");
    ask(ALICE, "cluster.scrub", "");
    manager_tidy();
    disk_beat(1, 3);
    disk_beat(0, 5);
    ask(ALICE, "cluster.status", "");
}

static void (*const scenes[])(void) = {
    files,      lists, datagrams,    editing, fixed_content,  owner_keys,      owner_editing,
    heartbeats, names, broken_write, consent, administration, logins_and_keys,
};
const size_t scene_count = COUNT_OF(scenes), data_scene_count = 5;

status scene_play(size_t number)
{
    failure.code = OK;
    scenes[number]();
    return error_raise(&failure);
}
