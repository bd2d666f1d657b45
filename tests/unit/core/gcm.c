/* Each implementation of AES-256-GCM gives the published bytes, and releases nothing false. */
#include "security/cipher/gcm.h"

#include "tests/unit/core/bytes.h"

#include <stdio.h>

/* Test case 16 of McGrew and Viega, "The Galois/Counter Mode of Operation". */
#define KEY "feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308"
#define NONCE "\xca\xfe\xba\xbe\xfa\xce\xdb\xad\xde\xca\xf8\x88"
#define ASSOCIATED "feedfacedeadbeeffeedfacedeadbeefabaddad2"
#define PLAIN                                                      \
    "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a31" \
    "8a721c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"
#define CIPHER                                                     \
    "522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555" \
    "d1aa8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"
#define TAG "76fc6ece0f4e1768cddf8853bb2d551b"

static const uint8_t *const nonce = (const uint8_t *)NONCE;

static struct {
    struct secret key;
    uint8_t associated[20], data[60], tag[GCM_TAG_SIZE];
} vector;

static struct gcm_job vector_job(const char *data)
{
    ck_ok(hex_decode(KEY, &vector.key, sizeof vector.key));
    ck_ok(hex_decode(ASSOCIATED, vector.associated, sizeof vector.associated));
    ck_ok(hex_decode(data, vector.data, sizeof vector.data));
    ck_ok(hex_decode(TAG, vector.tag, sizeof vector.tag));
    return (struct gcm_job){&vector.key,        0xcafebabe,
                            0xfacedbaddecaf888, SPAN_OF(vector.associated),
                            vector.data,        sizeof vector.data};
}

START_TEST(sealing_and_opening_match_the_published_vector)
{
    struct gcm_job job = vector_job(PLAIN);
    uint8_t tag[GCM_TAG_SIZE];

    ck_ok(gcm_seal(&job, tag));
    ck_hex(SPAN_OF(vector.data), CIPHER);
    ck_hex(SPAN_OF(tag), TAG);
    ck_ok(gcm_open(&job, tag));
    ck_hex(SPAN_OF(vector.data), PLAIN);
}
END_TEST

START_TEST(openssl_matches_the_vector_where_it_is_not_the_choice)
{
    struct gcm_job job = vector_job(PLAIN);
    uint8_t tag[GCM_TAG_SIZE];

    ck_assert(gcm_openssl()->seal(&job, nonce, tag));
    ck_hex(SPAN_OF(vector.data), CIPHER);
    ck_hex(SPAN_OF(tag), TAG);
    tag[15] ^= 1;
    ck_fails(DAMAGED, gcm_openssl()->open(&job, nonce, tag));
}
END_TEST

START_TEST(any_flipped_bit_fails_and_wipes_the_data)
{
    for (size_t bit = 0; bit < 8 * sizeof vector; bit++) {
        struct gcm_job job = vector_job(CIPHER);
        flip_bit(&vector, bit);
        ck_fails(DAMAGED, gcm_open(&job, vector.tag));
        ck_assert(all_zero(vector.data, sizeof vector.data));
    }
}
END_TEST

/* Each seals the same bytes, and opens what the other sealed. */
static void compare_backends(size_t length, size_t associated_length)
{
    AUTO(free_pointer) uint8_t *memory = malloc(3 * length + associated_length + 1);
    struct secret key;
    uint8_t tags[2][GCM_TAG_SIZE];

    ck_assert_ptr_nonnull(memory);
    fill_noise(key.bytes, sizeof key, (uint32_t)length);
    fill_noise(memory, 3 * length + associated_length, 1);
    struct span associated = {memory + 3 * length, associated_length};
    struct gcm_job slow = {&key, 0, 0, associated, memory + length, length};
    struct gcm_job fast = {&key, 0, 0, associated, memory + 2 * length, length};
    memcpy(slow.data, memory, length);
    memcpy(fast.data, memory, length);

    ck_assert(gcm_openssl()->seal(&slow, nonce, tags[0]));
    ck_assert(gcm_vaes()->seal(&fast, nonce, tags[1]));
    ck_assert_msg(SAME(tags[0], tags[1]) && memcmp(slow.data, fast.data, length) == 0,
                  "%zu bytes with %zu associated", length, associated_length);
    ck_ok(gcm_vaes()->open(&slow, nonce, tags[0]));
    ck_ok(gcm_openssl()->open(&fast, nonce, tags[1]));
    ck_assert(memcmp(slow.data, memory, length) == 0 && memcmp(fast.data, memory, length) == 0);
}

START_TEST(vaes_agrees_with_openssl_as_cipher_and_as_gmac)
{
    if (!gcm_vaes()) {
        puts("# no VAES here, so there is nothing to compare");
        return;
    }
    /* Past two rounds of the widest loop, which takes 768 bytes. */
    for (size_t length = 0; length <= 1700; length++) {
        compare_backends(length, 16);
        compare_backends(length, length % 67);
        compare_backends(0, length);
    }
    for (size_t size = 4 * KIB; size <= 4 * MIB; size *= 4) {
        for (size_t length = size - 1; length <= size + 1; length++) {
            compare_backends(length, 16);
            compare_backends(0, length);
        }
    }
}
END_TEST

UNIT_MAIN(sealing_and_opening_match_the_published_vector,
          openssl_matches_the_vector_where_it_is_not_the_choice,
          any_flipped_bit_fails_and_wipes_the_data, vaes_agrees_with_openssl_as_cipher_and_as_gmac)
