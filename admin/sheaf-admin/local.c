/*
 * sheaf-admin local up and down. Each step of "up" first looks whether it is needed, so the same
 * code makes a cluster, restarts one, grows one and completes one whose making was cut short.
 */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/local/site.h"
#include "admin/local/wishes.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "libclient/control.h"
#include "libclient/session/config.h"
#include "policy/agreement.h"

#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    DEFAULT_DISKS = 6,
    POLL_EVERY = 10,
    START_WITHIN = 30 * SECOND,
    STOP_WITHIN = 30 * SECOND,
};

/* This file exists from a cluster's first step until it has its first data set. */
static const char unfinished[] = "unfinished";

/* The manager */

static status apply_wishes(struct site *site, const struct wishes *wishes)
{
    bool reload = false, restart = false;

    TRY(site_configure_managers(site, "token_lifetime", wishes->token_lifetime, &reload));
    /* Its sandbox keeps a running manager from files that its config did not name at the start. */
    TRY(site_configure_managers(site, "kerberos", wishes->kerberos, &restart));
    TRY(site_configure_managers(site, "x509", wishes->x509, &restart));
    TRY(site_configure_managers(site, "archive", wishes->archive, &restart));
    TRY(site_configure_managers(site, "catalog", wishes->catalog, &restart));
    for (unsigned i = 0; i < site->manager_count; i++) {
        struct daemon *manager = &site->daemons[site_manager(i)];
        if (restart) {
            daemon_ask_to_stop(manager);
            TRY(daemon_await_stop(manager, clock_steady() + STOP_WITHIN));
        } else if (reload) {
            daemon_signal(manager, SIGHUP);
        }
    }
    return OK;
}

static status check_catalog(const struct site *site, const struct wishes *wishes)
{
    char catalog[PATH_MAX] = "";

    if (site->manager_count > 0)
        TRY(site_read_catalog(site, catalog));
    if (wishes->catalog && site_has(site, "client.json") &&
        strcmp(catalog, json_string_value(wishes->catalog)) != 0)
        return fail(CONFLICT,
                    "the cluster in %s has another catalog: leave --catalog out, or move "
                    "it with \"sheaf-managerd --move-catalog\"",
                    site->path);
    if (wishes->managers > 1 && !wishes->catalog && !*catalog)
        return fail(INVALID, "several managers need a catalog in PostgreSQL: add --catalog URL");
    return OK;
}

static status configure_manager(struct site *site, const struct wishes *wishes)
{
    char marker[PATH_MAX];

    TRY(check_catalog(site, wishes));
    if (site->manager_count > 0) {
        TRY(site_read_port(site));
        if (wishes->port > 0 && wishes->port != site->port)
            return fail(CONFLICT, "the cluster in %s is on port %u: leave --port out", site->path,
                        site->port);
    } else {
        if (site_has(site, "client.json") || site_has(site, "recovery.key") || site->disk_count > 0)
            return fail(CONFLICT, "%s holds a cluster's files but no manager/config.json",
                        site->path);
        TRY(site_choose_port(site, wishes->port, wishes->disks));
        TRY(site_path(site, unfinished, marker));
        TRY(file_save(marker, span_of_text(""), 0644, FILE_REPLACE));
        TRY(site_add_manager(site));
    }
    return apply_wishes(site, wishes);
}

static status make_owner(const struct site *site, struct key_word *word)
{
    AUTO(identity_free) struct identity *owner = NULL;
    char path[PATH_MAX];

    TRY(site_path(site, "owner.key", path));
    if (site_has(site, "owner.key")) {
        TRY(identity_load(path, NULL, &owner));
    } else {
        TRY(identity_generate(&owner));
        TRY(identity_save(owner, path, NULL));
    }
    *word = public_key_word(identity_public(owner));
    return OK;
}

static status save_client(const struct site *site, const struct public_key *key,
                          const char *service)
{
    json_auto_t *addresses = json_array();
    char client[PATH_MAX];

    for (unsigned i = 0; i < site->manager_count; i++) {
        if (json_array_append_new(addresses,
                                  json_string(site_address(site, site_manager(i)).text)) != 0)
            return fail_memory();
    }
    TRY(site_path(site, "client.json", client));
    return client_config_save(client, addresses, key, service, "owner.key");
}

/* Learns the manager's key, which for a new cluster means making it. */
static status initialise_manager(const struct site *site, struct public_key *key)
{
    char client[PATH_MAX], recovery[PATH_MAX];
    struct key_word owner;

    TRY(site_path(site, "client.json", client));
    if (site_has(site, "client.json") || !site_has(site, unfinished)) {
        AUTO(client_config_free) struct client_config config = {0};
        TRY(client_config_load(client, &config));
        *key = config.key;
        return OK;
    }
    TRY(make_owner(site, &owner));
    TRY(site_path(site, "recovery.key", recovery));
    const char *arguments[] = {"--init",   "--admin",        "owner",  "--admin-key",
                               owner.text, "--recovery-key", recovery, NULL};
    TRY(daemon_initialise(&site->daemons[0], arguments, key));
    return save_client(site, key, "");
}

