/* A disk server's messages decode to what was encoded, and nothing malformed decodes at all. */
#include "common/format/disk_message.h"

#include "tests/unit/core/bytes.h"

static struct disk_request sample(enum disk_op op)
{
    struct disk_request request = {op, .slot = DISK_TOKEN_SLOTS - 1};

    if (op == DISK_TOKEN) {
        request.token = BYTES("a token");
        return request;
    }
    request.id = 0x81020304;
    request.inside_tls = true;
    FILL(request.shard.segment, 0xbb);
    request.shard.lane = 11;
    request.offset = 3 * CELL_SIZE;
    request.length = op == DISK_ABANDON ? 0 : op == DISK_READ ? DISK_READ_MAX : DISK_BODY_MAX;
    if (disk_op_has_body(op))
        FILL(request.body_tag, 0xcc);
    if (op == DISK_SEAL)
        request.shape = (struct shape){{4, 2}, 2};
    return request;
}

START_TEST(every_request_decodes_to_what_was_encoded)
{
    for (enum disk_op op = DISK_TOKEN; op <= DISK_ABANDON; op++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        struct disk_request sent = sample(op);
        struct disk_request got;

        disk_request_encode(&bytes, &sent);
        ck_ok(disk_request_decode(buffer_span(&bytes), &got));
        ck_assert(got.op == op && got.slot == sent.slot && same_bytes(got.token, sent.token));
        ck_assert(got.id == sent.id && got.inside_tls == sent.inside_tls);
        ck_assert(SAME(got.shard, sent.shard) && SAME(got.shape, sent.shape));
        ck_assert(got.offset == sent.offset && got.length == sent.length);
        ck_assert(SAME(got.body_tag, sent.body_tag));
    }
}
END_TEST

START_TEST(a_request_that_is_cut_short_or_runs_on_is_refused)
{
    for (enum disk_op op = DISK_TOKEN; op <= DISK_ABANDON; op++) {
        AUTO(buffer_free) struct buffer bytes = {0};
        struct disk_request request = sample(op);

        disk_request_encode(&bytes, &request);
        for (size_t length = 0; length < bytes.length; length++)
            ck_fails(INVALID, disk_request_decode((struct span){bytes.data, length}, &request));
        buffer_put_u8(&bytes, 0);
        ck_fails(INVALID, disk_request_decode(buffer_span(&bytes), &request));
    }
}
END_TEST

static status recode(struct disk_request request)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    disk_request_encode(&bytes, &request);
    return disk_request_decode(buffer_span(&bytes), &request);
}

#define ck_refused_with(op, field, value)          \
    do {                                           \
        struct disk_request changed_ = sample(op); \
        changed_.field = (value);                  \
        ck_fails(INVALID, recode(changed_));       \
    } while (0)

START_TEST(a_request_with_a_field_out_of_range_is_refused)
{
    ck_refused_with(DISK_TOKEN, slot, DISK_TOKEN_SLOTS);
    ck_refused_with(DISK_READ, shard.lane, LANES_MAX);
    ck_refused_with(DISK_READ, offset, LANE_BYTES_MAX + 1);
    ck_refused_with(DISK_READ, length, 0);
    ck_refused_with(DISK_READ, length, DISK_READ_MAX + 1);
    ck_refused_with(DISK_WRITE, length, DISK_BODY_MAX + 1);
    ck_refused_with(DISK_WRITE, offset, CELL_SIZE + 1);
    ck_refused_with(DISK_WRITE, offset, LANE_BYTES_MAX);
    ck_refused_with(DISK_SEAL, shard.lane, 12);
    ck_refused_with(DISK_SEAL, shape.groups, 5);
    ck_refused_with(DISK_ABANDON, length, 1);
    ck_refused_with(DISK_WRITE, priority, PRIORITY_HIGH);
    ck_refused_with(DISK_READ, by_datagram, true);
}
END_TEST

START_TEST(an_unknown_request_is_refused)
{
    struct disk_request request = sample(DISK_READ);

    request.length = 1;
    request.op = 0;
    ck_fails(INVALID, recode(request));
    request.op = DISK_FLUSH + 1;
    ck_fails(INVALID, recode(request));
}
END_TEST

START_TEST(a_reply_decodes_only_when_it_is_whole)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct disk_reply got;

    disk_reply_encode(&bytes, &(struct disk_reply){0x81020304, DENIED, true, BYTES("why")});
    ck_ok(disk_reply_decode(buffer_span(&bytes), &got));
    ck_assert(got.id == 0x81020304 && got.code == DENIED && got.stale);
    ck_assert(same_bytes(got.detail, BYTES("why")));

    for (size_t length = 0; length < bytes.length; length++)
        ck_fails(INVALID, disk_reply_decode((struct span){bytes.data, length}, &got));
    buffer_put_u8(&bytes, 0);
    ck_fails(INVALID, disk_reply_decode(buffer_span(&bytes), &got));
}
END_TEST

START_TEST(a_reply_has_a_known_status_and_a_plain_flag)
{
    struct disk_reply reply;

    ck_ok(disk_reply_decode(BYTES("\0\0\0\1\10\1\0\0\0\0"), &reply));
    ck_fails(INVALID, disk_reply_decode(BYTES("\0\0\0\1\11\0\0\0\0\0"), &reply));
    ck_fails(INVALID, disk_reply_decode(BYTES("\0\0\0\1\4\2\0\0\0\0"), &reply));
    ck_fails(INVALID, disk_reply_decode(BYTES("\0\0\0\1\0\1\0\0\0\0"), &reply)); /* stale success */
}
END_TEST

UNIT_MAIN(every_request_decodes_to_what_was_encoded,
          a_request_that_is_cut_short_or_runs_on_is_refused,
          a_request_with_a_field_out_of_range_is_refused, an_unknown_request_is_refused,
          a_reply_decodes_only_when_it_is_whole, a_reply_has_a_known_status_and_a_plain_flag)
