/* What a disk owner sees of its own disks, with no manager's help. */
#pragma once

#include "common/base/error.h"

/* Prints the use of each manager and tenant. The server may be running. */
MUST_USE status usage_print(const char *config_path, bool json);
