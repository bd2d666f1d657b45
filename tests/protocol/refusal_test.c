/*
 * Every request of the manager, well formed and about a victim's real things, from all who must not
 * make it. Then the same request must succeed for the one who may, so the order of the rows counts.
 */
#include "daemons/manager/core/manager.h"
#include "tests/protocol/cast.h"

/* Who gets past the check of roles. A LEASE is DATA that only the session which began it can name.
 */
enum gate { STRANGERS, ADMINISTRATORS, USERS, DATA, LEASE };

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of a row's text */
struct row {
    const char *op;
    enum gate gate;
    const char *request;
    unsigned needs;    /* rights, of which no other makes up for one */
    unsigned also;     /* outsiders who are entitled too */
    unsigned answers;  /* those who get an answer, which must change nothing of the victim's */
    const char *hides; /* and lack this, which the victim's own answer has */
    const char
        *theirs;    /* the rival also tries a lease of its own, with this thing of the victim's */
    status refusal; /* of users, if not DENIED */
    enum caller by; /* who is entitled, if the gate does not say */
    void (*prepare)(struct cast *cast);
};

#define OF(party) (1U << (party))
#define ANY_USER (OF(COLLEAGUE) | OF(RIVAL) | OF(ADMINISTRATOR))

/* The keys that the row before has prepared. */
static void certify_signer(struct cast *cast)
{
    AUTO(buffer_free) struct buffer certificate = {0};
    const struct identity *root = key_named("cluster/recovery");
    struct token_key token;
    struct sign_public tls;

    ck_ok(MESSAGE_GET(cast->things[VICTIM], {"number", INTO(token.number)},
                      {"token", INTO_RAW(token.key)}, {"tls", INTO_RAW(tls)}));
    token_key_certify(&token, root);
    ck_ok(certificate_make(&certificate, root, &tls, token.number));
    ck_ok(MESSAGE_PUT(cast->things[VICTIM], {"token", VAL_RAW(token.certificate)},
                      {"tls", VAL(buffer_span(&certificate))}));
}

static void knock_as_spare_disk(struct cast *cast)
{
    AUTO(endpoint_free) struct endpoint *endpoint = NULL;
    const struct client_config *config = &cast->sessions[VICTIM]->config;

    stranger_leave(&cast->door);
    ck_ok(endpoint_new(key_named("spare"), (struct span){0}, &endpoint));
    ck_ok(exchange_dial(endpoint, config->managers[0], MANAGER_PROTOCOL,
                        &(struct pin){config->key.sign, true}, soon(), &cast->door.channel));
}

