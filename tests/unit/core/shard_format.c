/* A shard's header has its stored form, and any damage to it is noticed. */
#include "daemons/disk/store/shard_format.h"

#include "common/format/erasure.h"
#include "tests/unit/core/bytes.h"

enum { VERSION_END = 12, USED = 112, CRC_AT = SHARD_HEADER_SIZE - 4 };

static struct shard_header sample(void)
{
    struct shard_header header = {{.tenant = "demo", .name.lane = 5}, {{4, 2}, 1}, 0x123456, 0x789};

    FILL(header.key.manager, 0xaa);
    FILL(header.key.name.segment, 0xbb);
    FILL(header.index, 0xcc);
    return header;
}

static status recode(struct shard_header header)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    shard_header_encode(&bytes, &header);
    return shard_header_decode(buffer_span(&bytes), &header);
}

START_TEST(a_header_matches_the_stored_format_and_reads_back)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer again = {0};
    struct shard_header header = sample();

    shard_header_encode(&bytes, &header);
    ck_assert_uint_eq(bytes.length, 4096);
    ck_hex(((struct span){bytes.data, USED}),
           "534845414653484400000001"
           "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
           "0000000464656d6fbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb050402010012345600000789"
           "cccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccc");
    ck_assert(all_zero(bytes.data + USED, CRC_AT - USED));
    ck_hex(((struct span){bytes.data + CRC_AT, 4}), "d2a8fe69");

    FILL(header, 0);
    ck_ok(shard_header_decode(buffer_span(&bytes), &header));
    shard_header_encode(&again, &header);
    ck_assert(same_bytes(buffer_span(&again), buffer_span(&bytes)));
}
END_TEST

START_TEST(a_header_with_a_flipped_bit_or_a_cut_is_damaged)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct shard_header header = sample();

    shard_header_encode(&bytes, &header);
    for (size_t at = 0; at < bytes.length; at++) {
        ck_fails(DAMAGED, shard_header_decode((struct span){bytes.data, at}, &header));
        flip_bit(bytes.data + at, at % 8);
        ck_fails(DAMAGED, shard_header_decode(buffer_span(&bytes), &header));
        flip_bit(bytes.data + at, at % 8);
    }
}
END_TEST

START_TEST(a_newer_version_is_not_called_damage)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct shard_header header = sample();

    shard_header_encode(&bytes, &header);
    bytes.data[VERSION_END - 1] = 2;
    bytes.length = CRC_AT;
    buffer_put_u32(&bytes, crc32c(buffer_span(&bytes)));
    ck_fails(FAILED, shard_header_decode(buffer_span(&bytes), &header));
}
END_TEST

START_TEST(impossible_lengths_are_damage_even_under_a_true_crc)
{
    struct shard_header header = sample();

    header.length = LANE_BYTES_MAX;
    header.index_length = DISK_BODY_MAX;
    ck_ok(recode(header));
    header.length++;
    ck_fails(DAMAGED, recode(header));
    header.length--;
    header.index_length++;
    ck_fails(DAMAGED, recode(header));
}
END_TEST

START_TEST(a_file_has_a_crc_for_each_cell_that_is_begun)
{
    ck_assert_uint_eq(shard_file_size(0, 100), 4096 + 100);
    ck_assert_uint_eq(shard_file_size(CELL_SIZE, 100), 4096 + CELL_SIZE + 100 + 4);
    ck_assert_uint_eq(shard_file_size(CELL_SIZE + 1, 100), 4096 + CELL_SIZE + 1 + 100 + 8);
}
END_TEST

UNIT_MAIN(a_header_matches_the_stored_format_and_reads_back,
          a_header_with_a_flipped_bit_or_a_cut_is_damaged, a_newer_version_is_not_called_damage,
          impossible_lengths_are_damage_even_under_a_true_crc,
          a_file_has_a_crc_for_each_cell_that_is_begun)
