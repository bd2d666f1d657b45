/*
 * A worker's connection to one disk server. It connects when needed, shows tokens before the
 * requests that use them, and sends a request again when its token has been renewed. Everything
 * here runs on the worker's thread.
 */
#pragma once

#include "common/log/trace.h"
#include "libclient/engine/engine.h"
#include "libclient/engine/plan.h"

enum request_state { REQUEST_QUEUED, REQUEST_SENT, REQUEST_PARKED };

struct request {
    struct disk_request message; /* its id, slot and tag are the link's to set */
    struct plan *plan;
    struct plan_server *server;

    /* The body. For a read it is made when the reply comes, with room for at least `room` bytes. */
    struct chunk *chunk;
    uint8_t *body;
    uint32_t room;
    struct signature receipt;
    bool cached;
    bool dropped; /* it was flushed, or lost a datagram, so its server is not to blame */

    /* Called once, never from within link_submit(). The request is freed when it returns. */
    void (*done)(struct request *request, status result);
    void *owner;
    int64_t encrypting_since; /* for the trace, or 0 */
    uint64_t lifeline;        /* set by the link; 0 unless there is a trace */

    /* The link's own. */
    struct link *link;
    enum request_state state;
    uint64_t generation; /* of the token that it was sent under */
    int64_t submitted, parked_until;
    unsigned refusals;
    uint8_t *pieces_seen; /* a bit for each datagram */
    uint32_t bytes_seen;
    int64_t missing_at; /* once its server has sent them all */
    TAILQ_ENTRY(request) next;
};

/* Queues a copy of `wanted`, which holds its own count of plan and chunk. `request` may be NULL. */
MUST_USE status link_submit(struct worker *worker, const struct request *wanted,
                            struct request **request);

/* Its callback will not be called. */
void request_cancel(struct request **request);

/* Drops the queued and unanswered requests of one owner. */
void requests_cancel_all(struct worker *worker, const void *owner);

/* Has every server drop the listed reads that it has not begun to send. */
void links_flush(struct worker *worker);

/* Whether it has waited far longer than other servers take. If so its server counts as poor. */
bool request_is_late(const struct request *request);

struct standing {
    bool poor;       /* down or late a moment ago, so better read around */
    bool has_served; /* in this session, so if it is gone it may only be restarting */
    int64_t latency; /* of its recent reads, or 0 if not known */
};
struct standing link_standing(struct worker *worker, const struct plan_server *server);

/* How often it is worth looking for late requests: seldom, where most servers are slow. */
int64_t links_tick(const struct worker *worker, int64_t least);
