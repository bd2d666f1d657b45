/* Reading files that hold secrets. */
#pragma once

#include "common/base/buffer.h"

/* As file_load(), and DENIED if anyone but the file's owner has access to it. */
MUST_USE status private_file_load(const char *path, size_t most, struct buffer *out);
