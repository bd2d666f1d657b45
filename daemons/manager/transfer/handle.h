/*
 * A handle is a lease on one object that follows it through moves and changes, and outlives its
 * name. Ranges are leased and locked under it, and changes in place are committed under it.
 */
#pragma once

#include "daemons/manager/transfer/lease.h"

struct handle {
    struct lease lease;
    struct access access;
    struct node node; /* an orphan has the path that it had last */
    bool orphan;      /* its object has been removed or replaced */
    bool creator;     /* it made the object, and so may write to it without the right to delete */
};

/* No right is checked. A handle must not be moved. */
MUST_USE status handle_load(struct call *call, const struct id *id, struct handle *handle);
/* The one that the request names in "lease". */
MUST_USE status handle_requested(struct call *call, struct handle *handle);

/* Fails unless the caller has `rights` at the object's latest name, which a refusal may not show.
 */
MUST_USE status handle_require(const struct handle *handle, unsigned rights);
/* Fails unless the caller may change the object in place. */
MUST_USE status handle_require_change(const struct handle *handle);
/* Fails unless it may do that, or read it. */
MUST_USE status handle_require_use(const struct handle *handle);

/* Sets what a client keeps of a handle: "state", "orphan" and "held". DENIED if it may neither read
 * nor write. */
MUST_USE status handle_put_state(const struct handle *handle);
