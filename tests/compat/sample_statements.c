/* Each signed statement. Ed25519 is deterministic, so most have the same bytes every time. */
#include "security/statement/attribute.h"
#include "security/statement/checkpoint.h"
#include "security/statement/custody.h"
#include "security/statement/descriptor.h"
#include "security/statement/grant.h"
#include "security/statement/login.h"
#include "tests/compat/sample.h"

static const struct id set = {{0x5e, [15] = 0x75}};
static const int64_t moment = 1900000000123;

static status token(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    struct token got;
    const struct token sample = {.id = {{1}},
                                 .manager = PUBLIC(ROOT).sign,
                                 .key_number = 2,
                                 .server = PUBLIC(SERVER).sign,
                                 .holder = PUBLIC(HOLDER).sign,
                                 .tenant = "demo",
                                 .subject = {{3}},
                                 .set = set,
                                 .lease = {{4}},
                                 .reservation = {{5}},
                                 .serial = 6,
                                 .rights = TOKEN_WRITE | TOKEN_REPLACE,
                                 .inside_tls = true,
                                 .budget = 7,
                                 .rate = 8,
                                 .reserved = 9,
                                 .expires = moment,
                                 .range_count = 2,
                                 .ranges = {{{{{10}}, 11}, 12, 13}, {{{{14}}, 15}, 16, 17}}};

    TRY(token_sign(&bytes, &sample, person(TOKEN_KEY)));
    TRY(sample_same("token", buffer_span(&bytes)));
    EXPECT(token_signed_by(buffer_span(&bytes), &PUBLIC(TOKEN_KEY).sign));
    TRY(token_decode(buffer_span(&bytes), &got));
    TRY(token_sign(&again, &got, person(TOKEN_KEY)));
    EXPECT(same_bytes(buffer_span(&bytes), buffer_span(&again)));
    EXPECT_NEWER(bytes, token_decode(buffer_span(&bytes), &got));
    return OK;
}

static status server_signatures(void)
{
    struct span text = span_of_text("terms");
    struct receipt receipt = {
        PUBLIC(ROOT).sign, PUBLIC(SERVER).sign, {{{1}}, 2}, 3, index_digest(span_of_text("index"))};

    struct signature signature = receipt_sign(&receipt, person(SERVER));
    TRY(sample_same("receipt", SPAN_OF(signature)));
    EXPECT(receipt_holds(&receipt, &signature));

    signature = agreement_sign(text, person(SERVER));
    TRY(sample_same("agreement", SPAN_OF(signature)));
    EXPECT(agreement_holds(text, &PUBLIC(SERVER).sign, &signature));
    return OK;
}

static status user_signatures(void)
{
    struct login_statement login = {{{1, [31] = 2}}, PUBLIC(HOLDER).box};
    struct policy_statement policy = {set, "user:owner", 3, span_of_text("{}")};

    struct signature signature = login_sign(&login, person(OWNER));
    TRY(sample_same("login", SPAN_OF(signature)));
    EXPECT(login_holds(&login, &PUBLIC(OWNER).sign, &signature));

    signature = recovery_sign(&login, person(ROOT));
    TRY(sample_same("recovery", SPAN_OF(signature)));
    EXPECT(recovery_holds(&login, &PUBLIC(ROOT).sign, &signature));

    TRY(policy_sign(&policy, person(OWNER), &signature));
    TRY(sample_same("policy", SPAN_OF(signature)));
    return policy_verify(&policy, &PUBLIC(OWNER).sign, &signature);
}

static status checkpoint(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token_key key = {2, PUBLIC(TOKEN_KEY).sign};
    struct chain_end end = {set};
    struct chain_end got;

    token_key_certify(&key, person(ROOT));
    TRY(sample_same("token-key", SPAN_OF(key.certificate)));
    TRY(chain_append(&end, span_of_text("a record")));
    TRY(checkpoint_sign(&bytes, &end, &key, person(TOKEN_KEY)));
    TRY(sample_same("checkpoint", buffer_span(&bytes)));
    TRY(checkpoint_verify(buffer_span(&bytes), &PUBLIC(ROOT).sign, &got));
    EXPECT(SAME(got, end) && checkpoint_key_number(buffer_span(&bytes)) == 2);
    EXPECT_NEWER(bytes, checkpoint_verify(buffer_span(&bytes), &PUBLIC(ROOT).sign, &got));
    return OK;
}

static status attribute(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    struct attribute_statement got;
    const struct attribute_statement sample = {PUBLIC(ROOT).sign, .principal = "user:alice",
                                               "course", "passed", moment};

    TRY(attribute_sign(&bytes, &sample, person(GUEST)));
    TRY(sample_same("attribute", buffer_span(&bytes)));
    TRY(attribute_decode(buffer_span(&bytes), &got));
    TRY(sample_same("id.attribute", SPAN_OF(got.id)));
    TRY(attribute_sign(&again, &got, person(GUEST)));
    EXPECT(same_bytes(buffer_span(&bytes), buffer_span(&again)));
    EXPECT_NEWER(bytes, attribute_decode(buffer_span(&bytes), &got));
    return OK;
}