static status wait_a_moment(const struct daemon *late, int64_t deadline)
{
    if (clock_steady() < deadline)
        return interrupt_sleep(POLL_EVERY);
    daemon_show_log(late);
    return fail(UNAVAILABLE, "%s runs, but does not serve after %d seconds", late->name,
                START_WITHIN / SECOND);
}

static status record_service(const struct site *site, const char *service)
{
    AUTO(client_config_free) struct client_config config = {0};
    char client[PATH_MAX];

    TRY(site_path(site, "client.json", client));
    TRY(client_config_load(client, &config));
    if (strcmp(config.service, service) == 0 && config.manager_count >= site->manager_count)
        return OK;
    return save_client(site, &config.key, service);
}

static status start_manager(struct site *site, unsigned index, const struct public_key *key)
{
    struct daemon *manager = &site->daemons[index];
    int64_t deadline = clock_steady() + START_WITHIN;

    if (index > 0 && !daemon_is_running(manager))
        TRY(site_share_keyring(site, manager));
    for (;;) {
        TRY(daemon_keep_running(manager));
        char service[PRINCIPAL_SIZE];
        if (client_probe(site_address(site, index).text, key, service) == OK)
            return record_service(site, service);
        TRY(wait_a_moment(manager, deadline));
    }
}

/* The disk servers */

/* What the manager says of a disk server, or NULL if it is not enrolled. */
static const char *state_of(const json_t *report, const struct daemon *disk)
{
    const json_t *disks = json_object_get(report, "disks");

    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *entry = json_array_get(disks, i);
        const char *name = json_string_value(json_object_get(entry, "name"));
        if (name && strcmp(name, disk->name) == 0)
            return json_string_value(json_object_get(entry, "state"));
    }
    return NULL;
}

/* A server that is known already is never taken for new in silence: its disk may be unmounted. */
static status prepare_disk(struct daemon *disk, struct sheaf *session, bool enrolled)
{
    char mark[PATH_MAX];
    struct public_key key;

    TRY(daemon_path(disk, "data/sheaf-disk", mark));
    if (enrolled && access(mark, F_OK) == 0)
        return OK;
    if (enrolled)
        complain("warning: %s's data directory is empty or gone, and is taken for a new disk; its "
                 "shards will be rebuilt",
                 disk->name);
    TRY(daemon_initialise(disk, (const char *[]){"--init", NULL}, &key));
    return enrolled ? OK
                    : SESSION_ASK(session, "disk.add", NULL, {"name", VAL(disk->name)},
                                  {"key", VAL_RAW(key)});
}

static status start_disks(struct site *site, struct sheaf *session)
{
    json_auto_t *report = NULL;

    TRY(ask_plainly(session, "cluster.status", &report));
    for (unsigned i = 1; i <= site->disk_count; i++) {
        struct daemon *disk = &site->daemons[i];
        if (daemon_is_running(disk))
            continue;
        TRY(interrupt_check());
        TRY(prepare_disk(disk, session, state_of(report, disk) != NULL));
        TRY(daemon_keep_running(disk));
    }
    return OK;
}

static status await_disks(struct site *site, struct sheaf *session)
{
    int64_t deadline = clock_steady() + START_WITHIN;

    for (;;) {
        json_auto_t *report = NULL;
        const struct daemon *late = NULL;

        TRY(ask_plainly(session, "cluster.status", &report));
        for (unsigned i = 1; i <= site->disk_count; i++) {
            struct daemon *disk = &site->daemons[i];
            const char *state = state_of(report, disk);
            TRY(daemon_keep_running(disk));
            if (state && strcmp(state, "down") == 0) /* without a state, it was removed */
                late = disk;
        }
        if (!late)
            return OK;
        TRY(wait_a_moment(late, deadline));
    }
}

static bool labels_equal(const struct labels *a, const struct labels *b)
{
    for (const struct label *label = a->items; label < a->items + a->count; label++) {
        const char *other = labels_get(b, label->name);
        if (!other || strcmp(other, label->value) != 0)
            return false;
    }
    return a->count == b->count;
}

/* Here the administrator is the disk owner too, so the labels in the file need no second look. */
static status confirm_labels(struct daemon *disk, struct sheaf *session, json_t **report)
{
    AUTO(agreement_free) struct agreement *agreement = NULL;
    int64_t deadline = clock_steady() + START_WITHIN;
    char path[PATH_MAX];
    struct claim claim;

    TRY(daemon_path(disk, "agreement.json", path));
    if (agreement_load(path, &agreement) != OK) {
        complain("warning: %s keeps the labels that it has: %s", disk->name, error_text());
        return OK;
    }
    TRY(claim_find(*report, disk->name, &claim));
    if (!labels_equal(&claim.labels, &agreement->labels))
        daemon_signal(disk, SIGHUP);
    while (!labels_equal(&claim.labels, &agreement->labels)) {
        TRY(wait_a_moment(disk, deadline));
        json_decref(TAKE(*report));
        TRY(ask_plainly(session, "cluster.status", report));
        TRY(claim_find(*report, disk->name, &claim));
    }
    return claim.confirmed ? OK : claim_confirm(session, disk->name, &claim.labels);
}

