/*
 * An owner-keyed data set, against a manager whose host is hostile. The tests edit its catalog, so
 * the real daemon tells their lies.
 */
#include "libclient/keys/set_keys.h"
#include "tests/protocol/probe.h"

#define THE_SET "(SELECT id FROM dataset WHERE name = '%s')"
#define THE_ENTRY "dataset = " THE_SET " AND path = CAST('%s' AS BLOB)"
#define THE_VERSION "version = (SELECT version FROM entry WHERE " THE_ENTRY ")"

/* The policy lets everyone do everything, as the manager could. Only the keys stand in the way. */
static struct sheaf *owner_of(const char *set)
{
    struct sheaf *owner = session_of(NULL);
    set_create(
        owner, set,
        (struct set_options){.owner_keys = true,
                             .block_size = BLOCK_SIZE_MIN,
                             .policy = PERMIT_ALL("rights": ["list", "read", "write", "delete"])});
    return owner;
}

/* From here on the client remembers nothing, like one on another machine. */
static void change_machine(const char *name)
{
    char here[PATH_MAX];
    char path[PATH_MAX];

    ck_assert_ptr_nonnull(realpath(".", here));
    ck_ok(text_format(path, sizeof path, "%s/%s", here, name));
    ck_assert_int_eq(setenv("XDG_STATE_HOME", path, 1), 0);
}

static struct custody *custody_in(struct sheaf *session, const char *set)
{
    struct custody *custody = NULL;
    ck_ok(control_keys_list(session, set, &custody));
    return custody;
}

static void plant_statement(const char *set, const struct buffer *statement)
{
    AUTO(free_pointer) char *hex = malloc(2 * statement->length + 1);
    catalog_edit("UPDATE custody SET statement = x'%s' WHERE dataset = " THE_SET,
                 hex_encode(hex, buffer_span(statement)), set);
}

static void fetch_statement(struct sheaf *session, const char *set, struct buffer *statement)
{
    json_auto_t *reply = NULL;
    ck_ok(SESSION_ASK(session, "keys.get", &reply, {"tenant", VAL("demo")}, {"set", VAL(set)}));
    ck_ok(MESSAGE_GET(reply, {"statement", INTO(*statement)}));
}

START_TEST(a_policy_alone_opens_nothing)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/closed");
    AUTO(session_end) struct sheaf *other = session_of("other");

    ck_fails_as(DENIED, "member", get_text(other, "demo/closed/a", ""));
    ck_fails_as(DENIED, "not named your key", put_text(other, "demo/closed/b", "x"));
    ck_ok(control_keys_add(owner, "demo/closed", PUBLIC("other"), PARTY_WRITER));
    ck_ok(put_text(other, "demo/closed/b", "dropped off"));
    ck_fails_as(DENIED, "member", get_text(other, "demo/closed/b", ""));
    ck_ok(get_text(owner, "demo/closed/b", "dropped off"));

    ck_ok(control_keys_add(owner, "demo/closed", PUBLIC("other"), PARTY_MEMBER));
    ck_ok(get_text(other, "demo/closed/a", "secret"));
    ck_fails(DENIED, control_keys_add(other, "demo/closed", PUBLIC("friend"), PARTY_MEMBER));
}
END_TEST

START_TEST(the_managers_state_holds_no_private_key_of_the_set)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/unknown");
    AUTO(custody_free) struct custody *custody = custody_in(owner, "demo/unknown");
    AUTO(buffer_free) struct buffer state = {0};

    ck_shell("cat cluster/manager/state/* >state");
    ck_ok(file_load("state", GIB, &state));
    ck_assert_ptr_nonnull(memmem(state.data, state.length, custody->keys, sizeof *custody->keys));
    ck_assert_ptr_null(memmem(state.data, state.length, custody->seeds, sizeof *custody->seeds));
    /* Nor a wrapped one: an edit that finds no row fails. */
    catalog_edit(
        "UPDATE set_key SET epoch = epoch WHERE length(wrapped) = 0 AND dataset = " THE_SET,
        "unknown");
}
END_TEST

