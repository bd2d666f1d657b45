/*
 * Which request goes next. Requests wait at the leaves of a tree: manager, tenant, user of a data
 * set, and reservation or session. Reserved rates are served first. What is left goes, at each
 * level, to the child that has had the least, so connections buy nothing. Each level has its
 * ceiling. It all belongs to the event loop's thread.
 */
#pragma once

#include "common/system/loop.h"
#include "common/system/pace.h"

struct job;

struct share {
    struct share *parent;
    LIST_ENTRY(share) sibling;
    LIST_HEAD(, share) children;
    TAILQ_HEAD(, job) jobs;
    struct id key;
    size_t waiting; /* jobs in and below it */
    int64_t used_at;

    uint64_t ceiling;  /* bytes a second, or 0 */
    uint64_t promised; /* the most that may pass here as reserved, or 0 for none */
    struct pace all, reserved;
    uint64_t served;       /* unreserved bytes, as its siblings count them */
    uint64_t least_served; /* by the child that went last */
};

struct scheduler {
    struct share root;
    size_t in_service, service_limit; /* requests that are with the disks */
    struct event timer;
    bool dispatching;
};

void scheduler_init(struct scheduler *scheduler, struct loop *loop, size_t service_limit);
/* No job may be waiting. */
void scheduler_free(struct scheduler *scheduler);

/* Calls job_proceed() when its turn comes, which may be at once. */
MUST_USE status scheduler_add(struct scheduler *scheduler, struct job *job);
/* The job has left the disks, or no longer wants its turn. Harmless if it never asked for one. */
void scheduler_release(struct scheduler *scheduler, struct job *job);

/* Forgets the shares that have been idle for a while. */
void scheduler_sweep(struct scheduler *scheduler, int64_t now);
