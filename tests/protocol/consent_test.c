/* Nobody's consent can be replaced, and the record of it cannot be changed unnoticed. */
#include "tests/protocol/probe.h"

static status ask_on(struct sheaf *session, const char *op, const char *set, const char *principal)
{
    return ASK_ABOUT(session, op, set, {"principal", VAL(principal)});
}

static status send_policy(struct sheaf *session, const char *set, uint64_t serial,
                          const struct policy_statement *signed_as, const struct identity *signer)
{
    struct signature signature;

    ck_ok(policy_sign(signed_as, signer, &signature));
    return ASK_ABOUT(session, "policy.set", set, {"serial", VAL(serial)},
                     {"policy", VAL(signed_as->text)}, {"signature", VAL_RAW(signature)});
}

static struct id id_of(struct sheaf *session, const char *set)
{
    json_auto_t *reply = NULL;
    struct id id;

    ck_ok(
        SESSION_ASK(session, "policy.serial", &reply, {"tenant", VAL("demo")}, {"set", VAL(set)}));
    ck_ok(MESSAGE_GET(reply, {"id", INTO_RAW(id)}));
    return id;
}

START_TEST(a_policy_can_be_neither_replayed_nor_moved)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *reader = session_of("reader");

    set_create(owner, "demo/replayed", (struct set_options){0});
    set_create(owner, "demo/beside", (struct set_options){0});
    struct policy_statement open = {id_of(owner, "replayed"), "user:owner", 1, ALL_READ};
    ck_ok(send_policy(owner, "replayed", 1, &open, owner->user));
    ck_ok(get_text(reader, "demo/replayed/a", "secret"));
    ck_ok(control_set_policy(owner, "demo/replayed", NOTHING, NULL));

    ck_fails(CONFLICT, send_policy(owner, "replayed", 1, &open, owner->user));
    ck_fails_as(DENIED, "not signed", send_policy(owner, "replayed", 3, &open, owner->user));
    ck_fails_as(DENIED, "not signed", send_policy(owner, "beside", 1, &open, owner->user));
    ck_fails(DENIED, get_text(reader, "demo/replayed/a", ""));
}
END_TEST

START_TEST(a_stakeholder_that_returns_does_not_revive_its_old_policy)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *board = session_of("board");

    set_create(owner, "demo/returned", (struct set_options){0});
    struct policy_statement open = {id_of(owner, "returned"), "user:board", 1, ALL_READ};
    ck_ok(ask_on(owner, "stakeholder.add", "returned", "user:board"));
    ck_ok(send_policy(board, "returned", 1, &open, board->user));
    ck_ok(ask_on(board, "stakeholder.remove", "returned", "user:board"));
    ck_ok(ask_on(owner, "stakeholder.add", "returned", "user:board"));

    ck_fails_as(DENIED, "user:board", get_text(owner, "demo/returned/a", ""));
    ck_fails(CONFLICT, send_policy(board, "returned", 1, &open, board->user));
}
END_TEST

START_TEST(neither_owner_nor_administrator_overrides_a_stakeholder)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *board = session_of("board");

    set_create(owner, "demo/study", (struct set_options){.policy = ALL_READ});
    ck_ok(ask_on(owner, "stakeholder.add", "study", "user:board"));
    ck_ok(control_set_policy(board, "demo/study", NOTHING, NULL));

    struct policy_statement forged = {id_of(owner, "study"), "user:board", 2, ALL_READ};
    ck_fails(DENIED, send_policy(owner, "study", 2, &forged, owner->user));
    ck_fails_as(DENIED, "itself", ask_on(owner, "stakeholder.remove", "study", "user:board"));
    ck_fails(DENIED, sheaf_remove(owner, "demo/study", SHEAF_RECURSIVE));
    ck_fails_as(DENIED, "hand over", ask_on(board, "set.owner", "study", "user:board"));
    ck_fails_as(DENIED, "user:board", get_text(owner, "demo/study/a", ""));

    ck_ok(control_set_policy(board, "demo/study", ALL_READ, NULL));
    ck_ok(get_text(owner, "demo/study/a", "secret"));
}
END_TEST

static status bind_name(struct sheaf *session, const char *name, const char *key)
{
    return SESSION_ASK(session, "user.add", NULL, {"name", VAL(name)},
                       {"key", VAL_RAW(*PUBLIC(key))});
}

START_TEST(only_the_recovery_key_recreates_a_stakeholders_name_and_that_is_audited)
{
    AUTO(session_end) struct sheaf *administrator = session_of(NULL);
    AUTO(session_end) struct sheaf *ethics = session_of("ethics");
    AUTO(session_end) struct sheaf *recovery = session_of_recovery();
    size_t overrides;

    set_create(administrator, "demo/trial", (struct set_options){0});
    ck_ok(ask_on(administrator, "stakeholder.add", "trial", "user:ethics"));
    ck_fails(CONFLICT, bind_name(administrator, "ethics", "usurper"));
    ck_ok(SESSION_ASK(administrator, "user.remove", NULL, {"name", VAL("ethics")}));
    ck_fails(CONFLICT, bind_name(administrator, "ethics", "usurper"));
    ck_fails_as(DENIED, "user:ethics", get_text(administrator, "demo/trial/a", ""));

    ck_ok(bind_name(recovery, "ethics", "usurper"));
    ck_fails_as(DENIED, "new key", control_set_policy(ethics, "demo/trial", NOTHING, NULL));
    ck_ok(audit_count(administrator, "demo/trial", FIELDS("action": "user.add"), &overrides));
    ck_assert_uint_eq(overrides, 1);
}
END_TEST

