/*
 * Writes objects below one directory. Whoever sends them may be hostile, and so may the links that
 * are there already: whatever the paths, types and order, nothing outside is touched.
 */
#pragma once

#include "common/base/error.h"
#include "libclient/sheaf.h"

struct unpacker;

/* Opens the directory `top`, following links as the user would. Errors show paths from it. */
MUST_USE status unpack_open(const char *top, struct unpacker **unpacker);

/*
 * For each object: begin, its bytes, end. The path "" is the top itself. Directories get their
 * modes and times once their contents are in, which needs paths in byte order.
 */
MUST_USE status unpack_begin(struct unpacker *unpacker, const char *path,
                             const struct sheaf_attributes *attributes);
MUST_USE status unpack_bytes(struct unpacker *unpacker, struct span bytes);
MUST_USE status unpack_end(struct unpacker *unpacker);

/* Completes the directories that are still open. */
MUST_USE status unpack_finish(struct unpacker *unpacker);

/* Drops an object that has not ended. For AUTO. */
void unpack_free(struct unpacker **unpacker);