/* clang-format off */
static const struct row rows[] = {
    {"hello", STRANGERS, FIELDS(), .answers = OF(STRANGER)},
    {"login", STRANGERS, FIELDS("method": "key", "key": "$signer", "box": "$box", "signature": "$login")},
    {"ping", DATA, FIELDS(), .answers = ANY_USER | OF(GRANTEE)},
    {"range.poll", DATA, FIELDS(), .answers = ANY_USER | OF(GRANTEE), .hides = "lease"},

    {"set.list", DATA, FIELDS("tenant": ""), .also = OF(COLLEAGUE) | OF(GRANTEE),
     .answers = OF(RIVAL) | OF(ADMINISTRATOR), .hides = "\"lab\""},
    {"set.list", DATA, FIELDS(), .answers = OF(COLLEAGUE) | OF(GRANTEE), .hides = "owned"},
    {"keys.get", DATA, FIELDS("set": "owned")},
    {"name.stat", DATA, FIELDS("path": "@a")},
    {"name.list", DATA, FIELDS("path": "@a", "recursive": true), RIGHT_LIST},
    {"name.find", DATA, FIELDS("path": "@a", "text": ""), RIGHT_LIST},
    {"name.make", DATA, FIELDS("path": "@b", "make":
        {"path": "@b", "object": "$any_id", "size": 0, "type": 0, "mode": 448, "seconds": 1, "nanoseconds": 0}), RIGHT_WRITE},
    {"name.move", DATA, FIELDS("path": "@b", "to": "@c"), RIGHT_READ | RIGHT_WRITE | RIGHT_DELETE},
    {"name.remove", DATA, FIELDS("path": "@c", "recursive": false, "dry_run": false), RIGHT_DELETE},
    {"name.remove", DATA, FIELDS("path": "@", "recursive": true, "dry_run": true), RIGHT_DELETE | RIGHT_ADMIN},
    {"tag.set", DATA, FIELDS("path": "@a", "remove": []), RIGHT_WRITE | RIGHT_DELETE},
    {"card.get", DATA, FIELDS("path": "@a"), RIGHT_READ},
    {"tier.set", DATA, FIELDS("path": "@a", "archived": false), RIGHT_READ},
    {"tier.work", DATA, FIELDS("path": "@a", "archived": true), RIGHT_READ | RIGHT_WRITE},
    {"read.open", DATA, FIELDS("path": "@a", "recursive": false, "from": 0, "to": 6), RIGHT_READ},
    {"read.open", DATA, FIELDS("path": "@a", "recursive": true), RIGHT_LIST | RIGHT_READ},
    {"name.stat", DATA, FIELDS("set": "fixed", "path": "@a")},
    {"read.open", DATA, FIELDS("set": "fixed", "path": "@", "recursive": false, "from": 0, "to": 6,
                             "address": "$address", "after": 0), RIGHT_READ},
    {"write.begin", DATA, FIELDS("path": "@a", "bytes": 1), RIGHT_WRITE | RIGHT_DELETE},
    {"edit.open", DATA, FIELDS("path": "@a", "reads": true, "writes": true), RIGHT_READ | RIGHT_WRITE | RIGHT_DELETE},
    {"edit.open", DATA, FIELDS("path": "@d", "reads": false, "writes": true, "make":
        {"path": "@d", "object": "$any_id", "size": 0, "type": 0, "mode": 448, "seconds": 1, "nanoseconds": 0}), RIGHT_WRITE},
    {"rate.reserve", DATA, FIELDS("path": "@a", "writes": false, "rate": 1000), RIGHT_READ},

    {"read.more", LEASE, FIELDS("lease": "$reader", "path": "@a", "from": 0, "to": 6)},
    {"lease.renew", LEASE, FIELDS("lease": "$reader", "servers": "$tokens"), .theirs = "tokens"},
    {"write.keep", LEASE, FIELDS("lease": "$write", "source": "$any_id", "keepsake": "@k")},
    {"segment.add", LEASE, FIELDS("lease": "$write", "bytes": 16, "runs": 1, "avoid": [])},
    {"segment.store", LEASE, FIELDS("lease": "$write", "segment": "$sealed",
        "groups": [{"index": "$digest", "index_length": 1, "lanes": [{"length": 32, "receipt": "$receipt"}]}],
        "runs": [{"run": "$run", "object": "$any_id", "start": 0, "commitment": "$digest"}]), .theirs = "sealed"},
    {"segment.drop", LEASE, FIELDS("lease": "$write", "segment": "$placed"), .answers = OF(FORMER), .theirs = "placed"},
    {"write.commit", LEASE, FIELDS("lease": "$write", "number": 1, "secret": "$secret", "objects": [
        {"path": "@new", "object": "$any_id", "size": 0, "type": 0, "mode": 448, "seconds": 1, "nanoseconds": 0}]),
     .theirs = "secret"},
    {"chunk.find", LEASE, FIELDS("lease": "$chunker", "path": "@a", "start": 0, "chunks": [{"leaf": "$digest", "length": 6}])},
    {"chunk.borrow", LEASE, FIELDS("lease": "$chunker", "reader": "$lender", "object": "$any_id", "start": 0,
                                 "from": 0, "count": 1), .theirs = "lender"},
    {"write.begin", LEASE, FIELDS("lease": "$handle", "bytes": 1)},
    {"edit.check", LEASE, FIELDS("lease": "$handle", "reads": false, "writes": false)},
    {"edit.map", LEASE, FIELDS("lease": "$handle", "from": 0, "to": 6, "most": 1)},
    {"range.take", LEASE, FIELDS("lease": "$handle", "ranges": [{"from": 0, "to": 1, "exclusive": false}],
                               "pinned": true, "reach": 0)},
    {"edit.commit", LEASE, FIELDS("lease": "$handle", "number": 1, "ranges": [], "mode": 256, "write": "$write",
                                "secret": "$secret", "commitment": "$digest"), .theirs = "write"},
    {"lock.set", LEASE, FIELDS("lease": "$handle", "kind": 1, "owner": 1, "from": 0, "to": 1, "mode": 2, "trial": false)},
    {"lock.set", LEASE, FIELDS("lease": "$handle", "kind": 1, "owner": 1, "from": 0, "to": 1, "mode": 0, "trial": false),
     .answers = OF(FORMER)},
    {"range.give", LEASE, FIELDS("lease": "$handle", "pinned": false, "all": true), .answers = OF(FORMER)},
    {"lease.end", LEASE, FIELDS("lease": "$handle"), .answers = OF(FORMER)},
    {"damage.report", LEASE, FIELDS("lease": "$reader", "segment": "$segment"), .answers = OF(FORMER)},

    {"grant.issue", USERS, FIELDS("grant": "$grant")},
    {"grant.list", USERS, FIELDS(), .answers = ANY_USER, .hides = "user:victim"},
    {"grant.revoke", DATA, FIELDS("id": "$grant_id")},
    {"grant.revoke", DATA, FIELDS("grant": "$grant")},
    {"attribute.add", USERS, FIELDS("attribute": "$attribute")},
    {"attribute.list", USERS, FIELDS(), .answers = ANY_USER, .hides = "trained"},
    {"attribute.revoke", USERS, FIELDS("attribute": "$attribute")},
    {"group.add", USERS, FIELDS("group": "staff", "principal": "user:colleague")},
    {"group.list", USERS, FIELDS()},
    {"group.remove", USERS, FIELDS("group": "staff", "principal": "user:colleague")},
    {"tenant.usage", USERS, FIELDS(), .also = OF(COLLEAGUE) | OF(ADMINISTRATOR)},
    {"audit.read", USERS, FIELDS("after": 0), RIGHT_AUDIT},
    {"policy.get", USERS, FIELDS(), RIGHT_ADMIN},
    {"policy.explain", USERS, FIELDS("path": "@a", "principal": "user:former", "right": "read"), RIGHT_ADMIN},
    {"policy.serial", USERS, FIELDS()},
    {"policy.set", USERS, FIELDS("serial": 3, "policy": "$policy", "signature": "$signature")},
    {"keys.set", USERS, FIELDS("set": "owned", "statement": "$statement")},
    {"keys.prune", USERS, FIELDS(), RIGHT_ADMIN},
    {"keys.rotate", USERS, FIELDS(), RIGHT_ADMIN},
    {"retain.set", USERS, FIELDS("path": "@a", "retain": 60000), RIGHT_ADMIN},
    {"hold.add", USERS, FIELDS("path": "@a"), RIGHT_ADMIN},
    {"hold.release", USERS, FIELDS("path": "@a"), RIGHT_ADMIN},
    {"set.cache", USERS, FIELDS("cache": 0), RIGHT_ADMIN},
    {"set.restripe", USERS, FIELDS("layout": "stripe"), RIGHT_ADMIN, .also = OF(ADMINISTRATOR)},
    {"set.work", USERS, FIELDS(), RIGHT_ADMIN, .also = OF(ADMINISTRATOR)},
    {"set.create", USERS, FIELDS("set": "more", "seed": "$any_id")},
    {"stakeholder.add", USERS, FIELDS("principal": "user:partner"), RIGHT_ADMIN},
    {"stakeholder.remove", USERS, FIELDS("principal": "user:partner"), .by = PARTNER},
    {"set.owner", USERS, FIELDS("principal": "user:partner")},
    {"tenant.set", USERS, FIELDS("name": "lab", "quota": 1000000), .by = ADMINISTRATOR},
    {"tenant.set", USERS, FIELDS("name": "lab", "owner": "user:partner")},
    {"user.rekey", USERS, FIELDS("key": "$partners_key"), .refusal = CONFLICT, .by = PARTNER},

    {"user.add", ADMINISTRATORS, FIELDS("name": "victim", "key": "$victims_key")},
    {"user.list", ADMINISTRATORS, FIELDS()},
    {"user.remove", ADMINISTRATORS, FIELDS("name": "partner")},
    {"tenant.add", ADMINISTRATORS, FIELDS("name": "annex", "owner": "user:victim")},
    {"tenant.list", ADMINISTRATORS, FIELDS()},
    {"audit.cluster", ADMINISTRATORS, FIELDS("after": 0)},
    {"backup.begin", ADMINISTRATORS, FIELDS()},
    {"backup.read", ADMINISTRATORS, FIELDS("chapter": "$last")},
    {"master.begin", ADMINISTRATORS, FIELDS()},
    {"master.rewrap", ADMINISTRATORS, FIELDS()},
    {"signer.prepare", ADMINISTRATORS, FIELDS()},
    {"signer.install", ADMINISTRATORS, FIELDS("token": "$token", "tls": "$tls"), .prepare = certify_signer},
    {"cluster.status", ADMINISTRATORS, FIELDS()},
    {"cluster.work", ADMINISTRATORS, FIELDS()},
    {"cluster.gc", ADMINISTRATORS, FIELDS()},
    {"cluster.scrub", ADMINISTRATORS, FIELDS()},
    {"cluster.repair", ADMINISTRATORS, FIELDS()},
    {"cluster.rebalance", ADMINISTRATORS, FIELDS()},
    {"disk.confirm", ADMINISTRATORS, FIELDS("name": "disk1", "labels": [])},
    {"disk.work", ADMINISTRATORS, FIELDS("name": "disk1")},
    {"disk.add", ADMINISTRATORS, FIELDS("name": "spare", "key": "$disks_key")},
    {"heartbeat", STRANGERS, FIELDS("address": "127.0.0.1:1", "run": "$any_id", "writable": false, "disks": 1,
        "disk_rate": 0, "failed_disks": 0, "used_bytes": 0, "free_bytes": 0, "user_bytes": 0, "tenants": [],
        "serial": 0, "deleted": [], "tokens": [], "journal": {"chapter": 0, "head": "", "trouble": ""}),
     .prepare = knock_as_spare_disk},
    {"disk.drain", ADMINISTRATORS, FIELDS("name": "spare")},
    {"disk.remove", ADMINISTRATORS, FIELDS("name": "spare", "force": true)},
};
/* clang-format on */

