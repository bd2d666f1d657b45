/*
 * Writing the catalog's journal. Triggers record every change of a row, and a cut turns those
 * records into chapters. A snapshot is no separate thing: it is every row, recorded once more among
 * the changes, a page at a time. All of this runs in DURABLE transactions, since a chapter that a
 * disk server has must never be taken back.
 */
#pragma once

#include "daemons/manager/core/manager.h"

/* At a start. It must follow any upgrade of the schema. */
MUST_USE status journal_watch(struct db *db);

/* Puts every change so far into chapters, and gives the number of the last. */
MUST_USE status journal_cut(struct call *call, uint64_t *last);

/* The janitor's round: a cut, a share of a snapshot if one is due, and dropping old chapters. */
MUST_USE handler journal_round;

/* Has a snapshot made soon, which replaces whatever has rotted on the disk servers. */
MUST_USE handler journal_ask_for_snapshot;

/* A whole snapshot at once, for a catalog that has just been upgraded. */
MUST_USE handler journal_snapshot;

/* The same under numbers past `after` and all earlier ones, for a catalog with a new history. */
MUST_USE status journal_begin_anew(struct call *call, uint64_t after);

/* The first chapter that a recovery would need, and the last. */
MUST_USE status journal_range(struct db *db, uint64_t *base, uint64_t *last);
