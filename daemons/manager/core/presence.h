/* Which disk servers are in contact now. The caller holds the manager's lock. */
#pragma once

#include "daemons/manager/core/manager.h"

MUST_USE status presence_join(struct manager *manager, struct presence *presence);
void presence_leave(struct manager *manager, struct presence *presence);

bool presence_is_up(const struct presence *presence);
/* NULL unless that server is up. */
struct presence *presence_find(struct manager *manager, const char *name);

/* What the server holds for a tenant, if its agreement counts by tenants. */
uint64_t presence_tenant_use(const struct presence *presence, const char *tenant);
/* Until its next heartbeat knows better. */
void presence_add_use(struct manager *manager, const char *name, const char *tenant,
                      uint64_t bytes);

/* Whether a server that is not in contact can be taken to be down, so soon after a start. */
bool presence_has_settled(struct manager *manager);

/* Has every open heartbeat answered now. */
void presence_announce(struct manager *manager);

/* Waits until the servers have confirmed `call->revoked`, and names the others as "unreached". */
MUST_USE handler presence_confirm;

/* Just after a start, gives the disk servers a moment to come back before anything is decided. */
MUST_USE handler presence_await_return;
