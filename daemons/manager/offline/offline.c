/* Opening a manager's state by itself; founding, accepting and moving a catalog. */
#include "daemons/manager/offline/offline.h"

#include "common/system/file.h"
#include "daemons/daemon.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/core/vault.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/peers/seat.h"
#include "daemons/manager/rights/audit.h"
#include "security/sandbox.h"

#include <sys/stat.h>
#include <unistd.h>

void offline_close(struct offline *offline)
{
    db_close(&offline->manager.db);
    keyring_free(&offline->manager.keyring);
    close_descriptor(&offline->lock);
}

status offline_open(struct offline *offline, const char *config_path, bool create)
{
    struct settings *settings = &offline->manager.settings;

    TRY(security_start());
    TRY(settings_load(config_path, settings));
    umask(077);
    if (create)
        TRY(directory_make(settings->state, 0700));
    return directory_lock(settings->state, &offline->lock);
}

static status begin_in(const char *place, bool create, struct db **db)
{
    const struct tables *tables;

    TRY(db_open(place, create, db));
    if (db_is_shared(*db)) /* we may be busy elsewhere for long, and no manager is waiting */
        TRY(db_script(*db, "SET idle_in_transaction_session_timeout = 0"));
    TRY(db_begin(*db, DURABLE));
    TRY(tables_of(*db, &tables));
    if (create && tables->count > 0)
        return fail(CONFLICT, "%s holds a catalog already, or other tables: move that away first",
                    db_is_url(place) ? "the database" : place);
    return OK;
}

status offline_begin(struct offline *offline, bool create)
{
    struct manager *manager = &offline->manager;

    if (!create)
        TRY(keyring_load(manager->settings.keyring, &manager->keyring));
    TRY(begin_in(manager->settings.catalog, create, &manager->db));
    offline->call = (struct call){manager, manager->db, db_now(manager->db)};
    if (create)
        return OK;
    TRY(manager_upgrade(&offline->call));
    return seats_require_empty(&offline->call);
}

/* The keyring comes first: a catalog without it could only be recovered, and not be made again. */
status offline_found(struct offline *offline, uint64_t after_chapter)
{
    struct manager *manager = &offline->manager;
    struct call *call = &offline->call;

    TRY(audit_sign(call));
    TRY(keyring_save(manager->keyring, manager->settings.keyring));
    TRY(vault_publish(call));
    TRY(journal_begin_anew(call, after_chapter));
    return db_end(call->db, OK);
}

status cluster_found(const char *config_path, const struct founding *founding)
{
    AUTO(offline_close) struct offline offline = OFFLINE_NONE;
    AUTO(identity_free) struct identity *root = NULL;
    struct manager *manager = &offline.manager;
    struct public_key admin_key;

    if (!founding->admin || !founding->admin_key || !founding->recovery_key)
        return fail(INVALID, "--init needs --admin, --admin-key and --recovery-key");
    TRY(name_check("user", founding->admin));
    TRY(public_key_parse(founding->admin_key, &admin_key));
    TRY(offline_open(&offline, config_path, true));
    if (access(manager->settings.keyring, F_OK) == 0)
        return fail(CONFLICT, "%s holds a cluster already", manager->settings.state);
    if (access(founding->recovery_key, F_OK) == 0)
        return fail(CONFLICT, "%s exists already", founding->recovery_key);
    TRY(identity_generate(&root));
    TRY(keyring_create(root, &manager->keyring));
    TRY(offline_begin(&offline, true));
    TRY(schema_upgrade(manager->db, current_schema));
    TRY(account_bind(manager->db, founding->admin, &admin_key, true));
    TRY(audit_begin_log(&offline.call, NULL));
    TRY(identity_save(root, founding->recovery_key, NULL));
    TRY(offline_found(&offline, 0));
    return daemon_print(public_key_word(&manager->keyring->root).text);
}

