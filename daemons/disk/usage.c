/* Counting the shards' files by manager and tenant, beside what was agreed. */
#include "daemons/disk/usage.h"

#include "common/config/quantity.h"
#include "common/format/message.h"
#include "daemons/daemon.h"
#include "daemons/disk/core/ledger.h"
#include "daemons/disk/core/settings.h"
#include "daemons/disk/store/shard.h"

static status print_row(const struct public_key *manager, const char *tenant, uint64_t used,
                        uint64_t capacity, bool json)
{
    AUTO(buffer_free) struct buffer line = {0};
    json_auto_t *row = json_object();
    struct key_word word = public_key_word(manager);
    char text[256];

    if (!json) {
        TRY(text_format(text, sizeof text, "%.18s...  %-20s %10s of %s", word.text,
                        tenant ? tenant : "(all)", size_text(used).text,
                        capacity == NO_LIMIT ? "no limit" : size_text(capacity).text));
        return daemon_print(text);
    }
    TRY(MESSAGE_PUT(row, {"manager", VAL(word.text)},
                    {"tenant", tenant ? VAL(tenant) : VAL(json_null())}, {"used_bytes", VAL(used)},
                    {"capacity_bytes", capacity == NO_LIMIT ? VAL(json_null()) : VAL(capacity)}));
    TRY(message_encode(row, &line));
    buffer_put_u8(&line, '\0');
    TRY(buffer_status(&line));
    return daemon_print((const char *)line.data);
}

static status print_manager(struct store *store, const struct public_key *manager,
                            const struct agreement_entry *entry, bool json)
{
    AUTO(ledger_free) struct ledger ledger;

    ledger_init(&ledger);
    TRY(ledger_count(&ledger, store, &manager->sign, false));
    TRY(print_row(manager, NULL, ledger.used, entry ? entry->terms.capacity : 0, json));
    for (const struct tenant_account *account = ledger.tenants;
         account < ledger.tenants + ledger.tenant_count; account++) {
        struct terms terms;
        bool covered = entry && agreement_tenant(entry, account->name, &terms) == OK;
        TRY(print_row(manager, account->name, account->used, covered ? terms.capacity : 0, json));
    }
    return OK;
}

status usage_print(const char *config_path, bool json)
{
    AUTO(disk_settings_free) struct settings settings = {0};
    AUTO(agreement_free) struct agreement *agreement = NULL;
    AUTO(identity_free) struct identity *identity = NULL;
    AUTO(store_close) struct store store = {.look_only = true};

    TRY(disk_settings_load(config_path, &settings));
    TRY(agreement_load(settings.agreement, &agreement));
    TRY(identity_load(settings.key, NULL, &identity));
    TRY(store_open(&store, settings.data, settings.data_count, identity_public(identity)));
    for (size_t i = 0; i < settings.manager_count; i++) {
        const struct public_key *manager = &settings.managers[i].key;
        TRY(print_manager(&store, manager, agreement_find(agreement, manager), json));
    }
    return OK;
}
