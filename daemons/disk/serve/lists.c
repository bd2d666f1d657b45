/*
 * Request lists. Their reads go to the disks like any other, but their bodies wait here and not in
 * the socket, so the order of sending is ours and a flush takes back all that has not begun.
 */
#include "daemons/disk/serve/connection.h"

status list_add(struct job *job)
{
    struct connection *connection = job->connection;

    if (job->request.by_datagram && !connection->beam)
        TRY(beam_open(connection));
    if (!connection->has_lists)
        net_keep_queue_short(channel_fd(connection->channel));
    connection->has_lists = job->is_listed = true;
    TAILQ_INSERT_TAIL(&connection->lists[job->request.priority], job, listed);
    return OK;
}

void list_remove(struct job *job)
{
    if (job->is_listed)
        TAILQ_REMOVE(&job->connection->lists[job->request.priority], job, listed);
    job->is_listed = false;
}

/* High ones keep their order even while the first waits for its disk. Medium ones need not. */
struct job *list_next(const struct connection *connection)
{
    struct job *job = TAILQ_FIRST(&connection->lists[PRIORITY_HIGH]);

    if (job)
        return job->ready ? job : NULL;
    TAILQ_FOREACH (job, &connection->lists[PRIORITY_MEDIUM], listed) {
        if (job->ready)
            break;
    }
    return job;
}

/* One that a disk is reading is answered when that is done, and its pages stay in the cache. */
void lists_flush(struct connection *connection)
{
    for (size_t priority = PRIORITY_HIGH; priority <= PRIORITY_LOW; priority++) {
        for (struct job *job; (job = TAILQ_FIRST(&connection->lists[priority]));) {
            list_remove(job);
            job->flushed = true;
            if (job->ready || job->share)
                job_reply(job);
        }
    }
}
