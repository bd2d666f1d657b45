/* When a request that takes a right away is answered, open connections have lost it already. */
#include "libclient/edit/private.h"
#include "security/statement/attribute.h"
#include "tests/protocol/probe.h"

static struct reading reading_under(struct sheaf *owner, const char *set, struct span policy,
                                    const char *user)
{
    char name[OBJECT_NAME_SIZE];

    set_create(owner, set, (struct set_options){.policy = policy});
    ck_ok(text_format(name, sizeof name, "%s/a", set));
    return reading_of(session_of(user), name);
}

/* Nor does it help to show the token anew, or to ask for another. */
static void expect_cut_off(struct reading *r)
{
    json_auto_t *request = json_object();

    ck_revoked(r);
    probe_show(&r->probe, buffer_span(&r->server->token));
    ck_revoked(r);
    ck_ok(plan_put_tokens(r->page->plan, request));
    ck_fails(DENIED, session_call(r->session, "lease.renew", request, NULL));
}

START_TEST(a_new_policy_ends_tokens_in_use)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/policy", ALL_READ, "reader");

    ck_ok(control_set_policy(owner, "demo/policy", NOTHING, NULL));
    expect_cut_off(&r);
}
END_TEST

START_TEST(a_new_stakeholder_ends_tokens_in_use)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/stake", ALL_READ, "reader");

    ck_ok(ASK_ABOUT(owner, "stakeholder.add", "stake", {"principal", VAL("x509:CN=board")}));
    expect_cut_off(&r);
}
END_TEST

START_TEST(removing_a_user_ends_its_tokens_in_use_and_no_others)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/user", ALL_READ, "leaver");
    AUTO(reading_end) struct reading other = reading_of(session_of("reader"), "demo/user/a");

    ck_ok(SESSION_ASK(owner, "user.remove", NULL, {"name", VAL("leaver")}));
    expect_cut_off(&r);
    ck_still_served(&other);
}
END_TEST

START_TEST(a_new_key_ends_the_tokens_of_the_old_one)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/rekey", ALL_READ, "robbed");
    AUTO(session_end) struct sheaf *robbed = session_of("robbed");

    ck_ok(SESSION_ASK(robbed, "user.rekey", NULL, {"key", VAL_RAW(*PUBLIC("fresh"))}));
    expect_cut_off(&r);
}
END_TEST

static status change_group(struct sheaf *owner, const char *op)
{
    return SESSION_ASK(owner, op, NULL, {"tenant", VAL("demo")}, {"group", VAL("staff")},
                       {"principal", VAL("user:member")});
}

START_TEST(leaving_a_group_ends_tokens_in_use)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *member = session_of("member");

    ck_ok(change_group(owner, "group.add"));
    AUTO(reading_end)
    struct reading r = reading_under(owner, "demo/group", STAFF_READ, "member");
    ck_ok(change_group(owner, "group.remove"));
    expect_cut_off(&r);
}
END_TEST

#define TRAINED_READ \
    PERMIT_TEXT("rights": ["read"], \
                "who": {"attributes": [{"name": "trained", "value": "yes", "authority": "%s"}]})

/* The authority's word that user:nurse is trained, in the cluster of that key. */
static status send_attribute(struct sheaf *session, const char *op, const char *authority,
                             const struct public_key *cluster)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct attribute_statement statement = {cluster->sign, .principal = "user:nurse",
                                            .name = "trained", .value = "yes", INT64_MAX / 2};

    ck_ok(attribute_sign(&bytes, &statement, key_named(authority)));
    return SESSION_ASK(session, op, NULL, {"attribute", VAL(buffer_span(&bytes))});
}