/* The same set, with the true owner among its members, but under the manager's keys. */
static void usurp(const struct custody *true_one, struct buffer *statement)
{
    AUTO(custody_free) struct custody *own = NULL;
    struct object_name name = {"demo"};

    TEXT_COPY(name.set, true_one->name);
    ck_ok(custody_new(&true_one->set, &name, PUBLIC("manager"), &own));
    ck_ok(custody_add(own, &true_one->owner, PARTY_MEMBER));
    own->serial = true_one->serial;
    ck_ok(custody_sign(statement, own, key_named("manager")));
}

START_TEST(a_manager_cannot_add_its_own_key)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/added");
    AUTO(custody_free) struct custody *custody = custody_in(owner, "demo/added");
    AUTO(buffer_free) struct buffer statement = {0};

    fetch_statement(owner, "added", &statement);
    memcpy(memmem(statement.data, statement.length, custody->keys, sizeof *custody->keys),
           PUBLIC("manager"), sizeof *custody->keys);
    plant_statement("added", &statement);
    ck_fails_as(DENIED, "not signed by its owner", put_text(owner, "demo/added/b", "x"));

    usurp(custody, &statement);
    plant_statement("added", &statement);
    ck_fails_as(DENIED, "pinned owner", put_text(owner, "demo/added/b", "x"));
    ck_fails_as(DENIED, "pinned owner", get_text(owner, "demo/added/a", ""));

    change_machine("new");
    ck_ok(custody_pin_owner(owner, "demo/added", &custody->owner));
    ck_fails_as(DENIED, "pinned owner", put_text(owner, "demo/added/b", "x"));
}
END_TEST

START_TEST(a_writer_seals_to_the_owners_key_whatever_the_manager_says)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/sealed");
    char hex[2 * sizeof(struct public_key) + 1];

    catalog_edit("UPDATE set_key SET public_key = x'%s' WHERE dataset = " THE_SET,
                 hex_encode(hex, SPAN_OF(*PUBLIC("manager"))), "sealed");
    ck_ok(put_text(owner, "demo/sealed/b", "still closed"));
    ck_ok(get_text(owner, "demo/sealed/b", "still closed"));
}
END_TEST

START_TEST(a_manager_cannot_claim_custody)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/claimed");

    /* It puts a data set of its own under the name, with a file of the same name in it. */
    set_create(owner, "demo/decoy", (struct set_options){0});
    catalog_edit("UPDATE dataset SET name = 'gone' WHERE name = 'claimed';"
                 "UPDATE dataset SET name = 'claimed' WHERE name = 'decoy'");
    ck_fails_as(DENIED, "claims to hold keys", put_text(owner, "demo/claimed/b", "x"));
    ck_fails_as(DENIED, "claims to hold keys", get_text(owner, "demo/claimed/a", ""));
    ck_fails_as(DENIED, "another data set", get_text(owner, "demo/gone/a", ""));
}
END_TEST

START_TEST(a_manager_cannot_bring_back_older_keys)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/older");
    AUTO(buffer_free) struct buffer before = {0};

    ck_ok(control_keys_add(owner, "demo/older", PUBLIC("former"), PARTY_MEMBER));
    fetch_statement(owner, "older", &before);
    ck_ok(control_keys_remove(owner, "demo/older", PUBLIC("former")));
    plant_statement("older", &before);
    catalog_edit("UPDATE dataset SET epoch = 1, custody = 2 WHERE name = 'older'");
    ck_fails_as(DENIED, "older keys", put_text(owner, "demo/older/b", "x"));
}
END_TEST

/* Gives the entry "a" of the set all that the entry "b" of another has, but for its name. */
static void graft(const char *set, const char *from)
{
    catalog_edit("UPDATE entry SET (version, object, size, seconds, nanoseconds, attestation) ="
                 " (SELECT version, object, size, seconds, nanoseconds, attestation FROM entry"
                 "  WHERE " THE_ENTRY ") WHERE " THE_ENTRY,
                 from, "b", set, "a");
}

