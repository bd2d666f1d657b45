/* What one manager and each of its tenants store here, held against the disk owner's agreement. */
#pragma once

#include "common/system/thread.h"
#include "daemons/disk/store/disk.h"
#include "policy/agreement.h"

struct tenant_account {
    char name[NAME_SIZE];
    uint64_t used;
    uint64_t unsealed; /* the part of that which is drafts */
};

/* Thread-safe. It is counted from the files at each start, so no crash can put it out of step. */
struct ledger {
    pthread_mutex_t lock;
    const struct agreement_entry *entry; /* NULL: the owner has no agreement with this manager */
    uint64_t used;
    struct tenant_account *tenants;
    size_t tenant_count;
};

void ledger_init(struct ledger *ledger);
void ledger_free(struct ledger *ledger);

/* `entry` is borrowed until the next call. */
void ledger_set_agreement(struct ledger *ledger, const struct agreement_entry *entry);

/* Books bytes that are stored already. */
MUST_USE status ledger_record(struct ledger *ledger, const char *tenant, uint64_t bytes);
/* Books bytes of a draft, or refuses with OVER_LIMIT. `now` is by the disk owner's clock. */
MUST_USE status ledger_charge(struct ledger *ledger, const char *tenant, uint64_t bytes,
                              int64_t now);
/* A draft has become a shard; a draft is gone; a shard is gone. */
void ledger_seal(struct ledger *ledger, const char *tenant, uint64_t bytes);
void ledger_abandon(struct ledger *ledger, const char *tenant, uint64_t bytes);
void ledger_refund(struct ledger *ledger, const char *tenant, uint64_t bytes);

uint64_t ledger_used(struct ledger *ledger);

/* Books the shards on the disks. `at_start` also clears away the drafts of a crash. */
MUST_USE status ledger_count(struct ledger *ledger, struct store *store,
                             const struct sign_public *manager, bool at_start);

/* Sets "used_bytes" and "tenants", without drafts: the manager counts its open segments itself. */
MUST_USE status ledger_report(struct ledger *ledger, json_t *request);

/* Bytes a second, or 0 where none was agreed. */
struct rates {
    uint64_t manager, tenant;
};
struct rates ledger_rates(struct ledger *ledger, const char *tenant);
