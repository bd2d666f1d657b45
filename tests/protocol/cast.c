/* Setting up the victim's tenant, and spelling requests about it. */
#include "tests/protocol/cast.h"

#include "security/statement/attribute.h"

#include <sqlite3.h>

/* clang-format off */
#define EVERY_RIGHT "list", "read", "write", "delete", "admin", "audit"
#define FOR(user, ...) \
    {"name": user, "effect": "permit", "who": {"principals": [user]}, "rights": [__VA_ARGS__]}
#define POLICY(...) span_of_text(FIELDS("version": 1, "conditions": [__VA_ARGS__]))
#define ALL_BUT_ONE                                                        \
    FOR("user:no-list", "read", "write", "delete", "admin", "audit"),      \
    FOR("user:no-read", "list", "write", "delete", "admin", "audit"),      \
    FOR("user:no-write", "list", "read", "delete", "admin", "audit"),      \
    FOR("user:no-delete", "list", "read", "write", "admin", "audit"),      \
    FOR("user:no-admin", "list", "read", "write", "delete", "audit"),      \
    FOR("user:no-audit", "list", "read", "write", "delete", "admin")
#define WITH_FORMER POLICY(ALL_BUT_ONE, FOR("user:former", EVERY_RIGHT))
#define WITHOUT_FORMER POLICY(ALL_BUT_ONE)
#define FOR_COLLEAGUE POLICY(FOR("user:colleague", EVERY_RIGHT))
/* clang-format on */

static const char *const users[PARTIES] = {[STRANGER] = "passer",
                                           [COLLEAGUE] = "colleague",
                                           [RIVAL] = "rival",
                                           [VICTIM] = "victim",
                                           [FORMER] = "former",
                                           [PARTNER] = "partner",
                                           [LACKING] = "no-list",
                                           "no-read",
                                           "no-write",
                                           "no-delete",
                                           "no-audit",
                                           "no-admin"};

/* NOLINTNEXTLINE(misc-no-recursion): as deep as a test's own text */
static json_t *filled(json_t *json, const json_t *things)
{
    const char *text = json_is_string(json) ? json_string_value(json) : "";
    json_auto_t *bytes = json_object();
    const char *name;
    json_t *member;

    if (*text == '$') {
        ck_assert_msg(json_object_get(things, text + 1), "there is no %s", text);
        return json_incref(json_object_get(things, text + 1));
    }
    if (*text == '@') {
        ck_ok(MESSAGE_PUT(bytes, {"bytes", VAL_PATH(text + 1)}));
        return json_incref(json_object_get(bytes, "bytes"));
    }
    json_object_foreach (json, name, member)
        json_object_set_new(json, name, filled(member, things));
    for (size_t i = 0; i < json_array_size(json); i++)
        json_array_set_new(json, i, filled(json_array_get(json, i), things));
    return json_incref(json);
}

json_t *request_from(const char *text, const json_t *things)
{
    json_auto_t *request = json_pack("{ssss}", "tenant", "$tenant", "set", "trials");

    ck_assert_msg(json_object_update_new(request, json_loads(text, 0, NULL)) == 0, "%s", text);
    return filled(request, things);
}

static json_t *reply_to(const struct cast *cast, enum caller party, const char *op,
                        const char *text)
{
    json_auto_t *request = request_from(text, cast->things[party]);
    json_t *reply = NULL;

    ck_ok(session_call(cast->sessions[party], op, request, &reply));
    return reply;
}

static void keep(json_t *things, const char *name, json_t *value)
{
    ck_assert_int_eq(json_object_set(things, name, value), 0);
}

static json_t *first_segment(const json_t *plan)
{
    return json_object_get(json_array_get(json_object_get(plan, "segments"), 0), "id");
}

static void open_leases(struct cast *cast, enum caller party)
{
    /* clang-format off */
    static const struct {
        const char *name, *op, *request;
    } leases[] = {
        {"handle", "edit.open", FIELDS("path": "@a", "reads": true, "writes": true)},
        {"chunker", "write.begin", FIELDS("set": "fixed", "path": "@b", "bytes": 0)},
        {"lender", "read.open", FIELDS("set": "fixed", "path": "@a", "recursive": false, "from": 0, "to": 6)},
        {"reader", "read.open", FIELDS("path": "@a", "recursive": false, "from": 0, "to": 6)},
    };
    /* clang-format on */
    json_auto_t *reply = NULL;

    for (size_t i = 0; i < COUNT_OF(leases); i++) {
        json_decref(reply);
        reply = reply_to(cast, party, leases[i].op, leases[i].request);
        keep(cast->things[party], leases[i].name, json_object_get(reply, "lease"));
    }
    keep(cast->things[party], "tokens", json_object_get(reply, "servers"));
    keep(cast->things[party], "segment", first_segment(reply));
}

