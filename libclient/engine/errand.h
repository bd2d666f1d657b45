/* An errand is a handful of bare requests as one transfer. Repair uses them, since it has no keys.
 */
#pragma once

#include "libclient/engine/link.h"

enum { ERRAND_STEPS_MAX = 128 };

struct errand_step {
    struct errand *errand;
    /* Its message, plan, server and any body are given. The body of a read is here afterwards. */
    struct request request;
    status result;
};

/* It succeeds even if steps fail. Starts as {0}, and can be used again after errand_reset(). */
struct errand {
    struct transfer transfer;
    struct errand_step steps[ERRAND_STEPS_MAX];
    size_t count, unanswered;
    struct error first_failure;
};

/* The errand holds its own count of the request's chunk. The plan must outlive it. */
MUST_USE status errand_add(struct errand *errand, const struct request *request);
/* On `worker` and no other: a draft belongs to the connection that began it. */
MUST_USE status errand_start(struct engine *engine, unsigned worker, struct errand *errand);
/* INTERRUPTED once `*stopping` is set. Returns at once if it was not started. */
MUST_USE status errand_wait(struct errand *errand, const atomic_bool *stopping);
void errand_reset(struct errand *errand);
