/* Only an owner says who holds a data set's keys, and only its writers say what is in it. */
#include "security/statement/custody.h"

#include "tests/unit/core/keys.h"

enum { OWNER = 1, MEMBER, WRITER, STRANGER };

static const struct public_key *public_of(uint8_t who)
{
    return identity_public(person(who));
}

static struct custody *sample(void)
{
    struct custody *custody = NULL;

    ck_ok(custody_new(&(struct id){{7}}, &(struct object_name){"demo", "files"}, public_of(OWNER),
                      &custody));
    ck_ok(custody_add(custody, public_of(MEMBER), PARTY_MEMBER));
    ck_ok(custody_add(custody, public_of(WRITER), PARTY_WRITER));
    return custody;
}

/* Whether `who` gets that epoch's private key out of the signed statement. */
static status open_as(struct custody *custody, uint8_t who, uint32_t epoch)
{
    AUTO(buffer_free) struct buffer statement = {0};
    AUTO(custody_free) struct custody *decoded = NULL;
    AUTO(identity_free) struct identity *key = NULL;

    ck_ok(custody_sign(&statement, custody, person(OWNER)));
    ck_ok(custody_decode(buffer_span(&statement), person(who), &decoded));
    TRY(custody_private_key(decoded, epoch, &key));
    ck_assert(SAME(*identity_public(key), custody->keys[epoch - custody->first_epoch]));
    return OK;
}

START_TEST(only_members_get_the_private_keys)
{
    AUTO(custody_free) struct custody *custody = sample();

    ck_ok(custody_rotate(custody));
    for (uint32_t epoch = 0; epoch <= 3; epoch++) {
        for (uint8_t who = OWNER; who <= (uint8_t)STRANGER; who++)
            ck_fails(who <= MEMBER && epoch >= 1 && epoch <= 2 ? OK : DENIED,
                     open_as(custody, who, epoch));
    }
}
END_TEST

START_TEST(a_statement_holds_only_as_its_owner_signed_it)
{
    AUTO(custody_free) struct custody *custody = sample();
    AUTO(custody_free) struct custody *decoded = NULL;
    AUTO(buffer_free) struct buffer statement = {0};

    ck_fails(DENIED, custody_sign(&statement, custody, person(MEMBER)));
    ck_ok(custody_sign(&statement, custody, person(OWNER)));
    for (size_t i = 0; i < statement.length; i++) {
        ck_fails(INVALID, custody_decode((struct span){statement.data, i}, NULL, &decoded));
        statement.data[i] ^= 0x80;
        ck_assert_int_ne(custody_decode(buffer_span(&statement), NULL, &decoded), OK);
        statement.data[i] ^= 0x80;
    }
    ck_ok(custody_decode(buffer_span(&statement), NULL, &decoded));
    ck_fails(DENIED, custody_sign(&statement, decoded, person(OWNER))); /* it has no seeds */
}
END_TEST

START_TEST(a_removed_member_gets_no_key_and_writes_no_more)
{
    AUTO(custody_free) struct custody *custody = sample();

    ck_fails(CONFLICT, custody_add(custody, public_of(MEMBER), PARTY_WRITER));
    ck_fails(CONFLICT, custody_remove(custody, public_of(OWNER)));
    ck_ok(custody_remove(custody, public_of(MEMBER)));
    ck_fails(NOT_FOUND, custody_remove(custody, public_of(MEMBER)));
    ck_assert_uint_eq(custody->epoch, 2);
    ck_fails(DENIED, open_as(custody, MEMBER, 2));
    ck_assert(custody_may_write(custody, key_of(MEMBER), 1));
    ck_assert(!custody_may_write(custody, key_of(MEMBER), 2));

    custody_prune(custody);
    ck_assert(!custody_may_write(custody, key_of(MEMBER), 1));
    ck_assert(!custody_may_write(custody, key_of(OWNER), 1));
    ck_fails(DENIED, open_as(custody, OWNER, 1));
    ck_ok(open_as(custody, OWNER, 2));
}
END_TEST

START_TEST(epochs_and_parties_are_bounded)
{
    AUTO(custody_free) struct custody *custody = sample();
    struct public_key key = *public_of(STRANGER);

    while (custody->epoch < CUSTODY_EPOCHS_MAX)
        ck_ok(custody_rotate(custody));
    ck_fails(OVER_LIMIT, custody_rotate(custody));
    for (; custody->party_count < CUSTODY_PARTIES_MAX; key.sign.bytes[0]++)
        ck_ok(custody_add(custody, &key, PARTY_WRITER));
    ck_fails(OVER_LIMIT, custody_add(custody, &key, PARTY_WRITER));
    ck_ok(open_as(custody, MEMBER, CUSTODY_EPOCHS_MAX));
    custody_prune(custody);
    ck_ok(custody_rotate(custody));
}
END_TEST

static const struct entry entry = {{{5}}, 100, ENTRY_FILE, 0644, 1000, 1};

static struct attestation_bytes attest(const struct custody *custody, uint8_t who, uint32_t epoch)
{
    struct attestation_bytes bytes;

    ck_ok(attestation_sign(&bytes, &(struct attestation){{{3}}, epoch, {{4}}}, &custody->set,
                           &entry, person(who)));
    return bytes;
}

static status verify(struct attestation_bytes bytes, const struct custody *custody,
                     const struct entry *of)
{
    struct attestation attestation;
    return attestation_verify(&bytes, custody, of, &attestation);
}

START_TEST(an_attestation_counts_from_a_writer_of_its_epoch)
{
    AUTO(custody_free) struct custody *custody = sample();

    ck_ok(custody_remove(custody, public_of(WRITER)));
    ck_ok(verify(attest(custody, MEMBER, 2), custody, &entry));
    ck_ok(verify(attest(custody, WRITER, 1), custody, &entry));
    ck_fails(DENIED, verify(attest(custody, WRITER, 2), custody, &entry));
    ck_fails(DENIED, verify(attest(custody, MEMBER, 3), custody, &entry));
    ck_fails(DENIED, verify(attest(custody, STRANGER, 1), custody, &entry));
}
END_TEST

START_TEST(an_attestation_covers_its_set_and_every_field_of_its_entry)
{
    AUTO(custody_free) struct custody *custody = sample();
    struct attestation_bytes bytes = attest(custody, WRITER, 1);
    struct entry other = entry;
    void *fields[] = {&other.object, &other.size,    &other.type,
                      &other.mode,   &other.seconds, &other.nanoseconds};

    for (size_t i = 0; i < COUNT_OF(fields); i++, other = entry) {
        flip_bit(fields[i], 0);
        ck_fails(DENIED, verify(bytes, custody, &other));
    }
    for (size_t i = 0; i < sizeof bytes; i++) {
        bytes.bytes[i] ^= 1;
        ck_fails(DENIED, verify(bytes, custody, &entry));
        bytes.bytes[i] ^= 1;
    }
    ck_ok(verify(bytes, custody, &entry));
    custody->set.bytes[15]++;
    ck_fails(DENIED, verify(bytes, custody, &entry));
}
END_TEST

UNIT_MAIN(only_members_get_the_private_keys, a_statement_holds_only_as_its_owner_signed_it,
          a_removed_member_gets_no_key_and_writes_no_more, epochs_and_parties_are_bounded,
          an_attestation_counts_from_a_writer_of_its_epoch,
          an_attestation_covers_its_set_and_every_field_of_its_entry)
