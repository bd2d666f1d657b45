/* The manager's metrics and health. */
#include "daemons/manager/metrics.h"

#include "common/log/log.h"
#include "common/system/clock.h"
#include "daemons/manager/ops/ops.h"

#include <time.h>

/* A census reads every shard's row, so it gets at most one part in CENSUS_SHARE of the time. */
enum { CENSUS_SHARE = 200, BUSY_SECONDS = 3 };

struct figure {
    const char *field, *name, *help;
};

static const struct figure cluster_figures[] = {
    {"segments", "sheaf_cluster_segments", "Stored segments."},
    {"degraded_segments", "sheaf_cluster_degraded_segments", "Segments that lack some redundancy."},
    {"damaged_segments", "sheaf_cluster_damaged_segments", "Segments that cannot be read whole."},
    {"chores", "sheaf_cluster_chores", "Segments that wait to be checked, mended or moved."},
    {"stuck", "sheaf_cluster_stuck_chores", "Segments on which that work keeps failing."},
    {"archive_failures", "sheaf_cluster_archive_failures",
     "Objects that could not be archived or staged."},
    {"deletions", "sheaf_cluster_deletions", "Shards that are being deleted."},
    {"overdue_deletions", "sheaf_cluster_overdue_deletions",
     "Shards to delete from servers or disks that are down."},
    {"used_bytes", "sheaf_cluster_used_bytes", "What all tenants store, without redundancy."},
    {"leases", "sheaf_cluster_leases", "Transfers and reservations under way."},
};

static const struct figure disk_figures[] = {
    {"up", "sheaf_cluster_disk_up", "Whether a disk server is in contact."},
    {"used_bytes", "sheaf_cluster_disk_used_bytes", "What a disk server stores for this cluster."},
    {"free_bytes", "sheaf_cluster_disk_free_bytes", "A disk server's free space."},
    {"failed_disks", "sheaf_cluster_disk_failed_directories",
     "A disk server's data directories that are missing or cannot be written."},
    {"altered_shards", "sheaf_cluster_disk_altered_shards",
     "Shards that a disk server was found to have altered."},
    {"unknown_shards", "sheaf_cluster_disk_unknown_shards",
     "Shards on a disk server that the catalog does not know."},
};

/* A manager that is stuck must still be able to say so. */
static status lock_in_time(struct manager *manager)
{
    struct timespec deadline;

    if (clock_gettime(CLOCK_REALTIME, &deadline) != 0)
        return fail(FAILED, "cannot read the clock: %m");
    deadline.tv_sec += BUSY_SECONDS;
    if (pthread_mutex_timedlock(&manager->lock, &deadline) != 0)
        return fail(UNAVAILABLE, "requests have been held up for %d seconds", BUSY_SECONDS);
    return OK;
}

/* The reason goes only to the log, since it may name the database's host and user. */
static status ask_catalog(struct call *call, handler *work)
{
    struct manager *manager = call->manager;

    TRY(lock_in_time(manager));
    AUTO(lock_drop) __attribute__((unused)) pthread_mutex_t *held = &manager->lock;
    if (!manager->seat.joined)
        return fail(UNAVAILABLE, "it has lost the catalog, and keeps trying: see the log");
    if (call_run(call, READS_ONLY, work) == OK)
        return OK;
    log_limited("the monitor cannot read the catalog: %s", error_text());
    return fail(UNAVAILABLE, "the catalog cannot be read: see the log");
}

static status touch_catalog(struct call *call)
{
    bool any;
    return db_exists(call->db, SQL("SELECT 1 FROM account LIMIT 1"), &any);
}

static status check(void *manager)
{
    struct call call = {manager};

    TRY(ask_catalog(&call, touch_catalog));
    return call.behind ? fail(UNAVAILABLE, "the catalog is an old copy: see sheaf-admin status")
                       : OK;
}

