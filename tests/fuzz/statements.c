/*
 * Signed statements. An input is a body, which the harness signs. What decodes must encode to the
 * same bytes, so that no statement has two spellings.
 */
#include "security/statement/attribute.h"
#include "security/statement/checkpoint.h"
#include "security/statement/custody.h"
#include "security/statement/descriptor.h"
#include "tests/fuzz/inputs.h"

enum { TOKEN, ATTRIBUTE, DESCRIPTOR, CHECKPOINT, CUSTODY, ATTESTATION };
enum { SIGNER = 1, ROOT, MEMBER, WRITER, FORMER };

static const struct id set = {{7}};
static const struct entry entry = {.size = 5, .mode = 0644};
static struct custody *known_keys;

static struct buffer signed_as(const char *label, struct span body)
{
    struct buffer bytes = {0};

    buffer_put(&bytes, body);
    fuzz_ok(sign_in_place(&bytes, fuzz_person(SIGNER), label));
    return bytes;
}

/* Returns whether it was taken, which each seed must be. */
static bool take_token(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = signed_as("sheaf token", body);
    AUTO(buffer_free) struct buffer again = {0};
    struct token token;

    if (token_decode(buffer_span(&bytes), &token) != OK)
        return false;
    fuzz_require(!strchr(token.tenant, '/') && *token.tenant && *token.tenant != '.');
    fuzz_ok(token_sign(&again, &token, fuzz_person(SIGNER)));
    fuzz_require(fuzz_same(buffer_span(&bytes), buffer_span(&again)));
    return true;
}

static bool take_attribute(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = signed_as("sheaf attribute", body);
    AUTO(buffer_free) struct buffer again = {0};
    struct attribute_statement statement;

    if (attribute_decode(buffer_span(&bytes), &statement) != OK)
        return false;
    fuzz_require(SAME(statement.authority.sign, key_of(SIGNER)->sign));
    fuzz_ok(attribute_sign(&again, &statement, fuzz_person(SIGNER)));
    fuzz_require(!SAME(statement.authority, *key_of(SIGNER)) ||
                 fuzz_same(buffer_span(&bytes), buffer_span(&again)));
    return true;
}

static bool take_descriptor(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = signed_as("sheaf descriptor", body);
    AUTO(buffer_free) struct buffer again = {0};
    struct descriptor descriptor;

    if (descriptor_decode(buffer_span(&bytes), &descriptor) != OK)
        return false;
    fuzz_ok(descriptor_sign(&again, &descriptor, fuzz_person(SIGNER)));
    fuzz_require(fuzz_same(buffer_span(&bytes), buffer_span(&again)));
    return true;
}

static void sign_checkpoint(struct buffer *out, const struct chain_end *end)
{
    static struct token_key key;

    if (key.number == 0) {
        key = (struct token_key){3, key_of(SIGNER)->sign};
        token_key_certify(&key, fuzz_person(ROOT));
    }
    fuzz_ok(checkpoint_sign(out, end, &key, fuzz_person(SIGNER)));
}

static bool take_checkpoint(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = signed_as("sheaf audit checkpoint", body);
    AUTO(buffer_free) struct buffer again = {0};
    struct chain_end end;
    uint32_t number = checkpoint_key_number(buffer_span(&bytes));

    if (checkpoint_verify(buffer_span(&bytes), &key_of(ROOT)->sign, &end) != OK)
        return false;
    sign_checkpoint(&again, &end);
    fuzz_require(number == 3 && fuzz_same(buffer_span(&bytes), buffer_span(&again)));
    return true;
}

/* Envelopes are sealed afresh each time, so only the fields can be compared. */
static void change_and_read_back(struct custody *custody)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(custody_free) struct custody *again = NULL;

    if (custody_remove(custody, key_of(WRITER)) != OK)
        custody_prune(custody);
    ignore(custody_add(custody, key_of(FORMER), PARTY_WRITER)); /* it may be a member */
    if (custody_sign(&bytes, custody, fuzz_person(SIGNER)) != OK)
        return;
    fuzz_ok(custody_decode(buffer_span(&bytes), NULL, &again));
    fuzz_require(again->serial == custody->serial && again->epoch == custody->epoch &&
                 again->party_count == custody->party_count);
}

