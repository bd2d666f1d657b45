/*
 * The disk servers that keep the journal. Each keeps all of it. Chapters go out with the answers to
 * heartbeats, and the next heartbeat says which was the last to be stored.
 */
#pragma once

#include "daemons/manager/core/manager.h"

/* Takes a heartbeat's "journal". One that this catalog never wrote marks the catalog as behind. */
MUST_USE status keeper_take_report(struct call *call, struct presence *presence);

/* Counts what is safe now, and says whether the server should be sent chapters without delay. */
MUST_USE status keeper_lags(struct call *call, const struct presence *presence, bool *lags);
/* Sets "chapters" in the reply, and leaves their bytes in the session's trailer. */
MUST_USE status keeper_put_chapters(struct call *call, const struct presence *presence);

/* Those that are up and able to store, and have come as far as that chapter. */
size_t keepers_count(struct manager *manager, uint64_t chapter);

/* After a request: waits a while until its changes are safe, and sets "journalled". */
MUST_USE handler keepers_confirm;

/* Sets "journal" for the cluster's status. */
MUST_USE handler keepers_put_status;