static status take_census(struct call *call)
{
    uint64_t used;
    uint64_t leases;
    int64_t began = clock_steady();

    TRY(op_cluster_status(call));
    TRY(DB_ROW(call->db,
               SQL("SELECT (SELECT CAST(coalesce(sum(used), 0) AS BIGINT) FROM tenant),"
                   " (SELECT count(*) FROM lease)"),
               INTO(used), INTO(leases)));
    json_t *disks = json_object_get(call->reply, "disks");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        char state[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(disks, i), {"state", INTO_TEXT(state)}));
        TRY(MESSAGE_PUT(json_array_get(disks, i), {"up", VAL(strcmp(state, "down") != 0)}));
    }
    return MESSAGE_PUT(call->reply, {"used_bytes", VAL(used)}, {"leases", VAL(leases)},
                       {"cost", VAL(clock_steady() - began)});
}

static void refresh_census(struct manager *manager)
{
    struct tally *tally = &manager->tally;
    json_auto_t *census = json_object();

    if (!census || clock_steady() < tally->census_due ||
        ask_catalog(&(struct call){manager, .reply = census}, take_census) != OK)
        return; /* the old one stays, and its age tells */
    int64_t cost = json_integer_value(json_object_get(census, "cost"));
    tally->census_taken = clock_steady();
    tally->census_due = tally->census_taken + MAX(SECOND, MIN(cost, MINUTE) * CENSUS_SHARE);
    json_decref(tally->census);
    tally->census = TAKE(census);
}

static double number_in(const json_t *object, const char *field)
{
    return json_number_value(json_object_get(object, field));
}

static status put_census(struct metrics *metrics, const struct tally *tally)
{
    const json_t *disks = json_object_get(tally->census, "disks");

    metric_put(metrics, "sheaf_cluster_age_seconds", "The age of the other sheaf_cluster metrics.",
               (double)(clock_steady() - tally->census_taken) / SECOND);
    for (size_t i = 0; i < COUNT_OF(cluster_figures); i++)
        metric_put(metrics, cluster_figures[i].name, cluster_figures[i].help,
                   number_in(tally->census, cluster_figures[i].field));
    metric_put(metrics, "sheaf_cluster_journal_lag_seconds",
               "The age of the oldest change that is not journalled.",
               number_in(json_object_get(tally->census, "journal"), "lag_seconds"));
    for (size_t i = 0; i < COUNT_OF(disk_figures); i++) {
        metric_begin(metrics, disk_figures[i].name, disk_figures[i].help);
        for (size_t j = 0; j < json_array_size(disks); j++) {
            const json_t *disk = json_array_get(disks, j);
            char name[NAME_SIZE];
            TRY(MESSAGE_GET(disk, {"name", INTO_TEXT(name)}));
            metric_sample(metrics, "disk", name, number_in(disk, disk_figures[i].field));
        }
    }
    return OK;
}

static void put_requests(struct metrics *metrics, const struct tally *tally)
{
    metric_put_outcomes(metrics, "sheaf_manager_requests_total", "Requests answered.",
                        &tally->replies);
    metric_begin(metrics, "sheaf_manager_operations_total", "Requests of each kind.");
    for (size_t i = 0; i < operation_count; i++)
        metric_sample(metrics, "op", operations[i].name, (double)tally->operations[i].count);
    metric_begin(metrics, "sheaf_manager_operation_seconds_total",
                 "The time that they took, waiting included.");
    for (size_t i = 0; i < operation_count; i++)
        metric_sample(metrics, "op", operations[i].name,
                      (double)tally->operations[i].milliseconds / SECOND);
}

static status measure(void *daemon, struct metrics *metrics)
{
    struct manager *manager = daemon;

    put_requests(metrics, &manager->tally);
    metric_put(metrics, "sheaf_manager_connections", "Open connections.",
               (double)manager->session_count);
    refresh_census(manager);
    return manager->tally.census ? put_census(metrics, &manager->tally) : OK;
}

const struct probes manager_probes = {measure, check};
