/* The disk server from its start to its end. */
#pragma once

#include "common/base/error.h"

/* Serves until SIGTERM. */
MUST_USE status server_run(const char *config_path);