static status confirm_disks(struct site *site, struct sheaf *session)
{
    json_auto_t *report = NULL;

    TRY(ask_plainly(session, "cluster.status", &report));
    for (unsigned i = 1; i <= site->disk_count; i++) {
        if (state_of(report, &site->daemons[i]))
            TRY(confirm_labels(&site->daemons[i], session, &report));
    }
    return OK;
}

/* The whole */

static status unless_done(status result)
{
    return result == CONFLICT ? OK : result;
}

/* Last, because the default layout depends on how many disk servers are up. */
static status furnish(const struct site *site, struct sheaf *session)
{
    json_auto_t *reply = NULL;
    char marker[PATH_MAX];

    TRY(unless_done(SESSION_ASK(session, "tenant.add", NULL, {"name", VAL("demo")},
                                {"owner", VAL("user:owner")})));
    TRY(unless_done(control_create_set(session, "demo/files", &(struct set_options){0}, &reply)));
    TRY(site_path(site, unfinished, marker));
    return unlink(marker) == 0 ? OK : fail(FAILED, "cannot remove %s: %m", marker);
}

static status bring_up(struct command *command, struct site *site, struct wishes *wishes,
                       struct public_key *manager)
{
    char client[PATH_MAX], owner[PATH_MAX];

    if (wishes->disks == 0 && site->disk_count == 0)
        wishes->disks = DEFAULT_DISKS;
    TRY(configure_manager(site, wishes));
    TRY(initialise_manager(site, manager));
    while (site->manager_count < wishes->managers)
        TRY(site_add_manager(site));
    while (site->disk_count < wishes->disks)
        TRY(site_add_disk(site, manager));
    for (unsigned i = 1; i <= site->disk_count; i++)
        TRY(site_introduce_managers(site, i, manager));

    for (unsigned i = 0; i < site->manager_count; i++)
        TRY(start_manager(site, site_manager(i), manager));
    TRY(site_path(site, "client.json", client));
    TRY(site_path(site, "owner.key", owner));
    TRY(command_connect_as(command, client, owner));
    TRY(start_disks(site, command->session));
    TRY(await_disks(site, command->session));
    TRY(confirm_disks(site, command->session));
    return site_has(site, unfinished) ? furnish(site, command->session) : OK;
}

/* Keeps the first failure in `error`, and stops the others all the same. */
static void stop_daemons(struct site *site, bool only_children, struct error *error)
{
    int64_t deadline = clock_steady() + STOP_WITHIN;

    for (unsigned i = 0; i < SITE_DAEMONS_MAX; i++)
        if (!only_children || site->daemons[i].child > 0)
            daemon_ask_to_stop(&site->daemons[i]);
    for (unsigned i = 0; i < SITE_DAEMONS_MAX; i++)
        if (!only_children || site->daemons[i].child > 0)
            error_keep(error, daemon_await_stop(&site->daemons[i], deadline));
}

static status announce(const struct site *site, const struct public_key *manager)
{
    json_auto_t *result = json_object();
    struct address_text address = site_address(site, 0);
    struct key_word key = public_key_word(manager);
    char client[PATH_MAX];

    TRY(site_path(site, "client.json", client));
    if (output_style.json) {
        TRY(field_put_text(result, "config", span_of_text(client)));
        TRY(MESSAGE_PUT(result, {"address", VAL(address.text)}, {"key", VAL(key.text)},
                        {"disks", VAL(site->disk_count)}));
        return print_json(result);
    }
    remark("up, with a manager on %s and %u disk server%s", address.text, site->disk_count,
           plural(site->disk_count));
    for (unsigned i = 1; i < site->manager_count; i++)
        remark("manager%u is on %s", i + 1, site_address(site, site_manager(i)).text);
    remark("to act as its owner: export SHEAF_CONFIG='%s'", client);
    return OK;
}

status verb_local_up(struct command *command)
{
    AUTO(site_close) struct site site = SITE_NONE;
    AUTO(wishes_free) struct wishes wishes = {0};
    struct public_key manager;
    struct error error = {0};

    TRY(wishes_read(command, &wishes));
    if (!*command->operands[0])
        return fail(INVALID, "the directory's name is empty");
    TRY(directory_make(command->operands[0], ACCESSPERMS));
    TRY(site_open(&site, command->operands[0]));
    interrupt_defer(NULL);
    error_keep(&error, bring_up(command, &site, &wishes, &manager));
    if (error.code == OK)
        return announce(&site, &manager);
    stop_daemons(&site, true, &error);
    return error_raise(&error);
}

status verb_local_down(struct command *command)
{
    AUTO(site_close) struct site site = SITE_NONE;
    struct error error = {0};

    TRY(site_open(&site, command->operands[0]));
    if (site.manager_count == 0 && site.disk_count == 0)
        return fail(NOT_FOUND, "%s holds no local cluster", command->operands[0]);
    stop_daemons(&site, false, &error);
    return error_raise(&error);
}
