/* The manager from its start to its end. */
#pragma once

#include "common/base/error.h"

/* Serves until SIGTERM. */
MUST_USE status manager_run(const char *config_path);