START_TEST(a_manager_cannot_invent_content)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/invented");
    AUTO(session_end) struct sheaf *accomplice = session_of("accomplice");
    AUTO(custody_free) struct custody *lenient = custody_in(owner, "demo/invented");
    AUTO(buffer_free) struct buffer statement = {0};
    AUTO(buffer_free) struct buffer forged = {0};

    /* Anyone can seal to the set's public key, so this object is sound but for its signer. */
    fetch_statement(owner, "invented", &statement);
    lenient->owner = *PUBLIC("accomplice");
    ck_ok(custody_add(lenient, &lenient->owner, PARTY_WRITER));
    ck_ok(custody_sign(&forged, lenient, accomplice->user));
    plant_statement("invented", &forged);
    change_machine("accomplice");
    ck_ok(put_text(accomplice, "demo/invented/b", "invented"));
    plant_statement("invented", &statement);
    change_machine("");
    ck_fails_as(DAMAGED, "not signed by one of", get_text(owner, "demo/invented/b", ""));

    /* Nor does what the owner wrote count in another data set. */
    AUTO(session_end) struct sheaf *elsewhere = owner_of("demo/elsewhere");
    ck_ok(put_text(elsewhere, "demo/elsewhere/b", "misplaced"));
    graft("invented", "elsewhere");
    ck_fails_as(DAMAGED, "not signed by one of", get_text(owner, "demo/invented/a", ""));
}
END_TEST

/* Each object is two blocks in one extent, so an edit can split that and swap its halves. */
#define SPLIT                                                                   \
    "BEGIN; CREATE TEMP VIEW it AS SELECT * FROM extent WHERE " THE_VERSION ";" \
    "INSERT INTO extent SELECT version, 4096, 4096, run, 4096, 0, 0 FROM it;"   \
    "UPDATE extent SET length = 4096 WHERE version IN (SELECT version FROM it);"
#define ITS "version IN (SELECT version FROM it)"

START_TEST(a_manager_cannot_truncate_pad_or_reorder_content)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/edited");
    static const struct {
        const char *sql;
        status outcome;
    } edits[] = {
        {"", OK},
        {"UPDATE entry SET size = 4096 WHERE " ITS, DAMAGED},
        {"UPDATE entry SET size = 9000 WHERE " ITS, DAMAGED},
        {"UPDATE entry SET mode = 2541 WHERE " ITS, DAMAGED},
        {"UPDATE entry SET attestation = x'' WHERE " ITS, DAMAGED},
        {"UPDATE entry SET version = 0 WHERE " ITS, DAMAGED},
        {"DELETE FROM extent WHERE start = 0 AND " ITS, DAMAGED},
        {"DELETE FROM extent WHERE start > 0 AND " ITS, DAMAGED},
        {"UPDATE extent SET origin = 4096 - origin WHERE " ITS, DAMAGED},
        /* The first block twice, with the run said to have been written at the second's place. */
        {"INSERT INTO run SELECT -id, write, object, 4096, length, commitment, segment, geometry, "
         "voucher, leaf, crate, crate_at, crate_digest"
         " FROM run WHERE id IN (SELECT run FROM it);"
         "UPDATE extent SET run = -run WHERE start > 0 AND " ITS,
         DAMAGED},
        {"UPDATE extent SET run = (SELECT max(run) FROM extent WHERE run < (SELECT run FROM it))"
         " WHERE start > 0 AND " ITS,
         DAMAGED},
    };
    char text[2 * BLOCK_SIZE_MIN + 1] = "";

    memset(text, 'a', BLOCK_SIZE_MIN);
    memset(text + BLOCK_SIZE_MIN, 'b', BLOCK_SIZE_MIN);
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        char name[OBJECT_NAME_SIZE];
        ck_ok(text_format(name, sizeof name, "demo/edited/%zu", i));
        ck_ok(put_text(owner, name, text));
        catalog_edit(SPLIT "%s; COMMIT", "edited", strrchr(name, '/') + 1, edits[i].sql);
        ck_assert_msg(get_text(owner, name, text) == edits[i].outcome, "after \"%s\": %s",
                      edits[i].sql, error_text());
    }
}
END_TEST

