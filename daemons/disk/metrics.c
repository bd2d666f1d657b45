/* A disk server's metrics and health. */
#include "daemons/disk/metrics.h"

#include "common/system/clock.h"
#include "daemons/disk/serve/server.h"

#include <math.h>

enum { STALLED_AFTER = 10 * SECOND };

void metrics_tick(struct server *server)
{
    struct tally *tally = &server->tally;

    tally->connections = server->connection_count + server->stranger_count;
    tally->waiting = server->scheduler.root.waiting;
    tally->in_service = server->scheduler.in_service;
    tally->patrons = server->patron_count;
    tally->ticked = clock_steady();
}

static bool honours_tokens(struct patron *patron)
{
    LOCKED(&patron->gate.lock);
    return patron->gate.agreed && patron->gate.informed;
}

static status check(void *daemon)
{
    struct server *server = daemon;
    size_t failed = store_measure(&server->store).failed;

    if (clock_steady() - server->tally.ticked > STALLED_AFTER)
        return fail(UNAVAILABLE, "the event loop has stalled");
    if (failed > 0)
        return fail(UNAVAILABLE, "%zu of %zu data directories are missing or cannot be written",
                    failed, server->store.wanted);
    for (size_t i = 0; i < server->tally.patrons; i++) {
        if (honours_tokens(&server->patrons[i]))
            return OK;
    }
    return fail(UNAVAILABLE, "no manager is served: none that the agreement names has answered");
}

static double capacity_of(struct ledger *ledger)
{
    LOCKED(&ledger->lock);
    if (!ledger->entry)
        return 0;
    uint64_t capacity = ledger->entry->terms.capacity;
    return capacity == NO_LIMIT ? INFINITY : (double)capacity;
}

static void put_patrons(struct metrics *metrics, struct patron *patrons, size_t count)
{
    struct key_word keys[PATRONS_MAX];

    for (size_t i = 0; i < count; i++)
        keys[i] = public_key_word(&patrons[i].key);
    metric_begin(metrics, "sheaf_disk_serving", "Whether a manager's tokens are honoured.");
    for (size_t i = 0; i < count; i++)
        metric_sample(metrics, "manager", keys[i].text, honours_tokens(&patrons[i]));
    metric_begin(metrics, "sheaf_disk_used_bytes", "What a manager stores here.");
    for (size_t i = 0; i < count; i++)
        metric_sample(metrics, "manager", keys[i].text, (double)ledger_used(&patrons[i].ledger));
    metric_begin(metrics, "sheaf_disk_capacity_bytes", "What a manager may store here.");
    for (size_t i = 0; i < count; i++)
        metric_sample(metrics, "manager", keys[i].text, capacity_of(&patrons[i].ledger));
}

static status measure(void *daemon, struct metrics *metrics)
{
    struct server *server = daemon;
    const struct tally *tally = &server->tally;
    struct store_state state = store_measure(&server->store);

    metric_put_outcomes(metrics, "sheaf_disk_requests_total", "Requests answered.",
                        &tally->replies);
    metric_put(metrics, "sheaf_disk_read_bytes_total", "Bytes of the reads that were granted.",
               (double)tally->read_bytes);
    metric_put(metrics, "sheaf_disk_written_bytes_total", "Bytes written to shards.",
               (double)tally->written_bytes);
    metric_put(metrics, "sheaf_disk_connections", "Open connections.", (double)tally->connections);
    metric_put(metrics, "sheaf_disk_waiting_requests", "Requests that wait for their turn.",
               (double)tally->waiting);
    metric_put(metrics, "sheaf_disk_active_requests", "Requests that are with the disks.",
               (double)tally->in_service);
    metric_put(metrics, "sheaf_disk_directories", "Data directories in the config.",
               (double)server->store.wanted);
    metric_put(metrics, "sheaf_disk_failed_directories",
               "Data directories that are missing or cannot be written.", (double)state.failed);
    metric_put(metrics, "sheaf_disk_free_bytes", "Free space of the writable data directories.",
               (double)state.free_bytes);
    put_patrons(metrics, server->patrons, tally->patrons);
    return OK;
}

const struct probes disk_probes = {measure, check};
