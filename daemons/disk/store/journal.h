/*
 * A manager's journal, as files at DATA/MANAGER.journal/NUMBER. We can neither read nor check its
 * chapters. It has an allowance of its own, so that a full or expired agreement still lets the
 * manager record a deletion. Thread-safe; calls wait for the disk.
 */
#pragma once

#include "common/format/journal.h"
#include "common/format/message.h"
#include "daemons/disk/store/disk.h"

struct journal {
    struct store *store;
    struct sign_public manager;
    _Atomic uint64_t allowance;

    pthread_mutex_t lock;
    bool known;        /* the rest has been read from the disk */
    struct disk *disk; /* that takes new chapters */
    uint64_t first, last, bytes;
    char trouble[200]; /* why the latest chapter could not be stored */
};

void journal_init(struct journal *journal, struct store *store, const struct sign_public *manager);

/* Sets a heartbeat's "journal". */
MUST_USE status journal_report(struct journal *journal, json_t *request);

/* Stores a chapter durably, unless it has that one or lacks `after`. A failure is reported later.
 */
void journal_add(struct journal *journal, uint64_t after, uint64_t number, struct span chapter);
/* Removes the chapters before `base`. */
void journal_prune(struct journal *journal, uint64_t base);

/* Appends the number of the last chapter up to `number`, or 0, and as much of it as can be read. */
MUST_USE status journal_fetch(struct journal *journal, uint64_t number, struct buffer *out);