/* A write with one segment whose shard is sealed, and one that is only placed. */
static void open_write(struct cast *cast, enum caller party, const char *name)
{
    AUTO(buffer_free) struct buffer run = {0};
    struct writing *w = &cast->writes[party];
    json_t *things = cast->things[party];
    struct digest index = index_digest(span_of_text("i"));

    *w = writing_of(cast->sessions[party], name);
    ck_ok(probe_ask(&w->probe, w->write, 'd'));
    ck_ok(probe_ask(&w->probe, w->seal, 'i'));
    run_encode(&run, &(struct run){w->upload->lease->id, 0, 16, BLOCK_SIZE_DEFAULT, 1});
    ck_ok(MESSAGE_PUT(things, {"write", VAL_RAW(w->upload->lease->id)},
                      {"secret", VAL(buffer_span(&w->upload->sealed_secret))},
                      {"sealed", VAL_RAW(w->write.shard.segment)}, {"digest", VAL_RAW(index)},
                      {"receipt", VAL(buffer_span(&w->probe.body))},
                      {"run", VAL(buffer_span(&run))}));
    json_auto_t *plan = reply_to(cast, party, "segment.add",
                                 FIELDS("lease": "$write", "bytes": 16, "runs": 1, "avoid": []));
    keep(things, "placed", first_segment(plan));
}

static void open_transfers(struct cast *cast, enum caller party, const char *tenant)
{
    char name[OBJECT_NAME_SIZE];
    struct id id = random_id();

    cast->things[party] = json_object();
    ck_ok(MESSAGE_PUT(cast->things[party], {"tenant", VAL(tenant)}, {"any_id", VAL_RAW(id)}));
    ck_ok(text_format(name, sizeof name, "%s/trials/new", tenant));
    open_leases(cast, party);
    open_write(cast, party, name);
}

static void make_tenants(struct cast *cast)
{
    struct sheaf *administrator = cast->sessions[ADMINISTRATOR];
    struct sheaf *victim = cast->sessions[VICTIM];

    ck_ok(SESSION_ASK(administrator, "tenant.add", NULL, {"name", VAL("lab")},
                      {"owner", VAL("user:victim")}));
    ck_ok(SESSION_ASK(administrator, "tenant.add", NULL, {"name", VAL("works")},
                      {"owner", VAL("user:rival")}));
    set_create(victim, "lab/trials", (struct set_options){.policy = WITH_FORMER});
    set_create(victim, "lab/fixed", (struct set_options){.policy = WITH_FORMER, .fixed = true});
    set_create(victim, "lab/owned", (struct set_options){.owner_keys = true});
    set_create(victim, "lab/other", (struct set_options){.policy = FOR_COLLEAGUE});
    set_create(cast->sessions[RIVAL], "works/trials", (struct set_options){0});
    set_create(cast->sessions[RIVAL], "works/fixed", (struct set_options){.fixed = true});
}

/* The grantee's is issued. "$grant" is for someone else, and only signed. */
static void sign_grants(struct cast *cast)
{
    AUTO(grant_file_free) struct grant_file file = {0};
    AUTO(free_pointer) struct grant *head = NULL;
    AUTO(free_pointer) struct grant *second = NULL;
    AUTO(buffer_free) struct buffer chain = {0};
    struct grant_link link = {*PUBLIC("guest"), "",
                              RIGHT_LIST | RIGHT_READ | RIGHT_WRITE | RIGHT_DELETE,
                              clock_wall() + 60 * MINUTE};

    ck_ok(control_issue_grant(cast->sessions[VICTIM], "lab/trials/public", &link, &file));
    ck_ok(grant_file_save(&file, "grant"));
    ck_ok(SESSION_WITH(&cast->sessions[GRANTEE], "grant", "grant", "identity", "guest.key"));

    ck_ok(grant_decode(buffer_span(&file.chain), &head));
    link.holder = *PUBLIC("heir");
    grant_begin(&chain, head);
    ck_ok(grant_extend(&chain, &link, key_named("victim")));
    ck_ok(grant_decode(buffer_span(&chain), &second));
    struct grant_name name = grant_name(second, 0);
    ck_ok(MESSAGE_PUT(cast->things[VICTIM], {"grant", VAL(buffer_span(&chain))},
                      {"grant_id", VAL(name.text)}));
}

