/* Voiding tokens before they expire. Disk servers fetch the list with their heartbeats. */
#pragma once

#include "daemons/manager/core/manager.h"

/* Voids every token issued so far that names `scope`. Whoever still has the right renews. */
MUST_USE status revocation_add(struct call *call, const struct id *scope);

MUST_USE status revocation_add_subject(struct call *call, const char *principal);

MUST_USE status revocation_latest(struct db *db, uint64_t *serial);

/* When every token issued so far will have expired. */
MUST_USE status revocation_horizon(struct call *call, int64_t *horizon);

/* Records the configured token lifetime, so that shortening it does not shorten that horizon. */
MUST_USE handler revocation_note_lifetime;

/* At a start: skips past any serial that disk servers have seen and that a power cut, or a
 * restored backup, has taken back. */
MUST_USE handler revocation_skip_ahead;

/* How a token names its principal. */
struct id subject_of(const char *principal);
