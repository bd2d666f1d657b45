/* Which disk servers are in contact now. The caller holds the manager's lock. */
#pragma once

#include "daemons/manager/manager.h"

MUST_USE status presence_join(struct manager *manager, struct presence *presence);
void presence_leave(struct manager *manager, struct presence *presence);

bool presence_is_up(const struct presence *presence);
/* NULL unless that server is up. */
struct presence *presence_find(struct manager *manager, const char *name);

/* Has every open heartbeat answered now. */
void presence_announce(struct manager *manager);

/* Waits until the servers have confirmed `call->revoked`, and names the others as "unreached". */
MUST_USE handler presence_confirm;

/* Just after a start, gives the disk servers a moment to come back before data is placed. */
MUST_USE handler presence_await_return;
