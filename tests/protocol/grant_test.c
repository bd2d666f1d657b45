/* The holder of a grant gets what its last link says, while its issuer has that right. */
#include "daemons/manager/rights/standing.h"
#include "tests/protocol/probe.h"

/* NOLINTBEGIN(bugprone-macro-parentheses): it is JSON */
#define DELEGATING(n) PERMIT_ALL("rights": ["list", "read", "write"], "limits": {"delegate": n})
/* NOLINTEND(bugprone-macro-parentheses) */

enum { LOOK = RIGHT_LIST | RIGHT_READ, HOUR = 60 * MINUTE };

/* An issuer has given "first" the folder "in", and that has passed "in/most" on to "second". */
struct chain {
    struct sheaf *owner, *issuer;
    struct grant_file first, second;
    const char *set;
};

static const char *name_in(const struct chain *chain, const char *path)
{
    static char name[OBJECT_NAME_SIZE];
    return object_name_format(name, "demo", chain->set, path);
}

static struct chain chain_in(const char *set)
{
    struct chain c = {session_of(NULL), session_of(set), .set = set};
    struct grant_link link = {*PUBLIC("first"), "", LOOK, clock_wall() + HOUR};

    set_create(c.owner, name_in(&c, ""), (struct set_options){.policy = DELEGATING(2)});
    ck_ok(put_text(c.owner, name_in(&c, "in/b"), "for the first"));
    ck_ok(put_text(c.owner, name_in(&c, "in/most/c"), "for both"));
    ck_ok(control_issue_grant(c.issuer, name_in(&c, "in"), &link, &c.first));
    ck_ok(grant_file_save(&c.first, "first.grant"));

    link = (struct grant_link){*PUBLIC("second"), "in/most", RIGHT_READ, link.expires - MINUTE};
    ck_ok(grant_file_load("first.grant", &c.second));
    ck_ok(grant_file_narrow(&c.second, &link, key_named("first")));
    ck_ok(grant_file_save(&c.second, "second.grant"));
    return c;
}

static void chain_free(struct chain *chain)
{
    session_end(&chain->owner);
    session_end(&chain->issuer);
    grant_file_free(&chain->first);
    grant_file_free(&chain->second);
}

#define HOLDER(name)                                                                    \
    ({                                                                                  \
        struct sheaf *holder_ = NULL;                                                   \
        ck_ok(SESSION_WITH(&holder_, "grant", name ".grant", "identity", name ".key")); \
        holder_;                                                                        \
    })

static status show(const struct chain *c, const struct buffer *chain, const char *holder)
{
    AUTO(stranger_leave) struct stranger stranger = stranger_beside(c->owner);
    return stranger_show_grant(&stranger, buffer_span(chain), key_named(holder));
}

/* Adds a link that libsheaf would refuse to, and logs in as its holder. */
static status show_with(const struct chain *c, struct grant_link link, const char *signer)
{
    AUTO(buffer_free) struct buffer chain = {0};

    link.holder = *PUBLIC("third");
    buffer_put(&chain, buffer_span(&c->second.chain));
    ck_ok(grant_extend(&chain, &link, key_named(signer)));
    return show(c, &chain, "third");
}

START_TEST(a_grant_gives_its_rights_on_its_path_and_nothing_beside)
{
    AUTO(chain_free) struct chain c = chain_in("scope");
    AUTO(session_end) struct sheaf *second = HOLDER("second");

    set_create(c.owner, "demo/twin", (struct set_options){.policy = DELEGATING(2)});
    ck_ok(put_text(c.owner, "demo/twin/in/most/c", "the issuer's alone"));
    ck_ok(put_text(c.owner, "demo/scope/in/mostly", "the first's alone"));

    ck_ok(get_text(second, "demo/scope/in/most/c", "for both"));
    ck_fails(DENIED, get_text(second, "demo/scope/in/b", ""));
    ck_fails(DENIED, get_text(second, "demo/scope/in/mostly", ""));
    ck_fails(DENIED, get_text(second, "demo/scope/in/missing", ""));
    ck_fails(DENIED, get_text(second, "demo/twin/in/most/c", ""));
    ck_fails(DENIED, put_text(second, "demo/scope/in/most/new", "x"));
    ck_fails(DENIED, sheaf_list(second, "demo/scope/in/most", 0, NULL, NULL));
}
END_TEST

START_TEST(a_grant_cannot_be_widened)
{
    AUTO(chain_free) struct chain c = chain_in("widened");
    const struct grant_link last = *grant_last(c.second.grant);
    struct grant_link wider[] = {last, last, last};

    TEXT_COPY(wider[0].path, "in");
    wider[1].rights |= RIGHT_LIST;
    wider[2].expires++;
    for (size_t i = 0; i < COUNT_OF(wider); i++)
        ck_fails_as(DENIED, "only narrow", show_with(&c, wider[i], "second"));
    ck_fails_as(DENIED, "not signed", show_with(&c, last, "third"));
    ck_ok(show_with(&c, last, "second"));
}
END_TEST

START_TEST(a_grant_cannot_be_shortened_or_stolen)
{
    AUTO(chain_free) struct chain c = chain_in("shortened");

    ck_fails_as(DENIED, "another key", show(&c, &c.first.chain, "second"));
    ck_fails_as(DENIED, "another key", show(&c, &c.second.chain, "thief"));
    ck_ok(show(&c, &c.second.chain, "second"));
}
END_TEST

