/* Migrations and records. With SHEAF_DATABASE set, in that PostgreSQL database. */
#include "common/base/text.h"
#include "common/system/file.h"
#include "daemons/manager/catalog/driver.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/journal/journal.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <limits.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <unistd.h>

#define LATER                                                  \
    "ALTER TABLE tenant ADD COLUMN motto TEXT DEFAULT 'none';" \
    "ALTER TABLE tenant DROP COLUMN quota; UPDATE tenant SET used = 7"

/* Nothing is committed, so each case finds the database empty. */
static struct db *begin(const char *place)
{
    struct db *db = NULL;

    ck_ok(db_open(place, true, &db));
    ck_ok(db_begin(db, DURABLE));
    ck_ok(schema_upgrade(db, current_schema));
    return db;
}

static struct db *begin_watched(void)
{
    struct db *db = begin(getenv("SHEAF_DATABASE") ? getenv("SHEAF_DATABASE") : ":memory:");

    ck_ok(journal_watch(db));
    return db;
}

static void dump(struct db *db, const char *name, struct buffer *records)
{
    AUTO(buffer_free) struct buffer cursor = {0};
    const struct tables *tables;

    ck_ok(tables_of(db, &tables));
    do
        ck_ok(table_read(db, tables_find(tables, name), &cursor, 1000, records));
    while (cursor.length > 0);
}

START_TEST(an_upgrade_takes_only_the_later_steps_and_keeps_the_rows)
{
    AUTO(db_close) struct db *db = begin_watched();
    const char *steps[64];
    struct schema later = {steps, current_schema.version + 1};
    char motto[NAME_SIZE];
    uint64_t used;
    uint32_t version;

    memcpy(steps, current_schema.steps, current_schema.version * sizeof *steps);
    steps[current_schema.version] = LATER;
    ck_ok(db_run(db, SQL("INSERT INTO tenant VALUES ('lab', 'user:a', 5, 0)")));
    ck_ok(schema_upgrade(db, later));
    ck_ok(schema_upgrade(db, later));
    ck_ok(DB_ROW(db, SQL("SELECT motto, used FROM tenant"), INTO_TEXT(motto), INTO(used)));
    ck_assert_str_eq(motto, "none");
    ck_assert_uint_eq(used, 7);
    ck_ok(schema_version(db, &version));
    ck_assert_uint_eq(version, later.version);
    ck_fails(INVALID, schema_upgrade(db, current_schema));
}
END_TEST

START_TEST(recorded_changes_make_the_same_tables_in_sqlite)
{
    AUTO(db_close) struct db *db = begin_watched();
    AUTO(db_close) struct db *copy = begin(":memory:");
    AUTO(buffer_free) struct buffer record = {0};
    static const char *const names[] = {"tenant", "pin", "disk", "label"};

    ck_ok(db_run(
        db, SQL("INSERT INTO tenant VALUES ('z\xc3\xbc', '', ?1, ?2)", VAL(-1), VAL(INT64_MAX))));
    for (uint8_t byte = 0; byte < 255; byte++)
        ck_ok(db_run(db, SQL("INSERT INTO pin VALUES (?1, 1, x'', 0, 0), (?1, -2, ?1, 0, 0)",
                             VAL_RAW(byte))));
    ck_ok(db_run(db, SQL("UPDATE pin SET version = 3 WHERE version = 1")));
    ck_ok(db_run(db, SQL("UPDATE pin SET path = lease WHERE version = 3")));
    ck_ok(db_run(db, SQL("DELETE FROM pin WHERE lease < ?1", VAL_PATH("A"))));
    ck_ok(
        db_run(db, SQL("INSERT INTO disk VALUES ('d', x'', '', '', 0, 0, 0, x'', 0, 0, 0, 0, 0)")));
    ck_ok(db_run(db, SQL("INSERT INTO label VALUES ('d', 'site', 'here', 0, 0)")));
    ck_ok(db_run(db, SQL("DELETE FROM disk")));

    AUTO(rows_close)
    struct rows rows = db_rows(db, SQL("SELECT record FROM change ORDER BY serial"));
    while (ROWS_NEXT(&rows, INTO(record)))
        ck_ok(records_apply(copy, buffer_span(&record)));
    ck_ok(rows.result);
    AUTO(buffer_free) struct buffer ours = {0};
    AUTO(buffer_free) struct buffer theirs = {0};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        dump(db, names[i], &ours);
        dump(copy, names[i], &theirs);
    }
    ck_assert_uint_gt(ours.length, 10000);
    ck_assert_uint_eq(ours.length, theirs.length);
    ck_assert_mem_eq(ours.data, theirs.data, ours.length);
    ck_fails(DAMAGED, records_apply(copy, (struct span){ours.data, ours.length - 1}));
}
END_TEST

START_TEST(sums_come_back_exactly)
{
    AUTO(db_close) struct db *db = begin_watched();
    static const int64_t numbers[] = {0, 1, -1, 9999, 10000, -100000000, 1000000000007, INT64_MAX};
    int64_t sum;

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        ck_ok(DB_ROW(db, SQL("SELECT sum(?1) FROM cluster_state", VAL(numbers[i])), INTO(sum)));
        ck_assert_int_eq(sum, numbers[i]);
    }
    ck_fails(CONFLICT, db_run(db, SQL("INSERT INTO retired (version) VALUES (1), (1)")));
}
END_TEST