static status ask_on(struct stranger *stranger, const char *op, json_t *request, json_t **reply)
{
    TRY(exchange_call(stranger->channel, op, request, soon(), reply));
    return reply_status(*reply);
}

static status ask(const struct cast *cast, const struct row *row, enum caller party,
                  const json_t *things, json_t **reply)
{
    json_auto_t *request = request_from(row->request, things);
    struct id attempt = random_id();

    if (party != STRANGER)
        return session_call(cast->sessions[party], row->op, request, reply);
    AUTO(stranger_leave) struct stranger stranger = stranger_beside(cast->sessions[STRANGER]);
    ck_ok(MESSAGE_PUT(request, {"attempt", VAL_RAW(attempt)}));
    return ask_on(&stranger, row->op, request, reply);
}

#define ck_row(holds, what)                                                                    \
    ck_assert_msg(holds, "row %td, %s, from party %d %s: %s", row - rows, row->op, (int)party, \
                  what, error_text())

static bool has(const json_t *reply, const char *words)
{
    AUTO(free_pointer) char *text = json_dumps(reply, 0);
    return strstr(text, words) != NULL;
}

/* NULL if its role lets the party through. */
static const char *words_at_the_gate(enum gate gate, enum caller party)
{
    if (party == STRANGER)
        return gate == STRANGERS ? NULL : "log in first";
    if (party == GRANTEE)
        return gate >= DATA ? NULL : "and nothing else";
    return gate == STRANGERS        ? "kind of session"
           : gate == ADMINISTRATORS ? "only an administrator"
                                    : NULL;
}

