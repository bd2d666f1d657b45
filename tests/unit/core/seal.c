/* A block opens only under its own name, and a write's secret only for its own origin. */
#include "security/cipher/seal.h"

#include "common/format/layout.h"
#include "tests/unit/core/keys.h"

enum { PLAIN = 5, SEALED = PLAIN + BLOCK_OVERHEAD };

static struct write_secret secret;
static struct id object, write_id;
static struct object_key key;
static uint8_t block[SEALED];

static struct block_name seal_sample(void)
{
    struct block_name name = {&key, &write_id, 7, 8192};

    ck_ok(security_start());
    FILL(secret, 1);
    FILL(object, 2);
    FILL(write_id, 3);
    object_key_derive(&key, &secret, &object);
    memcpy(block, "Sheaf", sizeof "Sheaf");
    ck_ok(block_seal(name, block, PLAIN));
    return name;
}

static void expect_closed(struct block_name name)
{
    ck_fails(DAMAGED, block_open(name, block, SEALED));
    ck_assert(all_zero(block, PLAIN));
}

START_TEST(a_block_opens_under_its_own_name)
{
    struct block_name name = seal_sample();

    ck_ok(block_open(name, block, SEALED));
    ck_assert_mem_eq(block, "Sheaf", PLAIN);
}
END_TEST

START_TEST(a_block_does_not_open_under_another_number)
{
    for (unsigned bit = 0; bit < 64; bit++) {
        struct block_name name = seal_sample();
        name.number ^= (uint64_t)1 << bit;
        expect_closed(name);
    }
}
END_TEST

START_TEST(a_block_does_not_open_at_another_offset)
{
    for (unsigned bit = 0; bit < 64; bit++) {
        struct block_name name = seal_sample();
        name.offset ^= (uint64_t)1 << bit;
        expect_closed(name);
    }
}
END_TEST

START_TEST(a_block_does_not_open_as_part_of_another_write)
{
    struct block_name name = seal_sample();
    write_id.bytes[15] ^= 1;
    expect_closed(name);
}
END_TEST

START_TEST(a_block_does_not_open_with_the_key_of_another_object)
{
    struct block_name name = seal_sample();
    object.bytes[15] ^= 1;
    object_key_derive(&key, &secret, &object);
    expect_closed(name);
}
END_TEST

START_TEST(a_block_that_is_cut_short_does_not_open)
{
    for (uint32_t length = 0; length < SEALED; length++)
        ck_fails(DAMAGED, block_open(seal_sample(), block, length));
}
END_TEST

START_TEST(a_write_secret_opens_only_for_its_own_origin_and_key)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    const struct write_origin origin = {{{1}}, {{2}}, 3};
    const struct write_origin others[] = {
        {{{9}}, {{2}}, 3}, {{{1}}, {{9}}, 3}, {{{1}}, {{2}}, 9}, {{{2}}, {{1}}, 3}};
    struct write_secret opened = {0};

    FILL(secret, 7);
    ck_ok(write_secret_seal(&sealed, &secret, &origin, &identity_public(person(1))->box));
    struct span bytes = buffer_span(&sealed);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        ck_fails(DENIED, write_secret_open(&opened, bytes, &others[i], person(1)));
    ck_fails(DENIED, write_secret_open(&opened, bytes, &origin, person(2)));
    for (size_t length = 0; length < bytes.length; length++)
        ck_fails(DENIED,
                 write_secret_open(&opened, (struct span){bytes.data, length}, &origin, person(1)));
    ck_assert(all_zero(opened.secret.bytes, sizeof opened));

    ck_ok(write_secret_open(&opened, bytes, &origin, person(1)));
    ck_assert(SAME(opened, secret));
}
END_TEST

START_TEST(a_box_opens_only_under_its_own_label)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(buffer_free) struct buffer plain = {0};

    ck_ok(box_seal(&sealed, &identity_public(person(1))->box, CHECK_KEY_LABEL, BYTES("id"),
                   BYTES("key")));
    ck_fails(DENIED,
             box_open(&plain, person(1), PLAN_KEYS_LABEL, BYTES("id"), buffer_span(&sealed)));
    ck_ok(box_open(&plain, person(1), CHECK_KEY_LABEL, BYTES("id"), buffer_span(&sealed)));
    ck_assert(same_bytes(buffer_span(&plain), BYTES("key")));
}
END_TEST

START_TEST(a_wrapped_key_opens_only_for_its_own_owner)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    AUTO(buffer_free) struct buffer plain = {0};
    const struct secret *master = identity_seed(person(1));

    secret_wrap(&wrapped, master, BYTES("one"), BYTES("key"));
    ck_ok(secret_unwrap(&plain, master, BYTES("one"), buffer_span(&wrapped)));
    ck_assert(same_bytes(buffer_span(&plain), BYTES("key")));
    ck_fails(DENIED, secret_unwrap(&plain, master, BYTES("two"), buffer_span(&wrapped)));
    ck_fails(DENIED,
             secret_unwrap(&plain, identity_seed(person(2)), BYTES("one"), buffer_span(&wrapped)));
}
END_TEST

UNIT_MAIN(a_block_opens_under_its_own_name, a_block_does_not_open_under_another_number,
          a_block_does_not_open_at_another_offset, a_block_does_not_open_as_part_of_another_write,
          a_block_does_not_open_with_the_key_of_another_object,
          a_block_that_is_cut_short_does_not_open,
          a_write_secret_opens_only_for_its_own_origin_and_key,
          a_box_opens_only_under_its_own_label, a_wrapped_key_opens_only_for_its_own_owner)