static bool take_custody(struct span body)
{
    AUTO(buffer_free) struct buffer bytes = signed_as("sheaf custody", body);
    AUTO(custody_free) struct custody *custody = NULL;
    AUTO(identity_free) struct identity *key = NULL;

    if (custody_decode(buffer_span(&bytes), fuzz_person(MEMBER), &custody) != OK)
        return false;
    fuzz_require(SAME(custody->owner.sign, key_of(SIGNER)->sign));
    fuzz_require(!custody_may_write(custody, &key_of(WRITER)->sign, custody->epoch + 1));
    fuzz_require((custody_private_key(custody, custody->epoch, &key) == OK) == custody->opened);
    /* Only its owner can sign it, and no owner counts that far. */
    if (custody->opened && custody->serial < INT64_MAX / 2 && custody->epoch < INT32_MAX / 2)
        change_and_read_back(custody);
    return true;
}

/* Its signature covers more than its bytes, so here the input brings its own. */
static bool take_attestation(struct span input)
{
    struct attestation_bytes bytes = {0};
    struct attestation_bytes again;
    struct attestation attestation;

    memcpy(&bytes, input.data, MIN(input.length, sizeof bytes));
    if (attestation_verify(&bytes, known_keys, &entry, &attestation) != OK)
        return false;
    fuzz_ok(attestation_sign(&again, &attestation, &set, &entry, fuzz_person(WRITER)));
    fuzz_require(SAME(bytes, again));
    return true;
}

static bool (*const takers[])(struct span) = {
    [TOKEN] = take_token,           [ATTRIBUTE] = take_attribute, [DESCRIPTOR] = take_descriptor,
    [CHECKPOINT] = take_checkpoint, [CUSTODY] = take_custody,     [ATTESTATION] = take_attestation,
};

static void run(struct span input)
{
    struct reader in = {input};
    uint8_t choice = reader_u8(&in);

    if (!in.failed)
        takers[choice % COUNT_OF(takers)](in.rest);
}

static void seed_with_body(uint8_t choice, struct buffer *statement)
{
    struct span body = without_last(buffer_span(statement), sizeof(struct signature));

    fuzz_require(takers[choice](body));
    seed_for(choice, body);
    buffer_reset(statement);
}

static void seed_keys(void)
{
    AUTO(buffer_free) struct buffer out = {0};
    struct attestation_bytes bytes;

    fuzz_ok(custody_new(&set, &(struct object_name){"lab", "scans"}, key_of(SIGNER), &known_keys));
    fuzz_ok(custody_add(known_keys, key_of(MEMBER), PARTY_MEMBER));
    fuzz_ok(custody_add(known_keys, key_of(WRITER), PARTY_WRITER));
    fuzz_ok(custody_sign(&out, known_keys, fuzz_person(SIGNER)));
    seed_with_body(CUSTODY, &out);

    fuzz_ok(custody_add(known_keys, key_of(FORMER), PARTY_MEMBER));
    fuzz_ok(custody_remove(known_keys, key_of(FORMER)));
    custody_fix(known_keys);
    fuzz_ok(custody_sign(&out, known_keys, fuzz_person(SIGNER)));
    seed_with_body(CUSTODY, &out);

    fuzz_ok(attestation_sign(&bytes, &(struct attestation){.epoch = 1}, &set, &entry,
                             fuzz_person(WRITER)));
    fuzz_require(take_attestation(SPAN_OF(bytes)));
    seed_for(ATTESTATION, SPAN_OF(bytes));
}

static void prepare(void)
{
    AUTO(buffer_free) struct buffer out = {0};
    struct token token = {.tenant = "lab", .rights = TOKEN_READ, .range_count = 2};
    struct attribute_statement attribute = {
        .principal = "krb5:alice@EXAMPLE.ORG", .name = "role", .value = "staff", .expires = 9};
    struct descriptor descriptor = {set, .size = 5, .path = "a/b", .writer = "user:alice"};

    fuzz_ok(token_sign(&out, &token, fuzz_person(SIGNER)));
    seed_with_body(TOKEN, &out);
    fuzz_ok(attribute_sign(&out, &attribute, fuzz_person(SIGNER)));
    seed_with_body(ATTRIBUTE, &out);
    fuzz_ok(tags_add_all(&descriptor.tags, (const char *[]){"site=berlin", "run=7", NULL}));
    fuzz_ok(descriptor_sign(&out, &descriptor, fuzz_person(SIGNER)));
    seed_with_body(DESCRIPTOR, &out);
    sign_checkpoint(&out, &(struct chain_end){set, 12});
    seed_with_body(CHECKPOINT, &out);
    seed_keys();
    fuzz_mutations = 1500;
}

FUZZ_TARGET(statements, prepare, run)