static status give_tenant(struct sheaf *session, const char *op, const char *tenant,
                          const char *owner)
{
    return SESSION_ASK(session, op, NULL, {"name", VAL(tenant)}, {"owner", VAL(owner)});
}

static status join(struct sheaf *session, const char *tenant, const char *principal)
{
    return SESSION_ASK(session, "group.add", NULL, {"tenant", VAL(tenant)}, {"group", VAL("staff")},
                       {"principal", VAL(principal)});
}

START_TEST(an_administrator_takes_over_no_tenant_data_set_or_group)
{
    AUTO(session_end) struct sheaf *administrator = session_of(NULL);
    AUTO(session_end) struct sheaf *clinic = session_of("clinic");
    AUTO(session_end) struct sheaf *recovery = session_of_recovery();
    static const char *const ops[] = {"set.owner",  "stakeholder.add", "policy.get",
                                      "audit.read", "keys.rotate",     "keys.get"};
    size_t overrides;

    ck_ok(give_tenant(administrator, "tenant.add", "clinic", "user:clinic"));
    set_create(clinic, "clinic/scans", (struct set_options){.policy = STAFF_READ});
    ck_fails(DENIED, give_tenant(administrator, "tenant.set", "clinic", "user:owner"));
    ck_fails(CONFLICT, give_tenant(administrator, "tenant.add", "clinic", "user:owner"));
    ck_fails(DENIED, join(administrator, "clinic", "user:owner"));
    ck_ok(join(administrator, "demo", "user:owner"));
    for (size_t i = 0; i < COUNT_OF(ops); i++)
        ck_fails(DENIED, SESSION_ASK(administrator, ops[i], NULL, {"tenant", VAL("clinic")},
                                     {"set", VAL("scans")}, {"principal", VAL("user:owner")}));
    ck_fails(DENIED, get_text(administrator, "clinic/scans/a", ""));
    ck_fails(DENIED, get_text(recovery, "clinic/scans/a", ""));

    ck_ok(give_tenant(recovery, "tenant.set", "clinic", "user:owner"));
    ck_ok(audit_count(clinic, "clinic/scans", FIELDS("action": "tenant.set"), &overrides));
    ck_assert_uint_eq(overrides, 1);
}
END_TEST

/* Auditing */

#define IN_LOG " log = (SELECT id FROM dataset WHERE name = 'audited')"

static status verify(struct sheaf *session)
{
    size_t count;
    return audit_count(session, "demo/audited", FIELDS(), &count);
}

/* With its checkpoints, as a backup would. */
static void restore_log(const char *copy)
{
    catalog_edit("BEGIN; DELETE FROM audit; INSERT INTO audit SELECT * FROM %s_audit;"
                 "DELETE FROM checkpoint; INSERT INTO checkpoint SELECT * FROM %s_end; COMMIT",
                 copy, copy);
}

static void save_log(const char *copy)
{
    catalog_edit("BEGIN IMMEDIATE; CREATE TABLE %s_audit AS SELECT * FROM audit;"
                 "CREATE TABLE %s_end AS SELECT * FROM checkpoint;"
                 "UPDATE checkpoint SET log = log; COMMIT",
                 copy, copy);
}

START_TEST(a_changed_dropped_or_cut_off_record_is_detected)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *reader = session_of("reader");
    static const char *const edits[] = {
        "UPDATE audit SET record = CAST(replace(record, 'false', 'true') AS BLOB) WHERE" IN_LOG,
        "DELETE FROM audit WHERE number = 2 AND" IN_LOG,
        "DELETE FROM audit WHERE number > 2 AND" IN_LOG,
        "DELETE FROM checkpoint WHERE" IN_LOG,
    };
    size_t refusals;

    set_create(owner, "demo/audited", (struct set_options){0});
    save_log("early");
    ck_fails(DENIED, get_text(reader, "demo/audited/a", ""));
    ck_ok(audit_count(owner, "demo/audited",
                      FIELDS("principal": "user:reader", "action": "read", "permit": false),
                             &refusals));
    ck_assert_uint_eq(refusals, 1);
    ck_fails(DENIED, verify(reader));

    save_log("whole");
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        catalog_edit("%s", edits[i]);
        ck_fails(DAMAGED, verify(owner));
        ck_fails(DAMAGED, verify(owner)); /* the manager's next record must not mend it */
        restore_log("whole");
    }

    /* An older log is sound in itself, however long it grows. Only memory tells it apart. */
    restore_log("early");
    ck_fails_as(DAMAGED, "cut off", verify(owner));
    for (int i = 0; i < 8; i++)
        ck_ok(get_text(owner, "demo/audited/a", "secret"));
    ck_fails_as(DAMAGED, "have changed", verify(owner));
    restore_log("whole");
    ck_ok(verify(owner));
}
END_TEST

CLUSTER_MAIN("--disks 1", a_policy_can_be_neither_replayed_nor_moved,
             a_stakeholder_that_returns_does_not_revive_its_old_policy,
             neither_owner_nor_administrator_overrides_a_stakeholder,
             only_the_recovery_key_recreates_a_stakeholders_name_and_that_is_audited,
             an_administrator_takes_over_no_tenant_data_set_or_group,
             a_changed_dropped_or_cut_off_record_is_detected)
