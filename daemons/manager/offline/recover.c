/* Bringing a manager's state back from its journal, in one transaction or not at all. */
#include "daemons/manager/offline/offline.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/file.h"
#include "daemons/daemon.h"
#include "daemons/manager/catalog/schema.h"
#include "daemons/manager/core/vault.h"
#include "daemons/manager/journal/history.h"
#include "daemons/manager/rights/audit.h"
#include "security/sandbox.h"

#include <unistd.h>

/*
 * Past any rotations that the journal missed, whose keys clients and disk servers may have seen,
 * and by the clock past any other recovery.
 */
static uint64_t leap(const struct call *call, uint64_t number)
{
    return MAX(number + 100, (uint64_t)call->now / SECOND);
}

static status replay(struct db *db, struct history *history, const struct identity *root)
{
    AUTO(buffer_free) struct buffer records = {0};
    const struct chapter *last = &history->last;
    struct chapter chapter = {0};
    bool linked = true;

    if (last->version > current_schema.version)
        return fail(INVALID, "the journal has version %u, which needs a newer sheaf-managerd",
                    last->version);
    TRY(schema_upgrade(db, (struct schema){current_schema.steps, last->version}));
    TRY(records_begin(db));
    for (uint64_t number = last->base; linked && number <= last->number; number++) {
        struct digest previous = chapter.digest;
        TRY(history->read(history, number, &chapter));
        linked = number == last->base || SAME(chapter.previous, previous);
        buffer_reset(&records);
        TRY(chapter_open(&chapter, root, &records));
        TRY(records_apply(db, buffer_span(&records)));
    }
    if (!SAME(chapter.digest, last->digest) || !linked)
        return fail(DAMAGED, "the chapters of the journal do not belong together");
    TRY(records_end(db));
    return schema_upgrade(db, current_schema);
}

/* Most keepers have each chapter, so without most of them the newest may be out of sight. */
static status check_keepers(struct db *db, const struct history *history, bool force,
                            json_t *silent)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        db, SQL("SELECT name, key FROM disk WHERE keeper = 1 AND absent = 0 ORDER BY name"));
    char name[NAME_SIZE];
    struct sign_public key;
    size_t count = 0;

    for (; history->has_asked && ROWS_NEXT(&rows, INTO_TEXT(name), INTO_RAW(key)); count++) {
        if (!history->has_asked(history, &key) &&
            json_array_append_new(silent, json_string(name)) != 0)
            return fail_memory();
    }
    TRY(rows.result);
    if (json_array_size(silent) > count / 2 && !force)
        return fail(UNAVAILABLE,
                    "%zu of the %zu disk servers that keep the journal have not called, and may "
                    "have more of it: start them, or go on without them with --force",
                    json_array_size(silent), count);
    return OK;
}

/* The old host may be in other hands, so its signing keys end here. */
static status take_keys(struct offline *offline, const struct identity *root)
{
    struct keyring **keyring = &offline->manager.keyring;

    TRY(vault_open(offline->manager.db, root, keyring));
    uint64_t number = leap(&offline->call, (*keyring)->signer.certified.number);
    if (number >= PASSING_KEY_NUMBER)
        return fail(INVALID, "no number is left for a new key: is the clock right?");
    signer_free(&(*keyring)->signer);
    (*keyring)->generation = leap(&offline->call, (*keyring)->generation);
    return signer_certify_new(&(*keyring)->signer, root, (uint32_t)number);
}

static status check_old_keyring(const struct settings *settings, const struct identity *root)
{
    AUTO(keyring_free) struct keyring *old = NULL;

    if (keyring_load(settings->keyring, &old) == OK && !SAME(old->root, *identity_public(root)))
        return fail(DENIED, "that is not the recovery key of the cluster in %s", settings->state);
    return OK;
}

static status count(struct db *db, json_t *result)
{
    uint64_t objects;
    uint64_t sets;
    uint64_t users;

    TRY(DB_ROW(db,
               SQL("SELECT (SELECT count(*) FROM entry WHERE type <> 1), (SELECT count(*) FROM"
                   " dataset), (SELECT count(*) FROM account WHERE removed = 0)"),
               INTO(objects), INTO(sets), INTO(users)));
    return MESSAGE_PUT(result, {"objects", VAL(objects)}, {"sets", VAL(sets)},
                       {"users", VAL(users)});
}

static json_int_t number_in(const json_t *result, const char *field)
{
    return json_integer_value(json_object_get(result, field));
}

static status report(const json_t *result, const char *time, bool json)
{
    AUTO(free_pointer) char *line = json_dumps(result, JSON_COMPACT);
    const json_t *silent = json_object_get(result, "silent");
    char text[512];

    if (json)
        return line ? daemon_print(line) : fail_memory();
    TRY(text_format(text, sizeof text,
                    "Recovered the catalog as of %s: %lld objects, %lld data sets, %lld users.",
                    time, number_in(result, "objects"), number_in(result, "sets"),
                    number_in(result, "users")));
    TRY(daemon_print(text));
    for (size_t i = 0; i < json_array_size(silent); i++) {
        TRY(text_format(text, sizeof text,
                        "%s did not call; what it alone has of the journal is left out.",
                        json_string_value(json_array_get(silent, i))));
        TRY(daemon_print(text));
    }
    return daemon_print("Start the manager, and give any others its new keyring. \"sheaf-admin "
                        "status\" then lists the segments that are newer than this catalog.");
}

status cluster_recover(const char *config_path, const struct recovery *recovery)
{
    AUTO(identity_free) struct identity *root = NULL;
    AUTO(offline_close) struct offline offline = OFFLINE_NONE;
    AUTO(close_descriptor) int listener = -1;
    AUTO(history_close) struct history *history = NULL;
    const struct settings *settings = &offline.manager.settings;
    json_auto_t *result = json_object();
    json_t *silent = message_array(result, "silent");

    if (!recovery->key)
        return fail(INVALID, "--recover needs --recovery-key");
    TRY(sandbox_hide_memory());
    TRY(identity_load(recovery->key, NULL, &root));
    TRY(offline_open(&offline, config_path, true));
    TRY(check_old_keyring(settings, root));
    TRY(recovery->backup ? history_of_file(recovery->backup, root, &history)
                         : net_listen(settings->listen, &listener));
    TRY(sandbox_give_directory(settings->user, settings->state));
    TRY(sandbox_drop_privilege(settings->user, settings->state));

    /* A catalog that is in the way shows at once, and one is made only when there is a journal. */
    bool early = db_is_url(settings->catalog) || access(settings->catalog, F_OK) == 0;
    if (early)
        TRY(offline_begin(&offline, true));
    db_close(&offline.manager.db);
    if (!history)
        TRY(history_of_callers(listener, root, &history));
    TRY(offline_begin(&offline, true));

    struct call *call = &offline.call;
    struct quantity_text time = time_text(history->last.time);
    TRY(replay(call->db, history, root));
    TRY(check_keepers(call->db, history, recovery->force, silent));
    TRY(take_keys(&offline, root));
    TRY(catalog_distrust_the_past(call));
    TRY(audit_append(
        call, &(struct audit_event){NULL, "", NULL, "catalog.recover", "", true, time.text}));
    TRY(MESSAGE_PUT(result, {"time", VAL(time.text)}));
    TRY(count(call->db, result));
    TRY(offline_found(&offline, history->last.number));
    return report(result, time.text, recovery->json);
}
