/* Every bit of a token, a receipt and a key's certificate is covered by its signature. */
#include "security/statement/token.h"

#include "tests/unit/core/keys.h"

enum { SIGNER = 1, OTHER };

/* No two fields are alike, so that one read in another's place shows. */
static struct token sample(void)
{
    return (struct token){.id = {{1}},
                          .manager = {{2}},
                          .key_number = 3,
                          .server = {{4}},
                          .holder = {{5}},
                          .tenant = "demo",
                          .subject = {{6}},
                          .set = {{7}},
                          .lease = {{8}},
                          .serial = 9 * GIB,
                          .rights = TOKEN_WRITE,
                          .inside_tls = true,
                          .budget = 10 * GIB,
                          .rate = 11 * GIB,
                          .expires = 12 * GIB,
                          .range_count = 2,
                          .ranges = {{{{{13}}, 14}, 15, 16}, {{{{17}}, 18}, 19, 20}}};
}

static bool is_accepted(struct span bytes)
{
    struct token token;
    return token_decode(bytes, &token) == OK && token_signed_by(bytes, key_of(SIGNER));
}

static status recode(struct token token)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    ck_ok(token_sign(&bytes, &token, person(SIGNER)));
    return token_decode(buffer_span(&bytes), &token);
}

START_TEST(a_token_decodes_to_what_was_signed)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token sent = sample();
    struct token got;

    ck_ok(token_sign(&bytes, &sent, person(SIGNER)));
    ck_ok(token_decode(buffer_span(&bytes), &got));
    ck_assert(SAME(got.id, sent.id) && SAME(got.manager, sent.manager));
    ck_assert(SAME(got.server, sent.server) && SAME(got.holder, sent.holder));
    ck_assert(SAME(got.subject, sent.subject) && SAME(got.set, sent.set));
    ck_assert(SAME(got.lease, sent.lease) && strcmp(got.tenant, "demo") == 0);
    ck_assert(got.key_number == sent.key_number && got.serial == sent.serial);
    ck_assert(got.rights == sent.rights && got.inside_tls && got.expires == sent.expires);
    ck_assert(got.budget == sent.budget && got.rate == sent.rate && got.range_count == 2);
    for (size_t i = 0; i < 2; i++) {
        ck_assert(SAME(got.ranges[i].shard, sent.ranges[i].shard));
        ck_assert(got.ranges[i].from == sent.ranges[i].from &&
                  got.ranges[i].to == sent.ranges[i].to);
    }
}
END_TEST

START_TEST(a_token_with_any_bit_flipped_is_refused)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token token = sample();

    ck_ok(token_sign(&bytes, &token, person(SIGNER)));
    for (size_t bit = 0; bit < 8 * bytes.length; bit++) {
        flip_bit(bytes.data, bit);
        ck_assert_msg(!is_accepted(buffer_span(&bytes)), "bit %zu", bit);
        flip_bit(bytes.data, bit);
    }
    ck_assert(is_accepted(buffer_span(&bytes)));
    ck_assert(!token_signed_by(buffer_span(&bytes), key_of(OTHER)));
}
END_TEST

START_TEST(a_token_that_is_cut_short_or_runs_on_does_not_decode)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token token = sample();

    ck_ok(token_sign(&bytes, &token, person(SIGNER)));
    for (size_t length = 0; length < bytes.length; length++)
        ck_fails(INVALID, token_decode((struct span){bytes.data, length}, &token));
    buffer_put_u8(&bytes, 0);
    ck_fails(INVALID, token_decode(buffer_span(&bytes), &token));
}
END_TEST

START_TEST(a_signed_token_cannot_name_a_tenant_outside_its_directory)
{
    struct token token = sample();

    TEXT_COPY(token.tenant, "../other");
    ck_fails(INVALID, recode(token));
    TEXT_COPY(token.tenant, "");
    ck_fails(INVALID, recode(token));
}
END_TEST

START_TEST(the_largest_token_fits_a_disk_message)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer message = {0};
    struct token token = sample();

    memset(token.tenant, 'a', NAME_SIZE - 1);
    token.range_count = TOKEN_RANGES_MAX;
    ck_ok(token_sign(&bytes, &token, person(SIGNER)));
    ck_assert(is_accepted(buffer_span(&bytes)));
    disk_request_encode(&message, &(struct disk_request){DISK_TOKEN, .token = buffer_span(&bytes)});
    ck_assert_uint_le(message.length, DISK_MESSAGE_MAX);
}
END_TEST

START_TEST(a_signature_made_for_another_purpose_is_no_token)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token token = sample();

    ck_ok(token_sign(&bytes, &token, person(SIGNER)));
    bytes.length -= sizeof(struct signature);
    ck_ok(sign_in_place(&bytes, person(SIGNER), "sheaf receipt"));
    ck_assert(!is_accepted(buffer_span(&bytes)));
}
END_TEST

START_TEST(a_receipt_with_any_bit_flipped_is_refused)
{
    struct receipt receipt = {{{1}}, *key_of(SIGNER), {{{2}}, 3}, 4, index_digest(BYTES("index"))};
    struct signature signature = receipt_sign(&receipt, person(SIGNER));
    const struct span parts[] = {SPAN_OF(receipt.manager), SPAN_OF(receipt.server),
                                 SPAN_OF(receipt.shard),   SPAN_OF(receipt.length),
                                 SPAN_OF(receipt.index),   SPAN_OF(signature)};

    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        for (size_t bit = 0; bit < 8 * parts[i].length; bit++) {
            flip_bit((uint8_t *)parts[i].data, bit);
            ck_assert_msg(!receipt_holds(&receipt, &signature), "part %zu, bit %zu", i, bit);
            flip_bit((uint8_t *)parts[i].data, bit);
        }
    }
    ck_assert(receipt_holds(&receipt, &signature));
    signature = receipt_sign(&receipt, person(OTHER));
    ck_assert(!receipt_holds(&receipt, &signature));
}
END_TEST

START_TEST(a_certificate_binds_a_token_key_to_its_number_and_root)
{
    struct token_key key = {1, *key_of(OTHER)};

    token_key_certify(&key, person(SIGNER));
    for (size_t bit = 0; bit < 8 * sizeof key; bit++) {
        flip_bit(&key, bit);
        ck_assert_msg(!token_key_holds(&key, key_of(SIGNER)), "bit %zu", bit);
        flip_bit(&key, bit);
    }
    ck_assert(token_key_holds(&key, key_of(SIGNER)));
    ck_assert(!token_key_holds(&key, key_of(OTHER)));
}
END_TEST

UNIT_MAIN(a_token_decodes_to_what_was_signed, a_token_with_any_bit_flipped_is_refused,
          a_token_that_is_cut_short_or_runs_on_does_not_decode,
          a_signed_token_cannot_name_a_tenant_outside_its_directory,
          the_largest_token_fits_a_disk_message, a_signature_made_for_another_purpose_is_no_token,
          a_receipt_with_any_bit_flipped_is_refused,
          a_certificate_binds_a_token_key_to_its_number_and_root)
