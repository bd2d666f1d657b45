/* Part of the target "configs". It stands apart since each daemon has its own struct settings. */
#pragma once

#include "tests/fuzz/inputs.h"

decoder take_manager_config;
