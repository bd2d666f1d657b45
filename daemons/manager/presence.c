/* The list of disk servers in contact, and waiting for them. */
#include "daemons/manager/presence.h"

#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"

#include <sys/eventfd.h>

enum { SILENT_IS_DOWN = 5 * SECOND, CONFIRM_WITHIN = 3 * SECOND, RETURN_WITHIN = 2 * SECOND };

status presence_join(struct manager *manager, struct presence *presence)
{
    presence->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (presence->wake_fd < 0)
        return fail(UNAVAILABLE, "cannot make an event: %m");
    /* At the head, so that it is found before any connection that its server left behind. */
    TAILQ_INSERT_HEAD(&manager->presences, presence, next);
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

status presence_await_return(struct call *call)
{
    struct manager *manager = call->manager;
    int64_t deadline = manager->started + RETURN_WITHIN;
    size_t absent = 1;

    while (clock_steady() < deadline && find_absent(call, 0, NULL, &absent) == OK && absent > 0)
        condition_wait(&manager->changed, &manager->lock, deadline);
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