/*
 * A write that is open here may have been committed since, so its segments are forgotten and get no
 * grave: their shards are then reported, not deleted. Orders and moves are out of date, and the
 * surveys will bring back those that still hold.
 */
status catalog_distrust_the_past(struct call *call)
{
#define UNCOMMITTED                                                                     \
    "(SELECT id FROM segment WHERE length(lease) > 0 AND NOT EXISTS (SELECT 1 FROM run" \
    " JOIN extent ON extent.run = run.id WHERE run.segment = segment.id))"
    TRY(db_run(call->db, SQL("DELETE FROM run WHERE segment IN " UNCOMMITTED)));
    TRY(db_run(call->db, SQL("DELETE FROM segment WHERE id IN " UNCOMMITTED)));
    TRY(db_run(call->db, SQL("UPDATE lease SET expires = 0")));
    TRY(db_run(call->db, SQL("DELETE FROM deletion")));
    TRY(db_run(call->db, SQL("DELETE FROM move")));
    return survey_order(call, "", false);
#undef UNCOMMITTED
}

status catalog_accept(const char *config_path)
{
    AUTO(offline_close) struct offline offline = OFFLINE_NONE;
    struct call *call = &offline.call;

    TRY(offline_open(&offline, config_path, false));
    TRY(sandbox_drop_privilege(offline.manager.settings.user, offline.manager.settings.state));
    TRY(offline_begin(&offline, false));
    TRY(catalog_distrust_the_past(call));
    TRY(audit_append(call, &(struct audit_event){NULL, "", NULL, "catalog.accept", "", true}));
    TRY(audit_sign(call));
    TRY(journal_begin_anew(call, 0));
    TRY(db_end(call->db, OK));
    return daemon_print("This catalog stands. Set again whatever was revoked since its time.");
}

static status copy_table(struct db *from, const struct table *table, struct db *to)
{
    AUTO(buffer_free) struct buffer cursor = {0};
    AUTO(buffer_free) struct buffer records = {0};

    do {
        buffer_reset(&records);
        TRY(table_read(from, table, &cursor, MIB, &records));
        TRY(records_apply(to, buffer_span(&records)));
    } while (cursor.length > 0);
    return OK;
}

status catalog_move(const char *config_path, const char *to)
{
    AUTO(offline_close) struct offline offline = OFFLINE_NONE;
    AUTO(db_close) struct db *target = NULL;
    const struct settings *settings = &offline.manager.settings;
    const struct tables *tables;

    if (strcmp(to, "sqlite") != 0 && !db_is_url(to))
        return fail(INVALID, "--move-catalog takes a postgresql:// URL, or the word sqlite");
    TRY(offline_open(&offline, config_path, false));
    const char *place = db_is_url(to) ? to : settings->catalog_file;
    if (strcmp(place, settings->catalog) == 0)
        return fail(CONFLICT, "the catalog is there already");
    TRY(sandbox_drop_privilege(settings->user, settings->state));
    TRY(offline_begin(&offline, false));
    if (offline.call.behind)
        return fail(CONFLICT, BEHIND_ADVICE);

    struct db *source = offline.manager.db;
    TRY(begin_in(place, true, &target));
    TRY(schema_upgrade(target, current_schema));
    TRY(tables_of(source, &tables));
    for (const struct table *table = tables->items; table < tables->items + tables->count;
         table++) {
        if (strcmp(table->name, "change") != 0 && strcmp(table->name, "chapter") != 0)
            TRY(copy_table(source, table, target));
    }
    TRY(journal_begin_anew(&(struct call){&offline.manager, target, offline.call.now}, 0));
    TRY(db_end(target, OK));
    TRY(db_end(source, db_run(source, SQL("UPDATE cluster_state SET moved = 1"))));
    return daemon_print(db_is_url(to)
                            ? "Moved. Set \"catalog\" to that URL in each manager's config."
                            : "Moved. Take \"catalog\" out of this manager's config.");
}