static void sign_statements(struct cast *cast)
{
    AUTO(custody_free) struct custody *custody = NULL;
    AUTO(buffer_free) struct buffer keys = {0};
    AUTO(buffer_free) struct buffer attribute = {0};
    struct sheaf *victim = cast->sessions[VICTIM];
    struct policy_statement policy = {{{0}}, "user:victim", 3, WITHOUT_FORMER};
    struct signature signature;

    ck_ok(custody_of(victim, &(struct object_name){"lab", "trials"}, &policy.set, &custody));
    ck_ok(policy_sign(&policy, victim->user, &signature));
    ck_ok(custody_of(victim, &(struct object_name){"lab", "owned"}, NULL, &custody));
    ck_ok(custody_sign(&keys, custody, victim->user));
    ck_ok(attribute_sign(
        &attribute,
        &(struct attribute_statement){victim->config.key.sign, .principal = "user:victim",
                                      .name = "trained", .value = "yes", INT64_MAX / 2},
        key_named("office")));
    cast->door = stranger_beside(cast->sessions[STRANGER]);
    struct signature login = login_sign(&cast->door.statement, victim->user);
    ck_ok(MESSAGE_PUT(
        cast->things[VICTIM], {"policy", VAL(policy.text)}, {"signature", VAL_RAW(signature)},
        {"statement", VAL(buffer_span(&keys))}, {"attribute", VAL(buffer_span(&attribute))},
        {"login", VAL_RAW(login)}, {"box", VAL_RAW(cast->door.statement.box)},
        {"signer", VAL_RAW(PUBLIC("victim")->sign)}, {"victims_key", VAL_RAW(*PUBLIC("victim"))},
        {"partners_key", VAL_RAW(*PUBLIC("partner"))}, {"disks_key", VAL_RAW(*PUBLIC("spare"))}));
}

void cast_gather(struct cast *cast)
{
    daemon_stop("disk1"); /* without an agreed rate, none could be reserved */
    ck_shell("sed -i 's|\"manager\":|\"rate\": \"1GB/s\", &|' cluster/disk1/agreement.json");
    cluster_resume();
    *cast = (struct cast){.sessions[ADMINISTRATOR] = session_of(NULL)};
    for (size_t i = 0; i < PARTIES; i++) {
        if (users[i])
            cast->sessions[i] = session_of(users[i]);
    }
    make_tenants(cast);
    open_transfers(cast, VICTIM, "lab");
    open_transfers(cast, FORMER, "lab");
    open_transfers(cast, RIVAL, "works");
    /* This calls back the lease that came with the victim's handle. */
    json_decref(
        reply_to(cast, FORMER, "range.take",
                 FIELDS("lease": "$handle", "ranges": [{"from": 0, "to": 1, "exclusive": true}], "pinned": true, "reach": 0)));
    ck_ok(control_set_policy(cast->sessions[VICTIM], "lab/trials", WITHOUT_FORMER, NULL));
    ck_ok(control_set_policy(cast->sessions[VICTIM], "lab/fixed", WITHOUT_FORMER, NULL));
    sign_grants(cast);
    sign_statements(cast);
}

void cast_dismiss(struct cast *cast)
{
    stranger_leave(&cast->door);
    for (size_t i = 0; i < PARTIES; i++) {
        writing_end(&cast->writes[i]);
        json_decref(cast->things[i]);
        session_end(&cast->sessions[i]);
    }
}

#define SETS "(SELECT id FROM dataset WHERE tenant = 'lab')"
#define LEASES "(SELECT id FROM lease WHERE principal = 'user:victim')"

static int note_row(void *rows, int count, char **values, char **names)
{
    (void)names;
    for (int i = 0; i < count; i++)
        buffer_put_sized(rows, span_of_text(values[i]));
    return 0;
}

struct id victims_state(void)
{
    static const char everything[] =
        "SELECT name, hex(key), admin, removed FROM account; SELECT * FROM tenant;"
        "SELECT name, owner, epoch, custody, retain, cache, hex(generation) FROM dataset;"
        "SELECT * FROM membership; SELECT hex(id), revoked FROM attribute;"
        "SELECT hex(id) FROM issued_grant; SELECT hex(link) FROM revoked_link;"
        "SELECT path, version, revision, size, mode, retained FROM entry WHERE dataset IN " SETS ";"
        "SELECT key, value FROM tag; SELECT path, principal FROM legal_hold;"
        "SELECT hex(id), reserved, allocated, commits FROM lease WHERE id IN " LEASES ";"
        "SELECT version, revision FROM pin WHERE lease IN " LEASES ";"
        "SELECT kind, start, stop, called, heard, broken FROM claim WHERE lease IN " LEASES ";"
        "SELECT hex(id), stored FROM segment WHERE lease IN " LEASES;
    AUTO(buffer_free) struct buffer rows = {0};
    sqlite3 *db;

    ck_assert_int_eq(sqlite3_open("cluster/manager/state/catalog.sqlite", &db), SQLITE_OK);
    sqlite3_busy_timeout(db, MINUTE);
    ck_assert_msg(sqlite3_exec(db, everything, note_row, &rows, NULL) == SQLITE_OK, "%s",
                  sqlite3_errmsg(db));
    sqlite3_close(db);
    return digest_id("state", buffer_span(&rows));
}
