/* Attributes and audit checkpoints hold only as they were signed. */
#include "security/statement/attribute.h"
#include "security/statement/checkpoint.h"
#include "tests/unit/core/keys.h"

enum { AUTHORITY = 1, ROOT, TOKEN_KEY, STRANGER };

static const struct attribute_statement trained = {
    {{9}}, .principal = "user:alice", .name = "training", .value = "ethics", .expires = 1000};

static status round_trip(const struct attribute_statement *statement, uint8_t authority,
                         struct attribute_statement *decoded)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    ck_ok(attribute_sign(&bytes, statement, person(authority)));
    return attribute_decode(buffer_span(&bytes), decoded);
}

START_TEST(an_attribute_names_its_signer_and_has_an_id_of_its_own)
{
    struct attribute_statement claimed = trained;
    struct attribute_statement first;
    struct attribute_statement second;

    claimed.authority = *identity_public(person(AUTHORITY));
    ck_ok(round_trip(&claimed, AUTHORITY, &first));
    ck_assert_str_eq(first.principal, "user:alice");
    ck_assert_str_eq(first.name, "training");
    ck_assert_str_eq(first.value, "ethics");
    ck_assert(first.expires == 1000 && SAME(first.manager, trained.manager));

    ck_ok(round_trip(&claimed, STRANGER, &second));
    ck_assert(SAME(second.authority.sign, *key_of(STRANGER)) && !SAME(first.id, second.id));
    claimed.expires = -1;
    ck_fails(INVALID, round_trip(&claimed, AUTHORITY, &second));
    claimed = (struct attribute_statement){.principal = "alice"};
    ck_fails(INVALID, round_trip(&claimed, AUTHORITY, &second));
}
END_TEST

START_TEST(an_attribute_that_is_changed_cut_or_extended_is_refused)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct attribute_statement decoded;

    ck_ok(attribute_sign(&bytes, &trained, person(AUTHORITY)));
    for (size_t i = 0; i < bytes.length; i++) {
        ck_fails(INVALID, attribute_decode((struct span){bytes.data, i}, &decoded));
        bytes.data[i] ^= 1;
        ck_assert_int_ne(attribute_decode(buffer_span(&bytes), &decoded), OK);
        bytes.data[i] ^= 1;
    }
    buffer_put_u8(&bytes, 0);
    ck_fails(INVALID, attribute_decode(buffer_span(&bytes), &decoded));
}
END_TEST

static struct chain_end chain_of(uint8_t log, const char *first, const char *second)
{
    struct chain_end end = {{{log}}};

    ck_ok(chain_append(&end, span_of_text(first)));
    ck_ok(chain_append(&end, span_of_text(second)));
    return end;
}

START_TEST(a_chain_depends_on_its_log_and_on_each_record_in_its_place)
{
    struct chain_end end = chain_of(1, "ab", "c");
    struct chain_end others[] = {chain_of(2, "ab", "c"), chain_of(1, "c", "ab"),
                                 chain_of(1, "a", "bc"), chain_of(1, "xb", "c")};

    ck_assert_uint_eq(end.count, 2);
    ck_hex(SPAN_OF(end.digest), "8f13266a942e1af924307f71dc420d80d40282d198276edc70d95d32515222dd");
    for (size_t i = 0; i < COUNT_OF(others); i++)
        ck_assert(!SAME(end.digest, others[i].digest));
}
END_TEST

START_TEST(a_checkpoint_needs_a_key_that_the_root_certified)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct token_key key = {3, *key_of(TOKEN_KEY)};
    struct chain_end end = chain_of(1, "ab", "c");
    struct chain_end found;

    token_key_certify(&key, person(ROOT));
    ck_ok(checkpoint_sign(&bytes, &end, &key, person(STRANGER)));
    ck_fails(DAMAGED, checkpoint_verify(buffer_span(&bytes), key_of(ROOT), &found));

    ck_ok(checkpoint_sign(&bytes, &end, &key, person(TOKEN_KEY)));
    ck_fails(DAMAGED, checkpoint_verify(buffer_span(&bytes), key_of(STRANGER), &found));
    for (size_t i = 0; i < bytes.length; i++) {
        ck_fails(DAMAGED, checkpoint_verify((struct span){bytes.data, i}, key_of(ROOT), &found));
        bytes.data[i] ^= 1;
        ck_fails(DAMAGED, checkpoint_verify(buffer_span(&bytes), key_of(ROOT), &found));
        bytes.data[i] ^= 1;
    }
    ck_ok(checkpoint_verify(buffer_span(&bytes), key_of(ROOT), &found));
    ck_assert(SAME(found, end));
}
END_TEST

UNIT_MAIN(an_attribute_names_its_signer_and_has_an_id_of_its_own,
          an_attribute_that_is_changed_cut_or_extended_is_refused,
          a_chain_depends_on_its_log_and_on_each_record_in_its_place,
          a_checkpoint_needs_a_key_that_the_root_certified)
