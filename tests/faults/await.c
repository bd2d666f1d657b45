/* Waiting for the cluster to reach a state, as its manager tells it or as its files show it. */
#include "tests/faults/rig.h"

#include <glob.h>
#include <sqlite3.h>

/* A lease outlives a restart of the manager by a minute. */
enum { DEADLINE = 100 * SECOND, PAUSE = 10 };

/* `check` fails, with its reason, until the state is reached. */
static void await(status (*check)(void))
{
    int64_t began = clock_steady();

    while (check() != OK) {
        REQUIRE(clock_steady() - began < DEADLINE, "after %d seconds, %s", DEADLINE / SECOND,
                error_text());
        EACH_DAEMON (daemon) {
            if (daemon->pid > 0)
                daemon_check(daemon);
        }
        clock_sleep(PAUSE + (clock_steady() - began) / 20);
    }
}

static status ask(const char *op, json_t **reply)
{
    if (!rig.owner) {
        TRY(sheaf_new(&rig.owner));
        status connected = sheaf_connect(rig.owner);
        if (connected != OK) {
            sheaf_free(TAKE(rig.owner));
            return connected;
        }
    }
    return session_ask(rig.owner, op, reply, NULL, 0);
}

static status disks_are_up(void)
{
    json_auto_t *reply = NULL;
    char state[16];

    TRY(ask("cluster.status", &reply));
    for (unsigned i = 1; i <= rig.disks; i++) {
        TRY(MESSAGE_GET(json_array_get(json_object_get(reply, "disks"), i - 1),
                        {"state", INTO_TEXT(state)}));
        if (rig.daemons[i].pid > 0 &&
            (!rig.daemons[i].board->started || strcmp(state, "down") == 0))
            return fail(FAILED, "disk%u is down", i);
    }
    return OK;
}

static status is_healthy(void)
{
    json_auto_t *reply = NULL;
    char health[16], why[ERROR_TEXT_SIZE];
    uint32_t chores, surveys, degraded, damaged;

    TRY(ask("cluster.status", &reply));
    TRY(MESSAGE_GET(reply, {"health", INTO_TEXT(health)}, {"chores", INTO(chores)},
                    {"surveys", INTO(surveys)}, {"degraded_segments", INTO(degraded)},
                    {"damaged_segments", INTO(damaged)}, {"stuck_why", INTO_PATH(why)}));
    if (strcmp(health, "ok") == 0 && chores + surveys == 0)
        return OK;
    return fail(FAILED, "it is %s: %u segments degraded, %u damaged, %u chores, %u surveys. %s",
                health, degraded, damaged, chores, surveys, why);
}

static void close_catalog(sqlite3 **catalog)
{
    sqlite3_close(*catalog);
}

static void execute(sqlite3 *catalog, const char *sql, char answer[ERROR_TEXT_SIZE])
{
    sqlite3_stmt *statement;

    REQUIRE(sqlite3_prepare_v2(catalog, sql, -1, &statement, NULL) == SQLITE_OK, "%s: %s", sql,
            sqlite3_errmsg(catalog));
    int code = sqlite3_step(statement);
    REQUIRE(code == SQLITE_ROW || code == SQLITE_DONE, "%s: %s", sql, sqlite3_errmsg(catalog));
    snprintf(answer, ERROR_TEXT_SIZE, "%s",
             code == SQLITE_ROW ? (const char *)sqlite3_column_text(statement, 0) : "");
    sqlite3_finalize(statement);
}

/* As "disk1/SEGMENT.LANE". Shards of a segment that is still being written may or may not exist. */
#define SHARDS                                                                          \
    "SELECT disk || '/' || lower(hex(segment)) || '.' || lane AS name FROM shard JOIN " \
    "segment ON id = segment"

static status disks_are_tidy(void)
{
    AUTO(close_catalog) sqlite3 *catalog = NULL;
    AUTO(globfree) glob_t files = {0};
    char sql[512], odd[ERROR_TEXT_SIZE];

    REQUIRE_OK(sqlite3_open_v2("manager/state/catalog.sqlite", &catalog, SQLITE_OPEN_READONLY, 0));
    sqlite3_busy_timeout(catalog, 5 * SECOND);
    execute(catalog, "CREATE TEMP TABLE file (name)", odd);
    glob("disk*/data/*/*/*", 0, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *path = files.gl_pathv[i];
        snprintf(sql, sizeof sql, "INSERT INTO file VALUES ('%.*s%s')", (int)strcspn(path, "/"),
                 path, strrchr(path, '/'));
        execute(catalog, sql, odd);
    }
    execute(catalog, "SELECT name FROM file EXCEPT " SHARDS, odd);
    if (*odd)
        return fail(FAILED, "%s is not in the catalog", odd);
    execute(catalog, SHARDS " WHERE stored EXCEPT SELECT name FROM file", odd);
    return *odd ? fail(FAILED, "%s is not on its disk", odd) : OK;
}

static status is_collected(void)
{
    json_auto_t *reply = NULL;
    uint32_t pending;

    TRY(ask("cluster.gc", &reply));
    TRY(MESSAGE_GET(reply, {"pending", INTO(pending)}));
    return pending == 0 ? OK : fail(FAILED, "%u things are still to be collected", pending);
}

void await_disks(void)
{
    await(disks_are_up);
}

void await_health(void)
{
    await(is_healthy);
}

void await_tidy_disks(void)
{
    await(disks_are_tidy);
}

void await_collection(void)
{
    await(is_collected);
}
