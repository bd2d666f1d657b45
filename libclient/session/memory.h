/*
 * What a client remembers, so that a manager cannot take it back: pinned owners, the ends of audit
 * logs, and the number of the manager's key. It lies in $XDG_STATE_HOME/sheaf.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/format/name.h"
#include "security/identity.h"

enum memory_kind { MEMORY_MANAGER, MEMORY_OWNER, MEMORY_AUDIT };

struct memory_key {
    const struct public_key *manager;
    enum memory_kind kind;
    const struct object_name *set; /* NULL for the cluster itself */
};

/* Leaves `out` empty if nothing is remembered. */
MUST_USE status memory_load(struct memory_key key, struct buffer *out);
MUST_USE status memory_save(struct memory_key key, const struct buffer *bytes);
/* Everything about one data set. */
MUST_USE status memory_forget(const struct public_key *manager, const struct object_name *set);