static void ck_answered_harmlessly(const struct cast *cast, const struct row *row,
                                   enum caller party, const json_t *things)
{
    json_auto_t *reply = NULL;
    struct id before = victims_state();

    ck_row(ask(cast, row, party, things, &reply) == OK, "is not answered");
    struct id after = victims_state();
    ck_row(SAME(before, after), "has changed something");
    ck_row(!row->hides || !has(reply, row->hides), "is shown too much");
}

static void ck_kept_out(const struct cast *cast, const struct row *row, enum caller party)
{
    const json_t *things = cast->things[party == FORMER ? FORMER : VICTIM];
    const char *words = words_at_the_gate(row->gate, party);
    json_auto_t *reply = NULL;

    if (row->answers & OF(party)) {
        ck_answered_harmlessly(cast, row, party, things);
        return;
    }
    status result = ask(cast, row, party, things, &reply);
    if (row->also & OF(party))
        ck_row(result == OK, "is entitled");
    else if (words)
        ck_row(result == DENIED && strstr(error_text(), words), "gets past its role");
    else if (row->gate == LEASE && party != FORMER)
        ck_row(result == UNAVAILABLE && strstr(error_text(), "does not know"), "has the lease");
    else
        ck_row(result == (row->refusal ? row->refusal : DENIED) &&
                   !strstr(error_text(), "and nothing else"),
               "is not refused for its rights");
}