START_TEST(an_attribute_counts_from_its_authority_alone_until_that_takes_it_back)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *office = session_of("office");
    AUTO(session_end) struct sheaf *nurse = session_of("nurse");
    const struct public_key *cluster = &owner->config.key;
    char policy[1024];

    ck_ok(text_format(policy, sizeof policy, TRAINED_READ, public_key_word(PUBLIC("office")).text));
    set_create(owner, "demo/ward", (struct set_options){.policy = span_of_text(policy)});
    ck_ok(send_attribute(nurse, "attribute.add", "nurse", cluster));
    ck_fails(DENIED, send_attribute(nurse, "attribute.add", "office", PUBLIC("elsewhere")));
    ck_fails(DENIED, send_attribute(owner, "attribute.add", "office", cluster));
    ck_fails(DENIED, get_text(nurse, "demo/ward/a", ""));

    ck_ok(send_attribute(nurse, "attribute.add", "office", cluster));
    AUTO(reading_end) struct reading r = reading_of(session_of("nurse"), "demo/ward/a");
    ck_fails(DENIED, send_attribute(owner, "attribute.revoke", "office", cluster));
    ck_ok(send_attribute(office, "attribute.revoke", "office", cluster));
    expect_cut_off(&r);
    ck_fails_as(DENIED, "revoked", send_attribute(nurse, "attribute.add", "office", cluster));
}
END_TEST

START_TEST(revoking_an_attribute_that_nobody_holds_disturbs_nobody)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *vandal = session_of("vandal");
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/calm", ALL_READ, "nurse");

    ck_ok(send_attribute(vandal, "attribute.revoke", "vandal", &owner->config.key));
    ck_still_served(&r);
    ck_fails_as(DENIED, "revoked",
                send_attribute(r.session, "attribute.add", "vandal", &owner->config.key));
}
END_TEST

START_TEST(a_server_that_was_down_is_named_and_refuses_on_its_return)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(reading_end) struct reading r = reading_under(owner, "demo/down", ALL_READ, "reader");
    json_auto_t *reply = NULL;
    char name[NAME_SIZE];

    daemon_stop("disk1");
    ck_ok(control_set_policy(owner, "demo/down", NOTHING, &reply));
    ck_ok(MESSAGE_GET(json_array_get(json_object_get(reply, "unreached"), 0),
                      {"name", INTO_TEXT(name)}));
    ck_assert_str_eq(name, "disk1");

    daemon_stop("manager");
    cluster_resume();
    probe_close(&r.probe);
    probe_open(&r.probe, r.session->endpoint, r.server);
    probe_show(&r.probe, buffer_span(&r.server->token));
    expect_cut_off(&r);
}
END_TEST

START_TEST(a_restored_catalog_serves_and_revokes_without_a_disk_servers_restart)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);

    set_create(owner, "demo/restored", (struct set_options){.policy = ALL_READ});
    daemon_stop("manager");
    ck_shell("cp -a cluster/manager/state backup");
    cluster_resume();
    ck_ok(control_set_policy(owner, "demo/restored", NOTHING, NULL));
    daemon_stop("manager");
    ck_shell("rm -r cluster/manager/state; mv backup cluster/manager/state;"
             "sheaf-managerd -f cluster/manager/config.json --accept-catalog >/dev/null");
    cluster_resume();

    AUTO(reading_end) struct reading r = reading_of(session_of("reader"), "demo/restored/a");
    ck_ok(control_set_policy(owner, "demo/restored", NOTHING, NULL));
    expect_cut_off(&r);
}
END_TEST

START_TEST(a_handle_does_not_tell_where_its_object_has_gone)
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *bob = session_of("bob");
    AUTO(editor_discard) struct editor *bobs = NULL;
    static const char *const ops[] = {"edit.commit", "edit.check", "edit.map",   "range.take",
                                      "lock.set",    "read.more",  "write.begin"};
    json_auto_t *request = json_loads(
        FIELDS("number": 1, "ranges": [], "reads": true, "writes": false, "from": 0, "to": 1, "most": 1, "reach": 0, "pinned": true, "kind": 1, "owner": 1, "mode": 1, "trial": true, "bytes": 0),
               0, NULL);

    set_create(owner, "demo/moved",
               (struct set_options){
                   .policy = PERMIT_ALL("rights": ["read", "write", "delete"], "paths": ["a"])});
    ck_ok(editor_open(bob, "demo/moved/a", &(struct opening){SHEAF_READS | SHEAF_WRITES}, &bobs));
    ck_ok(MESSAGE_PUT(request, {"lease", VAL_RAW(bobs->handle->id)}, {"path", VAL_PATH("a")}));
    for (int repeated = 0; repeated <= 1; repeated++)
        ck_ok(session_call(bob, "edit.commit", request, NULL));
    ck_ok(MESSAGE_APPEND(json_object_get(request, "ranges"), {"from", VAL(0)}, {"to", VAL(1)},
                         {"exclusive", VAL((bool)false)}));

    ck_ok(sheaf_rename(owner, "demo/moved/a", "demo/moved/unspeakable", 0));
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        ck_assert_msg(session_call(bob, ops[i], request, NULL) == DENIED, "%s", ops[i]);
        ck_assert_msg(!strstr(error_text(), "unspeakable"), "%s: %s", ops[i], error_text());
    }
}
END_TEST

