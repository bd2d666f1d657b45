/* libsheaf's files, through the public interface alone. */
#include "tests/protocol/fixture.h"

#include "common/system/thread.h"

#include <stdio.h>

static uint8_t byte_at(uint64_t position, unsigned version)
{
    return (uint8_t)((position * 0x9e3779b97f4a7c15U >> 56) + version);
}

static void write_version(struct sheaf *session, const char *name, size_t size, unsigned version)
{
    static _Thread_local uint8_t bytes[100003];
    struct sheaf_file *file;

    ck_ok(sheaf_open(session, name, SHEAF_REPLACE, &file));
    for (size_t at = 0; at < size; at += sizeof bytes) {
        size_t length = MIN(sizeof bytes, size - at);
        for (size_t i = 0; i < length; i++)
            bytes[i] = byte_at(at + i, version);
        ck_ok(sheaf_write(file, bytes, length));
    }
    ck_ok(sheaf_close(file));
}

static void check_range(struct sheaf_file *file, size_t size, size_t from, size_t length,
                        unsigned version)
{
    AUTO(free_pointer) uint8_t *bytes = malloc(length + 1);
    size_t got;
    size_t wrong = 0;

    ck_ok(sheaf_seek(file, (int64_t)from, SEEK_SET, NULL));
    ck_ok(sheaf_read(file, bytes, length, &got));
    ck_assert_uint_eq(got, MIN(length, size - MIN(from, size)));
    for (size_t i = 0; i < got; i++)
        wrong += bytes[i] != byte_at(from + i, version);
    ck_assert_msg(wrong == 0, "%zu wrong bytes in %zu at %zu", wrong, length, from);
}

START_TEST(any_range_reads_back_in_any_order)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    size_t size = SPOOL_SIZE + 3 * MIB + 17;
    struct sheaf_file *file;
    uint64_t position;

    write_version(session, "demo/files/ranges", size, 0);
    ck_ok(sheaf_open(session, "demo/files/ranges", SHEAF_READ, &file));
    for (uint64_t i = 1, state = 1; i <= 200; i++) {
        state = state * 6364136223846793005U + 1442695040888963407U;
        size_t from = (state >> 24) % (size + 1000);
        size_t length = (state >> 8) % (i % 10 == 0 ? 3 * MIB : 5000);
        check_range(file, size, from, length, 0);
        check_range(file, size, from + length, 100, 0);
    }
    ck_ok(sheaf_seek(file, -17, SEEK_END, &position));
    ck_assert_uint_eq(position, size - 17);
    ck_fails(INVALID, sheaf_seek(file, INT64_MIN, SEEK_CUR, NULL));
    ck_fails(INVALID, sheaf_write(file, "x", 1));
    ck_ok(sheaf_close(file));
}
END_TEST

START_TEST(an_object_of_more_segments_than_a_plan_holds_keeps_its_version)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    size_t size = (size_t)(PLAN_SEGMENTS_MAX + 8) * 100;
    struct sheaf_upload *upload;
    struct sheaf_file *file;

    ck_ok(sheaf_upload_begin(session, "demo/files/many", 0, &upload));
    ck_ok(upload_begin_object(upload, "", &(struct sheaf_attributes){SHEAF_FILE, 0600}));
    for (size_t at = 0; at < size; at++) {
        ck_ok(upload_append(upload, (struct span){&(uint8_t){byte_at(at, 1)}, 1}));
        if (at % 100 == 99)
            ck_ok(upload_flush(upload));
    }
    ck_ok(upload_end_object(upload));
    ck_ok(sheaf_upload_finish(upload));
    ck_shell("sheaf get demo/files/many one; sheaf get -r demo/files tree; cmp one tree/many");

    ck_ok(sheaf_open(session, "demo/files/many", SHEAF_READ, &file));
    write_version(session, "demo/files/many", 10, 2);
    ck_shell("sheaf-admin -q gc --wait");
    check_range(file, size, size - 150, 1000, 1);
    check_range(file, size, 0, size, 1);
    ck_ok(sheaf_close(file));
}
END_TEST

START_TEST(a_discarded_file_leaves_the_old_version)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    struct sheaf_file *file;
    struct sheaf_info *info;

    write_version(session, "demo/files/kept", 1000, 0);
    ck_ok(sheaf_open(session, "demo/files/kept", SHEAF_REPLACE, &file));
    ck_ok(sheaf_write(file, "new", 3));
    ck_fails(INVALID, sheaf_seek(file, 0, SEEK_SET, NULL));
    sheaf_discard(file);
    ck_ok(sheaf_stat(session, "demo/files/kept", &info));
    ck_assert_uint_eq(info->size, 1000);
    ck_assert_str_eq(info->layout, "parity:4+2");
    sheaf_info_free(info);
}
END_TEST

