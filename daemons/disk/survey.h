/*
 * A survey tells a manager which of its shards are here, and whether they are whole. It runs on a
 * thread of its own, and hands its findings to the heartbeat a page at a time.
 */
#pragma once

#include "common/format/entry.h"
#include "daemons/disk/store/shard.h"

struct survey;

/* A deep one reads every cell from the disk and checks its CRC. */
MUST_USE status survey_start(struct store *store, const struct sign_public *manager,
                             uint64_t number, bool deep, struct survey **survey);
void survey_stop(struct survey **survey);
uint64_t survey_number(const struct survey *survey);

/* Moves what has been found into the request's "survey". `*done` says that nothing more will come.
 */
MUST_USE status survey_report(struct survey *survey, json_t *request, bool *done);
