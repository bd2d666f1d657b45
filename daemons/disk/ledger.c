/* Booking stored bytes. */
#include "daemons/disk/ledger.h"

#include "common/base/text.h"
#include "common/config/quantity.h"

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

static status book(struct ledger *ledger, const char *tenant, uint64_t bytes)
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
    ledger->used += bytes;
    return OK;
}

status ledger_record(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    LOCKED(&ledger->lock);
    return book(ledger, tenant, bytes);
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
    return book(ledger, tenant, bytes);
}

void ledger_refund(struct ledger *ledger, const char *tenant, uint64_t bytes)
{
    LOCKED(&ledger->lock);
    struct tenant_account *account = find(ledger, tenant);
    if (!account)
        return;
    bytes = MIN(bytes, account->used);
    account->used -= bytes;
    ledger->used -= bytes;
}

uint64_t ledger_used(struct ledger *ledger)
{
    LOCKED(&ledger->lock);
    return ledger->used;
}
