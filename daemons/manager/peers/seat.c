/* Joining and leaving a catalog, and who leads. */
#include "daemons/manager/peers/seat.h"

#include "common/base/text.h"
#include "common/config/calendar.h"
#include "common/log/log.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/core/vault.h"
#include "daemons/manager/mend/mender.h"
#include "daemons/manager/transfer/lease.h"

#include <unistd.h>

enum { SILENT_IS_DEAD = 4 * SECOND, ROUND_IS_LATE = 2500 };

#define FORGOTTEN_AFTER (7 * DAY)

status seat_check(struct call *call, bool writes)
{
    const struct manager *manager = call->manager;
    struct public_key root;
    struct digest keys;
    struct id leader;
    uint64_t generation;
    uint32_t version;
    bool moved;
    bool led;

    TRY(DB_ROW(call->db,
               SQL("SELECT version, moved, behind, root, keys_generation, keys_digest, leader, term"
                   " FROM cluster_state"),
               INTO(version), INTO(moved), INTO(call->behind), INTO_RAW(root), INTO(generation),
               INTO_RAW(keys), INTO_RAW_IF(leader, led), INTO(call->term)));
    if (!led || !SAME(leader, manager->seat.run) || call->behind)
        call->term = 0;
    if (version != current_schema.version)
        return fail(INVALID, "the catalog has version %u, which needs a newer sheaf-managerd",
                    version);
    if (moved)
        return fail(CONFLICT, "this catalog has been moved: name the new one in the config");
    if (!SAME(root, manager->keyring->root))
        return fail(CONFLICT, "the catalog is another cluster's than %s",
                    manager->settings.keyring);

    /* The file is saved before the catalog commits, so it may be ahead. */
    if (manager->keyring->generation > generation)
        return writes ? vault_publish(call) : OK;
    return SAME(keys, manager->keyring->digest) ? OK : vault_adopt(call);
}

/* Terms rise even across a restored catalog, since disk servers obey no lower one again. */
static status lead_if_nobody_does(struct call *call)
{
    status result = DB_ROW(call->db,
                           SQL("UPDATE cluster_state SET leader = ?1, term = greatest(term + 1, ?2)"
                               " WHERE behind = 0 AND NOT EXISTS (SELECT 1 FROM seat"
                               " WHERE run = leader AND length(run) > 0) RETURNING term",
                               VAL_RAW(call->manager->seat.run), VAL(call->now)),
                           INTO(call->term));
    if (result != OK)
        return if_any(result);
    if (db_is_shared(call->db))
        log_event("this manager leads now");
    call->news = true;
    return mender_clear_away(call);
}

static status name_seat(struct manager *manager)
{
    struct seat *seat = &manager->seat;
    char host[NAME_SIZE] = "";
    char shown[NAME_SIZE];

    ignore(gethostname(host, sizeof host - 1)); /* it only tells like configs apart */
    text_escape(shown, sizeof shown, host);
    TRY(text_format(seat->name, sizeof seat->name, "%s/%s", shown, manager->settings.listen));
    return identity_generate(&seat->key);
}

/* One that took our seat while we ran is no successor but a twin, on a host of the same name. */
static status differ_from_twins(struct call *call)
{
    struct seat *seat = &call->manager->seat;
    char name[sizeof seat->name];
    bool twin;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM seat WHERE name = ?1 AND key <> ?2", VAL(seat->name),
                      VAL_RAW(identity_public(seat->key)->box)),
                  &twin));
    TEXT_COPY(name, seat->name);
    return twin ? text_format(seat->name, sizeof seat->name, "%s+", name) : OK;
}

status seat_join(struct call *call)
{
    struct seat *seat = &call->manager->seat;

    TRY(seat->key ? differ_from_twins(call) : name_seat(call->manager));
    seat->run = random_id();
    seat->last_round = seat->timely_since = clock_steady();
    if (!db_is_shared(call->db))
        TRY(db_run(call->db, SQL("DELETE FROM seat")));
    TRY(db_run(call->db, SQL("INSERT INTO seat VALUES (?1, ?2, ?3, ?4, x'') ON CONFLICT (name)"
                             " DO UPDATE SET key = ?2, run = ?3, heard = ?4, keyring = x''",
                             VAL(seat->name), VAL_RAW(identity_public(seat->key)->box),
                             VAL_RAW(seat->run), VAL(call->now))));
    TRY(leases_await_holders(call));
    call->term = 0;
    return lead_if_nobody_does(call);
}

status seat_leave(struct call *call)
{
    TRY(db_run(call->db,
               SQL("UPDATE seat SET run = x'' WHERE run = ?1", VAL_RAW(call->manager->seat.run))));
    return leases_await_holders(call);
}

/* While one long transaction holds up all managers, none may take the others for dead. */
static status bury_the_silent(struct call *call)
{
    struct seat *seat = &call->manager->seat;
    int64_t now = clock_steady();
    char name[sizeof seat->name];

    if (now - seat->last_round > ROUND_IS_LATE)
        seat->timely_since = now;
    seat->last_round = now;
    if (now - seat->timely_since < SILENT_IS_DEAD)
        return OK;

    TRY(db_run(call->db,
               SQL("DELETE FROM seat WHERE heard < ?1", VAL(call->now - FORGOTTEN_AFTER))));
    status found = DB_ROW(call->db,
                          SQL("UPDATE seat SET run = x'' WHERE length(run) > 0 AND heard < ?1"
                              " RETURNING name",
                              VAL(call->now - SILENT_IS_DEAD)),
                          INTO_TEXT(name));
    if (found != OK)
        return if_any(found);
    log_event("the manager %s is silent, and is taken for dead", name);
    return leases_await_holders(call);
}

status seat_round(struct call *call)
{
    struct seat *seat = &call->manager->seat;
    bool seated;

    if (!db_is_shared(call->db))
        return OK;
    TRY(db_exists(call->db,
                  SQL("UPDATE seat SET heard = ?2 WHERE run = ?1 RETURNING 1", VAL_RAW(seat->run),
                      VAL(call->now)),
                  &seated));
    if (!seated) {
        seat->joined = false;
        return fail(UNAVAILABLE, "the other managers have taken this one for dead");
    }
    TRY(bury_the_silent(call));
    return lead_if_nobody_does(call);
}

status seats_require_empty(struct call *call)
{
    char name[sizeof call->manager->seat.name];

    if (!db_is_shared(call->db))
        return OK;
    status found = DB_ROW(call->db,
                          SQL("SELECT name FROM seat WHERE length(run) > 0 AND heard >= ?1",
                              VAL(call->now - SILENT_IS_DEAD)),
                          INTO_TEXT(name));
    return found == OK ? fail(CONFLICT, "the manager %s is serving: stop it first", name)
                       : if_any(found);
}

status seats_put_status(struct call *call)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name, length(run) > 0, run = leader"
                                             " FROM seat, cluster_state ORDER BY name"));
    json_t *managers = message_array(call->reply, "managers");
    char name[sizeof call->manager->seat.name];
    bool up;
    bool leads;

    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO(up), INTO(leads)))
        TRY(MESSAGE_APPEND(managers, {"name", VAL(name)},
                           {"state", VAL(!up     ? "down"
                                         : leads ? "leading"
                                                 : "up")}));
    return rows.result;
}