START_TEST(flags_and_modes_are_not_taken_for_each_other)
{
    enum { FLAGS_END = 2 * SHEAF_CREATES };
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    struct sheaf_reservation *reservation;
    struct sheaf_file *file;

    for (unsigned flags = 0; flags < FLAGS_END; flags++) {
        if (flags == SHEAF_READ || flags == SHEAF_REPLACE)
            continue;
        ck_fails(INVALID, sheaf_open(session, "demo/files/mistaken", flags, &file));
        ck_fails(INVALID, sheaf_reserve(session, "demo/files/mistaken", flags, MIB, &reservation));
    }
    ck_fails(INVALID, sheaf_edit(session, "demo/files/mistaken", SHEAF_READ, 0, &file));
    ck_fails(INVALID, sheaf_edit(session, "demo/files/mistaken", SHEAF_REPLACE, 0, &file));
}
END_TEST

struct sharer {
    struct sheaf *session;
    pthread_t thread;
    char name[32];
};

static void *write_and_read(void *argument)
{
    struct sharer *sharer = argument;
    struct sheaf_file *file;

    for (unsigned version = 0; version < 3; version++) {
        write_version(sharer->session, sharer->name, 2 * MIB, version);
        ck_ok(sheaf_open(sharer->session, sharer->name, SHEAF_READ, &file));
        check_range(file, 2 * MIB, 0, 3 * MIB, version);
        ck_ok(sheaf_close(file));
    }
    return NULL;
}

START_TEST(threads_can_share_a_session)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    struct sharer sharers[] = {{session, .name = "demo/files/t/1"},
                               {session, .name = "demo/files/t/2"},
                               {session, .name = "demo/files/t/3"}};

    for (size_t i = 0; i < COUNT_OF(sharers); i++)
        ck_ok(thread_start(&sharers[i].thread, write_and_read, &sharers[i]));
    for (size_t i = 0; i < COUNT_OF(sharers); i++)
        pthread_join(sharers[i].thread, NULL);
}
END_TEST

START_TEST(a_rename_can_be_kept_from_replacing)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);

    ck_ok(put_text(session, "demo/files/one", "1"));
    ck_ok(put_text(session, "demo/files/two", "2"));
    ck_fails(INVALID, sheaf_rename(session, "demo/files/one", "demo/files/two", SHEAF_DRY_RUN));
    ck_fails(CONFLICT, sheaf_rename(session, "demo/files/one", "demo/files/two", SHEAF_EXCLUSIVE));
    ck_ok(get_text(session, "demo/files/two", "2"));
    ck_ok(sheaf_rename(session, "demo/files/one", "demo/files/new", SHEAF_EXCLUSIVE));
    ck_ok(get_text(session, "demo/files/new", "1"));
}
END_TEST

struct recording {
    struct sheaf_writer *writer;
    unsigned reports;
};

/* By the first report, the old bytes have been planned for copying. */
static void finish_meanwhile(void *context, uint64_t bytes)
{
    struct recording *recording = context;

    (void)bytes;
    if (recording->reports++ > 0)
        return;
    ck_ok(sheaf_writer_add(recording->writer, "last", 4, 2));
    ck_ok(sheaf_writer_finish(TAKE(recording->writer)));
}

static void check_block_count(struct sheaf *session, const char *name, uint64_t count)
{
    struct sheaf_blocks *blocks;

    ck_ok(sheaf_blocks_open(session, name, &blocks));
    ck_assert_uint_eq(sheaf_blocks_count(blocks), count);
    sheaf_blocks_close(blocks);
}

START_TEST(encrypting_anew_loses_no_block_of_a_recording)
{
    AUTO(session_end) struct sheaf *session = session_of(NULL);
    struct recording recording = {0};

    ck_ok(control_create_set(session, "demo/live", &(struct set_options){0}, NULL));
    ck_ok(sheaf_writer_new(session, "demo/live/film", NULL, NULL, &recording.writer));
    ck_ok(sheaf_writer_add(recording.writer, "first", 5, 0));
    ck_ok(sheaf_writer_publish(recording.writer));
    ck_ok(control_keys_rotate(session, "demo/live"));

    ck_fails(CONFLICT, control_reencrypt(session, "demo/live", NULL, NULL));
    ck_ok(sheaf_writer_add(recording.writer, "second", 6, 1));
    ck_ok(sheaf_writer_publish(recording.writer));

    ck_ok(control_reencrypt(session, "demo/live", finish_meanwhile, &recording));
    ck_assert_ptr_null(recording.writer);
    check_block_count(session, "demo/live/film", 3);
}
END_TEST

CLUSTER_MAIN("", a_rename_can_be_kept_from_replacing, encrypting_anew_loses_no_block_of_a_recording,
             any_range_reads_back_in_any_order,
             an_object_of_more_segments_than_a_plan_holds_keeps_its_version,
             a_discarded_file_leaves_the_old_version, flags_and_modes_are_not_taken_for_each_other,
             threads_can_share_a_session)
