/* Labels: what an agreement says of a disk server, and what a policy's placement asks of it. */
#pragma once

#include "common/config/config.h"
#include "common/format/name.h"

/* Bounds that were not set, in both kinds of file. They survive a message and the catalog. */
#define NO_LIMIT INT64_MAX
#define NEVER INT64_MAX

enum { LABELS_MAX = 16, LABEL_VALUE_SIZE = 128 };

struct label {
    char name[NAME_SIZE];
    char value[LABEL_VALUE_SIZE];
};

/* Sorted by name and zero-filled, so SAME() compares two. */
struct labels {
    size_t count;
    struct label items[LABELS_MAX];
};

/* The value of a label, or NULL. */
const char *labels_get(const struct labels *labels, const char *name);

/* Reads {"site": "berlin", ...} into a struct labels. */
MUST_USE config_reader labels_read;

/* A new object, or NULL without memory. */
json_t *labels_render(const struct labels *labels);
