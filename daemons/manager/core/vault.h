/*
 * The keyring's copies in the catalog: one sealed to the recovery key, for the journal, and one to
 * each running manager, by a key that it has only in memory. So no copy of the catalog helps a
 * thief of an earlier keyring.
 */
#pragma once

#include "daemons/manager/core/manager.h"

/* After the keyring has been changed and saved. */
MUST_USE handler vault_publish;
/* Takes over, and saves, the keyring that another manager has published. */
MUST_USE handler vault_adopt;
MUST_USE status vault_open(struct db *db, const struct identity *root, struct keyring **keyring);
