/* How a config file names a peer: by its address and its public key. */
#pragma once

#include "common/config/config.h"
#include "common/system/net.h"
#include "security/identity.h"

MUST_USE config_reader config_address; /* char[ADDRESS_SIZE] */
MUST_USE config_reader config_key;     /* struct public_key */

#define AS_ADDRESS(array) AS(config_address, *_Generic(&(array), char(*)[ADDRESS_SIZE] : &(array)))
#define AS_KEY(lvalue) AS_TYPED(struct public_key, config_key, lvalue)
