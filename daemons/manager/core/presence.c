/* The list of disk servers in contact, and waiting for them. */
#include "daemons/manager/core/presence.h"

#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"

#include <sys/eventfd.h>
#include <sys/socket.h>

enum { SILENT_IS_DOWN = 5 * SECOND, CONFIRM_WITHIN = 3 * SECOND, RETURN_WITHIN = 2 * SECOND };
enum { CONNECTIONS_OF_A_SERVER_MAX = 4 };

static void close_surplus(struct manager *manager, const char *name)
{
    struct presence *presence;
    size_t count = 0;

    TAILQ_FOREACH (presence, &manager->presences, next) {
        if (strcmp(presence->name, name) == 0 && ++count > CONNECTIONS_OF_A_SERVER_MAX)
            shutdown(channel_fd(CONTAINER_OF(presence, struct session, presence)->channel),
                     SHUT_RDWR);
    }
}

status presence_join(struct manager *manager, struct presence *presence)
{
    presence->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (presence->wake_fd < 0)
        return fail(UNAVAILABLE, "cannot make an event: %m");
    /* At the head, so that it is found before any connection that its server left behind. */
    TAILQ_INSERT_HEAD(&manager->presences, presence, next);
    close_surplus(manager, presence->name);
    log_event("%s is up, at %s", presence->name, presence->address);
    return OK;
}

void presence_leave(struct manager *manager, struct presence *presence)
{
    TAILQ_REMOVE(&manager->presences, presence, next);
    close_descriptor(&presence->wake_fd);
    log_event("%s has closed its connection", presence->name);
}

bool presence_is_up(const struct presence *presence)
{
    return presence->serving && clock_steady() - presence->heard < SILENT_IS_DOWN;
}

struct presence *presence_find(struct manager *manager, const char *name)
{
    struct presence *presence;
    TAILQ_FOREACH (presence, &manager->presences, next) {
        if (strcmp(presence->name, name) == 0)
            return presence_is_up(presence) ? presence : NULL;
    }
    return NULL;
}

static struct tenant_use *find_use(const struct presence *presence, const char *tenant)
{
    for (size_t i = 0; i < presence->tenant_count; i++) {
        if (strcmp(presence->tenants[i].name, tenant) == 0)
            return &presence->tenants[i];
    }
    return NULL;
}

uint64_t presence_tenant_use(const struct presence *presence, const char *tenant)
{
    const struct tenant_use *use = find_use(presence, tenant);
    return use ? use->bytes : 0;
}

void presence_add_use(struct manager *manager, const char *name, const char *tenant, uint64_t bytes)
{
    struct presence *presence = presence_find(manager, name);
    if (!presence)
        return;

    /* The heartbeat may have counted the shard already, so a new one is asked for at once. */
    struct tenant_use *use = find_use(presence, tenant);
    presence->used_bytes += bytes;
    if (use)
        use->bytes += bytes;
    eventfd_write(presence->wake_fd, 1);
}

void presence_announce(struct manager *manager)
{
    struct presence *presence;
    TAILQ_FOREACH (presence, &manager->presences, next)
        eventfd_write(presence->wake_fd, 1);
}

static bool any_behind(struct manager *manager, uint64_t serial)
{
    struct presence *presence;
    TAILQ_FOREACH (presence, &manager->presences, next) {
        if (presence_is_up(presence) && presence->serial < serial)
            return true;
    }
    return false;
}

/* Counts the enrolled servers that are down or lack a revocation, and lists them if asked. */
static status find_absent(struct call *call, uint64_t serial, json_t *names, size_t *count)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name FROM disk ORDER BY name"));
    char name[NAME_SIZE];

    *count = 0;
    while (ROWS_NEXT(&rows, INTO_TEXT(name))) {
        const struct presence *presence = presence_find(call->manager, name);
        if (presence && presence->serial >= serial)
            continue;
        ++*count;
        if (names)
            TRY(MESSAGE_APPEND(names, {"name", VAL(name)}));
    }
    return rows.result;
}

bool presence_has_settled(struct manager *manager)
{
    size_t absent = 1;

    if (!manager->settled)
        manager->settled =
            clock_steady() >= manager->started + RETURN_WITHIN ||
            (find_absent(&(struct call){manager, manager->db}, 0, NULL, &absent) == OK &&
             absent == 0);
    return manager->settled;
}

status presence_await_return(struct call *call)
{
    struct manager *manager = call->manager;

    while (!presence_has_settled(manager))
        condition_wait(&manager->changed, &manager->lock, manager->started + RETURN_WITHIN);
    return OK;
}

status presence_confirm(struct call *call)
{
    struct manager *manager = call->manager;
    int64_t deadline = clock_steady() + CONFIRM_WITHIN;
    json_t *unreached = message_array(call->reply, "unreached");
    size_t count;

    if (!unreached)
        return fail_memory();
    if (call->revoked == 0)
        return OK;
    TRY(presence_await_return(call));
    while (any_behind(manager, call->revoked) &&
           condition_wait(&manager->changed, &manager->lock, deadline)) {
    }
    return find_absent(call, call->revoked, unreached, &count);
}