static status descriptor(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    struct descriptor sample = {
        set, {{1}}, 2, "dir/file", "user:owner", moment, {1, {{"key", "value"}}}};
    struct descriptor got;

    TRY(descriptor_sign(&bytes, &sample, person(OWNER)));
    TRY(sample_same("descriptor", buffer_span(&bytes)));
    TRY(descriptor_decode(buffer_span(&bytes), &got));
    TRY(descriptor_sign(&again, &got, person(OWNER)));
    EXPECT(same_bytes(buffer_span(&bytes), buffer_span(&again)));
    EXPECT_NEWER(bytes, descriptor_decode(buffer_span(&bytes), &got));
    return OK;
}

static bool same_link(const struct grant_link *a, const struct grant_link *b)
{
    return SAME(a->holder, b->holder) && strcmp(a->path, b->path) == 0 && a->rights == b->rights &&
           a->expires == b->expires;
}

/* Its nonce is random, so the head is held to its bytes with that blanked. */
static status grant(void)
{
    enum { NONCE_AT = 1 + sizeof(struct public_key) + sizeof(struct id) };
    AUTO(buffer_free) struct buffer chain = {0};
    AUTO(free_pointer) struct grant *got = NULL;
    const struct grant sample = {
        PUBLIC(ROOT),
        set,
        .tenant = "demo",
        "files",
        "user:owner",
        PUBLIC(OWNER).sign,
        true,
        PUBLIC(SERVER),
        .links = {{PUBLIC(HOLDER), "dir", 3, moment}, {PUBLIC(GUEST), "dir/file", 2, moment - 1}}};

    grant_begin(&chain, &sample);
    TRY(buffer_status(&chain));
    memset(chain.data + NONCE_AT, 0, sizeof sample.nonce);
    TRY(grant_extend(&chain, &sample.links[0], person(OWNER)));
    TRY(grant_extend(&chain, &sample.links[1], person(HOLDER)));
    TRY(sample_same("grant", buffer_span(&chain)));

    TRY(grant_decode(buffer_span(&chain), &got));
    TRY(sample_same("id.grant", span_of_text(grant_name(got, 1).text)));
    EXPECT(SAME(got->manager, sample.manager) && SAME(got->set, set) && got->owner_keyed &&
           SAME(got->owner, sample.owner) && strcmp(got->issuer, "user:owner") == 0);
    EXPECT(strcmp(got->tenant, "demo") == 0 && strcmp(got->set_name, "files") == 0);
    EXPECT(got->link_count == 2 && same_link(&got->links[0], &sample.links[0]) &&
           same_link(&got->links[1], &sample.links[1]));
    EXPECT_NEWER(chain, grant_decode(buffer_span(&chain), &got));
    return OK;
}

static status attestation(const struct custody *keys)
{
    const struct entry entry = {{{1}}, 2, ENTRY_LINK, 0640, 3, 4};
    const struct attestation sample = {{{5}}, 2, {{6}}, PUBLIC(GUEST).sign, true};
    struct attestation_bytes bytes;
    struct attestation got;

    TRY(attestation_sign(&bytes, &sample, &set, &entry, person(GUEST)));
    TRY(sample_same("attestation", SPAN_OF(bytes)));
    TRY(attestation_verify(&bytes, keys, &entry, &got));
    EXPECT(SAME(got.write, sample.write) && got.epoch == 2 && got.sparse &&
           SAME(got.commitment, sample.commitment));
    EXPECT_NEWER((struct buffer){bytes.bytes}, attestation_verify(&bytes, keys, &entry, &got));

    const struct vouched key = {set, {{1}}, {{6}}};
    struct voucher voucher = voucher_sign(&key, 2, person(GUEST));
    TRY(sample_same("voucher", SPAN_OF(voucher)));
    EXPECT(voucher_holds(&voucher, &key, keys));
    return OK;
}

/* With a member, a writer and a former member, and so two epochs. */
static status make_custody(struct buffer *bytes)
{
    AUTO(custody_free) struct custody *made = NULL;
    struct object_name name;

    TRY(set_name_parse("demo/files", &name));
    TRY(custody_new(&set, &name, &PUBLIC(OWNER), &made));
    custody_fix(made);
    TRY(custody_add(made, &PUBLIC(GUEST), PARTY_WRITER));
    TRY(custody_add(made, &PUBLIC(HOLDER), PARTY_MEMBER));
    TRY(custody_remove(made, &PUBLIC(HOLDER)));
    return custody_sign(bytes, made, person(OWNER));
}

static status custody(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(custody_free) struct custody *got = NULL;
    AUTO(identity_free) struct identity *key = NULL;

    TRY(make_custody(&bytes));
    TRY(sample_swap("custody", &bytes));
    TRY(custody_decode(buffer_span(&bytes), person(OWNER), &got));
    EXPECT(SAME(got->set, set) && got->serial == 1 && got->fixed && got->opened);
    EXPECT(got->first_epoch == 1 && got->epoch == 2 && got->party_count == 3);
    EXPECT(custody_may_write(got, &PUBLIC(HOLDER).sign, 1) &&
           !custody_may_write(got, &PUBLIC(HOLDER).sign, 2));
    TRY(custody_private_key(got, 2, &key));
    EXPECT(SAME(*identity_public(key), got->keys[1]));
    TRY(attestation(got));
    EXPECT_NEWER(bytes, custody_decode(buffer_span(&bytes), NULL, &got));
    return OK;
}

status sample_statements(void)
{
    TRY(token());
    TRY(server_signatures());
    TRY(user_signatures());
    TRY(checkpoint());
    TRY(attribute());
    TRY(descriptor());
    TRY(grant());
    return custody();
}