/* What is left of a lock that was split counts as new, and would never be found silent. */
static void check_nibbling(const char *set, struct span policy, unsigned flags,
                           status (*stop)(struct sheaf *owner))
{
    AUTO(session_end) struct sheaf *owner = session_of(NULL);
    AUTO(session_end) struct sheaf *bob = session_of("bob");
    AUTO(editor_discard) struct editor *own = NULL;
    AUTO(editor_discard) struct editor *bobs = NULL;
    const struct advisory_lock all = {LOCK_OF_RANGES, LOCK_EXCLUSIVE, 1, 0, 100};
    struct advisory_lock obstacle;
    char name[OBJECT_NAME_SIZE];

    set_create(owner, set, (struct set_options){.policy = policy});
    ck_ok(text_format(name, sizeof name, "%s/a", set));
    ck_ok(editor_open(owner, name, &(struct opening){SHEAF_READS}, &own));
    ck_ok(editor_open(bob, name, &(struct opening){flags}, &bobs));
    ck_ok(editor_lock(bobs, all, false, &obstacle));
    for (uint64_t stopped = 0; stopped <= 1; stopped++) {
        if (stopped)
            ck_ok(stop(owner));
        ck_ok(SESSION_ASK(bob, "lock.set", NULL, {"lease", VAL_RAW(bobs->handle->id)},
                          {"kind", VAL(LOCK_OF_RANGES)}, {"owner", VAL(1)}, {"from", VAL(0)},
                          {"to", VAL(stopped + 1)}, {"mode", VAL(LOCK_NONE)},
                          {"trial", VAL((bool)false)}));
        ck_ok(editor_lock(own, all, true, &obstacle));
        ck_assert_int_eq(obstacle.mode, stopped ? LOCK_NONE : LOCK_EXCLUSIVE);
    }
}

static status permit_nothing(struct sheaf *owner)
{
    return control_set_policy(owner, "demo/nibbled", NOTHING, NULL);
}

START_TEST(a_revoked_holder_cannot_keep_a_lock_by_giving_up_bits_of_it)
{
    check_nibbling("demo/nibbled", ALL_READ, SHEAF_READS, permit_nothing);
}
END_TEST

static status place_hold(struct sheaf *owner)
{
    return SESSION_ASK(owner, "hold.add", NULL, {"tenant", VAL("demo")}, {"set", VAL("held")},
                       {"path", VAL_PATH("a")});
}

START_TEST(a_writer_whom_a_hold_has_stopped_cannot_keep_a_lock_so)
{
    check_nibbling("demo/held", PERMIT_ALL("rights": ["write", "delete"]), SHEAF_WRITES,
                                           place_hold);
}
END_TEST

CLUSTER_MAIN("--disks 1", a_new_policy_ends_tokens_in_use, a_new_stakeholder_ends_tokens_in_use,
             removing_a_user_ends_its_tokens_in_use_and_no_others,
             a_new_key_ends_the_tokens_of_the_old_one, leaving_a_group_ends_tokens_in_use,
             an_attribute_counts_from_its_authority_alone_until_that_takes_it_back,
             revoking_an_attribute_that_nobody_holds_disturbs_nobody,
             a_server_that_was_down_is_named_and_refuses_on_its_return,
             a_restored_catalog_serves_and_revokes_without_a_disk_servers_restart,
             a_handle_does_not_tell_where_its_object_has_gone,
             a_revoked_holder_cannot_keep_a_lock_by_giving_up_bits_of_it,
             a_writer_whom_a_hold_has_stopped_cannot_keep_a_lock_so)