START_TEST(a_query_near_a_partial_index_is_compiled_once)
{
    AUTO(db_close) struct db *db = begin(":memory:");
    uint64_t start;

    for (int revision = 0; revision < 3; revision++) {
        AUTO(rows_close)
        struct rows rows = db_rows(
            db, SQL("SELECT start FROM extent WHERE version = 1 AND died > ?1", VAL(revision)));
        ck_assert(!ROWS_NEXT(&rows, INTO(start)));
        ck_ok(rows.result);
        ck_assert_int_eq(
            sqlite3_stmt_status(rows.statement->prepared, SQLITE_STMTSTATUS_REPREPARE, 0), 0);
    }
}
END_TEST

START_TEST(nothing_follows_a_failure_that_has_ended_the_transaction)
{
    AUTO(db_close) struct db *db = begin(":memory:");
    bool any;

    ck_ok(db_end(db, OK));
    ck_ok(db_begin(db, DURABLE));
    ck_fails(CONFLICT,
             db_run(db, SQL("INSERT OR ROLLBACK INTO retired (version) VALUES (1), (1)")));
    ck_fails(FAILED, db_run(db, SQL("INSERT INTO retired (version) VALUES (2)")));
    ck_fails(FAILED, db_end(db, OK));
    ck_ok(db_exists(db, SQL("SELECT 1 FROM retired"), &any));
    ck_assert(!any);
}
END_TEST

/* These two take the place of the C library's, for SQLite too. */
static bool syncs_fail;

__attribute__((visibility("default"))) int fsync(int fd)
{
    (void)fd;
    errno = EIO;
    return syncs_fail ? -1 : 0;
}

__attribute__((visibility("default"))) int fdatasync(int fildes)
{
    return fsync(fildes);
}

static void enter_scratch(char directory[PATH_MAX])
{
    ck_ok(text_format(directory, PATH_MAX, "%s/sheaf-catalog-XXXXXX",
                      getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp"));
    ck_assert(mkdtemp(directory) && chdir(directory) == 0);
}

static status add_tenant(struct db *db, const char *name, enum durability durability, int padding)
{
    TRY(db_begin(db, durability));
    return db_end(db, db_run(db, SQL("INSERT INTO tenant VALUES (?1, hex(zeroblob(?2)), 0, 0)",
                                     VAL(name), VAL(padding))));
}

static void check_recovery(struct db *db, uint64_t tenants)
{
    struct stat log;
    uint64_t count;

    ck_assert(db_is_lost(db));
    ck_assert_int_eq(utimes("catalog-wal", (struct timeval[2]){0}), 0);
    ck_fails(UNAVAILABLE, db_reconnect(db));
    ck_assert(stat("catalog-wal", &log) == 0 && log.st_mtime > 0); /* it was written anew */
    syncs_fail = false;
    ck_fails(UNAVAILABLE, add_tenant(db, "too early", DURABLE, 0));
    ck_ok(db_reconnect(db));
    ck_assert(stat("catalog-wal", &log) == 0 && log.st_size == 0);
    ck_ok(DB_ROW(db, SQL("SELECT count(*) FROM tenant WHERE name <> 'doubtful'"), INTO(count)));
    ck_assert_uint_eq(count, tenants);
}

START_TEST(no_commit_is_built_on_a_log_that_failed_to_sync)
{
    char directory[PATH_MAX];
    bool recorded;

    enter_scratch(directory);
    struct db *db = begin("catalog");
    ck_ok(db_end(db, journal_watch(db)));
    ck_ok(add_tenant(db, "lazy", LAZY, 0));
    syncs_fail = true;
    ck_fails(UNAVAILABLE, add_tenant(db, "doubtful", DURABLE, 0));
    check_recovery(db, 1);

    ck_ok(db_run(db, SQL("DELETE FROM change")));
    syncs_fail = true;
    ck_ok(add_tenant(db, "enough for a checkpoint", LAZY, 3 << 20));
    check_recovery(db, 2);
    ck_ok(db_exists(db, SQL("SELECT 1 FROM change"), &recorded));
    ck_assert(recorded);
    db_close(&db);
    ck_assert(unlink("catalog") == 0 && rmdir(directory) == 0);
}
END_TEST

START_TEST(a_directory_whose_name_failed_to_sync_is_not_left_to_pass_for_durable)
{
    char directory[PATH_MAX];

    enter_scratch(directory);
    syncs_fail = true;
    ck_fails(FAILED, directory_make("state", 0700));
    ck_fails(FAILED, directory_make("state", 0700));
    ck_assert_int_eq(rmdir(directory), 0);
}
END_TEST

UNIT_MAIN(an_upgrade_takes_only_the_later_steps_and_keeps_the_rows,
          recorded_changes_make_the_same_tables_in_sqlite, sums_come_back_exactly,
          a_query_near_a_partial_index_is_compiled_once,
          nothing_follows_a_failure_that_has_ended_the_transaction,
          no_commit_is_built_on_a_log_that_failed_to_sync,
          a_directory_whose_name_failed_to_sync_is_not_left_to_pass_for_durable)
