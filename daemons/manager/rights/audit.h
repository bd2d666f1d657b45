/* The audit logs: one chain for each data set, and one for the cluster. */
#pragma once

#include "daemons/manager/core/manager.h"

struct audit_event {
    const struct id *log; /* a data set's id, or NULL for the cluster's log */
    const char *principal, *grant;
    const char *action, *object;
    bool permit;
    const char *detail;
    /* A disk server's report. */
    const char *disk;
    const struct id *token;
    uint64_t bytes;
};

/* Within the call's transaction, which signs the chain's new end before it commits. */
MUST_USE status audit_append(struct call *call, const struct audit_event *event);

/* A permit of the call's own caller, action and data set, for one of several objects. */
MUST_USE status audit_object(struct call *call, const char *object);

/* The record of the request as a whole. A failure's sentence is this thread's latest. */
MUST_USE status audit_request(struct call *call, status result);

/* Starts a chain. Any other record on a chain with no sound end spoils it for good. */
MUST_USE status audit_begin_log(struct call *call, const struct id *log);

MUST_USE handler audit_sign;

/* Tells each data set of the principal's tenants and stakes that the recovery key was used on it.
 */
MUST_USE status audit_override(struct call *call, const char *principal);