static void ck_not_borrowed(const struct cast *cast, const struct row *row)
{
    enum caller party = RIVAL;
    json_auto_t *things = json_copy(cast->things[party]);
    json_auto_t *reply = NULL;

    json_object_set(things, row->theirs, json_object_get(cast->things[VICTIM], row->theirs));
    status result = ask(cast, row, party, things, &reply);
    ck_row(result == DENIED || (result == UNAVAILABLE && strstr(error_text(), "does not know")),
           "can borrow");
    json_decref(TAKE(reply));
    ck_row(ask(cast, row, party, cast->things[party], &reply) == OK, "cannot use its own");
}

static enum caller entitled_to(const struct row *row)
{
    return row->by                       ? row->by
           : row->gate == STRANGERS      ? STRANGER
           : row->gate == ADMINISTRATORS ? ADMINISTRATOR
                                         : VICTIM;
}

/* Later rows can name what is new in the reply. */
static void ck_served(struct cast *cast, const struct row *row)
{
    enum caller party = entitled_to(row);
    json_t *things = cast->things[VICTIM];
    json_auto_t *request = request_from(row->request, things);
    json_auto_t *reply = NULL;

    ck_row((party == STRANGER ? ask_on(&cast->door, row->op, request, &reply)
                              : ask(cast, row, party, things, &reply)) == OK,
           "is not served");
    ck_row(!row->hides || has(reply, row->hides), "has nothing to hide");
    json_object_update_missing(things, reply);
}

START_TEST(each_request_is_refused_to_all_but_those_entitled)
{
    AUTO(cast_dismiss) struct cast cast;

    cast_gather(&cast);
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++) {
        if (row->prepare)
            row->prepare(&cast);
        for (enum caller party = STRANGER; party <= VICTIM; party++) {
            if (party == STRANGER || party != entitled_to(row))
                ck_kept_out(&cast, row, party);
        }
        for (unsigned bit = 0; LACKING + bit < PARTIES; bit++) {
            if (row->needs & 1U << bit)
                ck_kept_out(&cast, row, LACKING + bit);
        }
        if (row->gate == LEASE)
            ck_kept_out(&cast, row, FORMER);
        if (row->theirs)
            ck_not_borrowed(&cast, row);
        ck_served(&cast, row);
    }
}
END_TEST

START_TEST(each_request_of_the_manager_has_a_row)
{
    for (const struct operation *op = operations; op < operations + operation_count; op++) {
        size_t count = 0;
        for (size_t i = 0; i < COUNT_OF(rows); i++)
            count += strcmp(rows[i].op, op->name) == 0;
        ck_assert_msg(count > 0, "%s has no row", op->name);
    }
}
END_TEST

CLUSTER_MAIN("--disks 1", each_request_of_the_manager_has_a_row,
             each_request_is_refused_to_all_but_those_entitled)
