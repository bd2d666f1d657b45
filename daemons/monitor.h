/* A daemon's Prometheus metrics and health check, served over HTTP by a thread of their own. */
#pragma once

#include "common/base/buffer.h"

#include <stdatomic.h>

/* Requests by their status. Starts as {0}, and any thread may count. */
struct outcomes {
    _Atomic uint64_t counts[CONFLICT + 1];
};

static inline void outcomes_count(struct outcomes *outcomes, status result)
{
    outcomes->counts[result >= OK && result <= CONFLICT ? result : FAILED]++;
}

/* A page in Prometheus's text format. A failure to grow shows in its buffer, at the end. */
struct metrics {
    struct buffer text;
    const char *name; /* of the metric that samples are added to */
};

/* A name that ends in "_total" is a counter's, and any other a gauge's. */
void metric_begin(struct metrics *metrics, const char *name, const char *help);
/* `label` may be NULL. */
void metric_sample(struct metrics *metrics, const char *label, const char *value, double number);
/* A metric with one sample. */
void metric_put(struct metrics *metrics, const char *name, const char *help, double number);
void metric_put_outcomes(struct metrics *metrics, const char *name, const char *help,
                         const struct outcomes *outcomes);

/* Both are called on the monitor's thread, one call at a time. */
struct probes {
    status (*measure)(void *daemon, struct metrics *metrics);
    status (*check)(void *daemon); /* its sentence is shown to anyone who asks */
};

struct monitor;

/* Binds the port. With the address "", `*monitor` stays NULL, which the other calls accept. */
MUST_USE status monitor_open(const char *address, struct monitor **monitor);
/* Inside the sandbox. `daemon` must outlive the monitor. */
MUST_USE status monitor_start(struct monitor *monitor, struct probes probes, void *daemon);
void monitor_close(struct monitor **monitor);