START_TEST(a_former_member_has_no_key_to_what_is_written_or_reencrypted_later)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/left");
    AUTO(session_end) struct sheaf *former = session_of("leaver");
    AUTO(upload_discard) struct sheaf_upload *begun = NULL;

    ck_ok(control_keys_add(owner, "demo/left", PUBLIC("leaver"), PARTY_MEMBER));
    ck_ok(put_text(former, "demo/left/own", "still counts"));
    AUTO(custody_free) struct custody *kept = custody_in(former, "demo/left");
    AUTO(page_release) struct page *before = page_for(former, "demo/left/a", 0, 1);
    ck_ok(sheaf_upload_begin(former, "demo/left/late", 0, &begun));
    ck_ok(sheaf_upload_bytes(begun, "", &(struct sheaf_attributes){SHEAF_FILE}, "x", 1));

    ck_ok(control_keys_remove(owner, "demo/left", PUBLIC("leaver")));
    ck_fails_as(DENIED, "writers", sheaf_upload_finish(TAKE(begun)));
    ck_fails(DENIED, put_text(former, "demo/left/later", "x"));
    ck_fails(DENIED, get_text(former, "demo/left/a", ""));
    ck_ok(get_text(owner, "demo/left/own", "still counts"));

    ck_ok(control_reencrypt(owner, "demo/left", NULL, NULL));
    AUTO(custody_free) struct custody *now = custody_in(owner, "demo/left");
    AUTO(page_release) struct page *after = page_for(owner, "demo/left/a", 0, 1);
    ck_assert_uint_gt(now->first_epoch, kept->epoch);
    ck_assert(!SAME(now->keys[0], kept->keys[0]));
    ck_assert_ptr_null(custody_party(now, &PUBLIC("leaver")->sign));
    ck_assert_uint_eq(after->objects->attestation.epoch, now->epoch);
    ck_assert(!SAME(after->objects->extents->key, before->objects->extents->key));
    ck_ok(get_text(owner, "demo/left/own", "still counts"));
}
END_TEST

START_TEST(a_grant_carries_only_the_keys_of_its_own_versions)
{
    AUTO(session_end) struct sheaf *owner = owner_of("demo/lent");
    AUTO(session_end) struct sheaf *guest = NULL;
    AUTO(grant_file_free) struct grant_file file = {0};
    struct grant_link link = {*PUBLIC("host"), "", RIGHT_READ, clock_wall() + 10 * MINUTE};

    ck_ok(put_text(owner, "demo/lent/in/b", "lent"));
    ck_ok(control_issue_grant(owner, "demo/lent", &link, &file));
    link = (struct grant_link){*PUBLIC("guest"), "in", RIGHT_READ, link.expires};
    ck_ok(grant_file_narrow(&file, &link, key_named("host")));
    ck_ok(grant_file_save(&file, "grant"));
    ck_ok(SESSION_WITH(&guest, "grant", "grant", "identity", "guest.key"));
    ck_assert_uint_eq(guest->granted_keys.count, 1);
    ck_ok(get_text(guest, "demo/lent/in/b", "lent"));

    ck_ok(sheaf_rename(owner, "demo/lent/a", "demo/lent/in/a", 0));
    ck_fails_as(DENIED, "no key", get_text(guest, "demo/lent/in/a", ""));
    ck_ok(put_text(owner, "demo/lent/in/b", "newer"));
    ck_fails_as(DENIED, "no key", get_text(guest, "demo/lent/in/b", ""));
}
END_TEST

CLUSTER_MAIN("--disks 1", a_policy_alone_opens_nothing,
             the_managers_state_holds_no_private_key_of_the_set, a_manager_cannot_add_its_own_key,
             a_writer_seals_to_the_owners_key_whatever_the_manager_says,
             a_manager_cannot_claim_custody, a_manager_cannot_bring_back_older_keys,
             a_manager_cannot_invent_content, a_manager_cannot_truncate_pad_or_reorder_content,
             a_former_member_has_no_key_to_what_is_written_or_reencrypted_later,
             a_grant_carries_only_the_keys_of_its_own_versions)
