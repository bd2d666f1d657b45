/*
 * Objects that can be checked without a copy: a version's number decides its size and every byte,
 * and is stored as its time of modification.
 */
#pragma once

#include "common/base/base.h"
#include "libclient/sheaf.h"

typedef uint32_t version;
enum { ABSENT = 0 };

/* SplitMix64. */
uint64_t random_next(uint64_t *state);

/* From nothing to two MiB, mostly small. */
size_t version_size(version number);
/* The caller frees them. */
uint8_t *version_bytes(version number);

int version_add(struct sheaf_upload *upload, const char *path, version number);
int version_put(struct sheaf *session, const char *name, version number);

/* To both, a name that is not found is ABSENT. A wrong byte or length ends the test. */
int version_stat(struct sheaf *session, const char *name, version *found);
int version_get(struct sheaf *session, const char *name, uint64_t offset, uint64_t length,
                version *found);

/* The first version above `number` that has several blocks, and is still quick to move. */
version version_of_few_blocks(version number);
