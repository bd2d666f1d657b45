/* The number of a manager's newest key, kept on every disk, so that an older key stays refused. */
#pragma once

#include "daemons/disk/store/disk.h"

/* It is 1 if none was saved. */
uint32_t store_load_key_number(const struct store *store, const struct sign_public *manager);
MUST_USE status store_save_key_number(const struct store *store, const struct sign_public *manager,
                                      uint32_t number);