START_TEST(a_grant_cannot_be_made_in_anothers_name)
{
    AUTO(chain_free) struct chain c = chain_in("forged");
    AUTO(buffer_free) struct buffer forged = {0};
    struct grant *head = c.first.grant;

    TEXT_COPY(head->issuer, "user:owner");
    grant_begin(&forged, head);
    ck_ok(grant_extend(&forged, head->links, c.issuer->user));
    ck_fails_as(DENIED, "not issued here", show(&c, &forged, "first"));
    ck_fails_as(DENIED, "who issues it",
                ASK_ABOUT(c.issuer, "grant.issue", "forged", {"grant", VAL(buffer_span(&forged))}));
}
END_TEST

START_TEST(a_grant_is_held_to_its_issuers_policy_at_every_use)
{
    AUTO(chain_free) struct chain c = chain_in("held");
    AUTO(session_end) struct sheaf *first = HOLDER("first");
    AUTO(reading_end) struct reading second = reading_of(HOLDER("second"), "demo/held/in/most/c");

    ck_ok(control_set_policy(c.owner, "demo/held", DELEGATING(1), NULL));
    ck_revoked(&second);
    ck_fails(DENIED, get_text(second.session, "demo/held/in/most/c", ""));
    ck_ok(get_text(first, "demo/held/in/b", "for the first"));
    ck_ok(control_set_policy(c.owner, "demo/held", DELEGATING(0), NULL));
    ck_fails(DENIED, get_text(first, "demo/held/in/b", ""));
}
END_TEST

START_TEST(neither_a_grant_nor_its_tokens_outlast_its_expiry)
{
    AUTO(chain_free) struct chain c = chain_in("brief");
    struct grant_link link = *grant_last(c.second.grant);

    link.expires = clock_wall() + 2 * MINUTE;
    ck_ok(grant_file_narrow(&c.second, &link, key_named("second")));
    ck_ok(control_set_policy(c.owner, "demo/brief", DELEGATING(3), NULL));
    ck_ok(grant_file_save(&c.second, "second.grant"));
    AUTO(reading_end) struct reading r = reading_of(HOLDER("second"), "demo/brief/in/most/c");
    ck_assert_int_eq(token_of(r.server).expires, link.expires);

    link.expires = clock_wall();
    ck_fails_as(DENIED, "expired", show_with(&c, link, "second"));
}
END_TEST

static status revoke_last(struct sheaf *session, const struct grant_file *file)
{
    return SESSION_ASK(session, "grant.revoke", NULL, {"grant", VAL(buffer_span(&file->chain))});
}

START_TEST(revoking_a_link_ends_all_that_came_from_it)
{
    AUTO(chain_free) struct chain c = chain_in("revoked");
    AUTO(session_end) struct sheaf *first = HOLDER("first");
    AUTO(session_end) struct sheaf *bystander = session_of("bystander");
    AUTO(reading_end) struct reading r = reading_of(HOLDER("second"), "demo/revoked/in/most/c");

    ck_fails(DENIED, revoke_last(r.session, &c.first));
    ck_fails(DENIED, revoke_last(bystander, &c.second));
    ck_still_served(&r);

    ck_ok(revoke_last(first, &c.second));
    ck_revoked(&r);
    ck_fails_as(DENIED, "revoked", get_text(r.session, "demo/revoked/in/most/c", ""));
    ck_fails_as(DENIED, "revoked", show_with(&c, *grant_last(c.second.grant), "second"));
    ck_ok(get_text(first, "demo/revoked/in/b", "for the first"));

    ck_ok(revoke_last(c.owner, &c.first));
    ck_fails_as(DENIED, "revoked", get_text(first, "demo/revoked/in/b", ""));
}
END_TEST

START_TEST(removing_its_issuer_ends_a_grant_for_good)
{
    AUTO(chain_free) struct chain c = chain_in("orphan");
    AUTO(reading_end) struct reading r = reading_of(HOLDER("second"), "demo/orphan/in/most/c");

    ck_ok(SESSION_ASK(c.owner, "user.remove", NULL, {"name", VAL("orphan")}));
    ck_revoked(&r);
    ck_ok(SESSION_ASK(c.owner, "user.add", NULL, {"name", VAL("orphan")},
                      {"key", VAL_RAW(*PUBLIC("orphan"))}));
    ck_fails_as(DENIED, "revoked", show(&c, &c.first.chain, "first"));
}
END_TEST

/* On made-up sessions, since so many real ones take half a minute under the sanitizers. */
START_TEST(a_holder_cannot_crowd_out_its_issuer)
{
    AUTO(free_pointer) struct session *crowd = calloc(SESSIONS_OF_ONE_MAX, sizeof *crowd);
    static struct manager manager;
    static struct grant grant;
    const struct session issuer = {&manager, .role = ROLE_USER, .principal = "user:issuer"};
    const struct session holder = {&manager, .role = ROLE_GRANTEE, .principal = "user:issuer",
                                   .grant = &grant};

    TAILQ_INIT(&manager.sessions);
    for (size_t i = 0; i < SESSIONS_OF_ONE_MAX; i++) {
        ck_ok(standing_check_room(&holder));
        crowd[i] = holder;
        TAILQ_INSERT_TAIL(&manager.sessions, &crowd[i], next);
    }
    ck_fails(UNAVAILABLE, standing_check_room(&holder));
    ck_ok(standing_check_room(&issuer));
}
END_TEST

CLUSTER_MAIN("--disks 1", a_grant_gives_its_rights_on_its_path_and_nothing_beside,
             a_grant_cannot_be_widened, a_grant_cannot_be_shortened_or_stolen,
             a_grant_cannot_be_made_in_anothers_name,
             a_grant_is_held_to_its_issuers_policy_at_every_use,
             neither_a_grant_nor_its_tokens_outlast_its_expiry,
             revoking_a_link_ends_all_that_came_from_it, removing_its_issuer_ends_a_grant_for_good,
             a_holder_cannot_crowd_out_its_issuer)
