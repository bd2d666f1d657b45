/* Booking stored bytes. */
#include "daemons/disk/core/ledger.h"

#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/format/message.h"
#include "daemons/disk/store/shard.h"

enum { TENANTS_MAX = 4096 };

void ledger_init(struct ledger *ledger)
{
    *ledger = (struct ledger){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void ledger_free(struct ledger *ledger)
{
    free(TAKE(ledger->tenants));
    ledger->tenant_count = 0;
    ledger->used = 0;
}

void ledger_set_agreement(struct ledger *ledger, const struct agreement_entry *entry)
{
    LOCKED(&ledger->lock);
    ledger->entry = entry;
}

static struct tenant_account *find(struct ledger *ledger, const char *tenant)
{
    for (size_t i = 0; i < ledger->tenant_count; i++) {
        if (strcmp(ledger->tenants[i].name, tenant) == 0)
            return &ledger->tenants[i];
    }
    return NULL;
}

static status book(struct ledger *ledger, const char *tenant, uint64_t bytes, bool draft)
{
    struct tenant_account *account = find(ledger, tenant);
    if (!account) {
        if (ledger->tenant_count == TENANTS_MAX)
            return fail(OVER_LIMIT, "a server takes at most %d tenants of a manager", TENANTS_MAX);
        TRY(ARRAY_GROW(ledger->tenants, ledger->tenant_count));
        account = &ledger->tenants[ledger->tenant_count++];
        TEXT_COPY(account->name, tenant);
    }
    account->used += bytes;
    account->unsealed += draft ? bytes : 0;
    ledger->used += bytes;
    return OK;
}

status ledger_record(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    LOCKED(&ledger->lock);
    return book(ledger, tenant, bytes, false);
}

status ledger_charge(struct ledger *ledger, const char *tenant, uint64_t bytes, int64_t now)
{
    struct terms terms;

    LOCKED(&ledger->lock);
    if (!ledger->entry)
        return fail(OVER_LIMIT, "the disk owner has no agreement with this manager");
    TRY(agreement_tenant(ledger->entry, tenant, &terms));
    if (now >= terms.until)
        return fail(OVER_LIMIT, "the disk owner's agreement ended at %s",
                    time_text(terms.until).text);

    const struct tenant_account *account = find(ledger, tenant);
    if (ledger->used + bytes > ledger->entry->terms.capacity)
        return fail(OVER_LIMIT, "the disk owner agreed to hold %s for this manager",
                    size_text(ledger->entry->terms.capacity).text);
    if ((account ? account->used : 0) + bytes > terms.capacity)
        return fail(OVER_LIMIT, "the disk owner agreed to hold %s for the tenant %s",
                    size_text(terms.capacity).text, tenant);
    return book(ledger, tenant, bytes, true);
}

/* In one step, so that a recount sees the bytes either as they were or as they are. */
static void deduct(struct ledger *ledger, const char *tenant, uint64_t used, uint64_t unsealed)
{
    LOCKED(&ledger->lock);
    struct tenant_account *account = find(ledger, tenant);
    if (!account)
        return;
    used = MIN(used, account->used);
    account->used -= used;
    account->unsealed -= MIN(unsealed, account->unsealed);
    ledger->used -= used;
}

void ledger_seal(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    deduct(ledger, tenant, 0, bytes);
}

void ledger_abandon(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    deduct(ledger, tenant, bytes, bytes);
}

void ledger_refund(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    deduct(ledger, tenant, bytes, 0);
}

uint64_t ledger_used(struct ledger *ledger)
{
    LOCKED(&ledger->lock);
    return ledger->used;
}

static status count_shard(void *ledger, const struct shard_key *key, uint64_t size)
{
    return ledger_record(ledger, key->tenant, size);
}

status ledger_count(struct ledger *ledger, struct store *store, const struct sign_public *manager,
                    bool at_start)
{
    AUTO(ledger_free) struct ledger counted;

    ledger_init(&counted);
    status scanned = shard_scan(store, manager, at_start, count_shard, &counted);
    /* Part of a count is worse than the running one, but better than none. */
    if (scanned != OK && !at_start)
        return scanned;

    LOCKED(&ledger->lock);
    ledger->used = 0;
    for (size_t i = 0; i < ledger->tenant_count; i++)
        ledger->used += ledger->tenants[i].used = ledger->tenants[i].unsealed;
    for (size_t i = 0; i < counted.tenant_count; i++)
        TRY(book(ledger, counted.tenants[i].name, counted.tenants[i].used, false));
    return scanned;
}

status ledger_report(struct ledger *ledger, json_t *request)
{
    json_t *tenants = message_array(request, "tenants");
    uint64_t total = 0;

    LOCKED(&ledger->lock);
    for (const struct tenant_account *account = ledger->tenants;
         account < ledger->tenants + ledger->tenant_count; account++) {
        uint64_t sealed = account->used - MIN(account->unsealed, account->used);
        total += sealed;
        if (sealed > 0 && ledger->entry && ledger->entry->lists_tenants)
            TRY(MESSAGE_APPEND(tenants, {"name", VAL(account->name)}, {"used_bytes", VAL(sealed)}));
    }
    return MESSAGE_PUT(request, {"used_bytes", VAL(total)});
}

struct rates ledger_rates(struct ledger *ledger, const char *tenant)
{
    LOCKED(&ledger->lock);
    if (!ledger->entry)
        return (struct rates){0};

    /* A tenant that is no longer covered can still read, within its manager's rate. */
    struct terms all = ledger->entry->terms;
    struct terms own;
    if (agreement_tenant(ledger->entry, tenant, &own) != OK)
        own = all;
    uint64_t of_tenant = own.rate == NO_LIMIT ? 0 : own.rate;
    return (struct rates){all.rate == NO_LIMIT ? 0 : all.rate, of_tenant};
}
