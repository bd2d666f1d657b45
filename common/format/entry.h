/* What the catalog says of a file, directory or link, and its form in control messages. */
#pragma once

#include "common/format/message.h"
#include "common/format/name.h"

#define MANAGER_PROTOCOL "sheaf-manager/1"

enum {
    PAGE_ENTRIES_MAX = 1024, /* in a page of a listing, in a plan and in a commit */
    PLAN_SEGMENTS_MAX = 32,
    PLAN_EXTENTS_MAX = 2048,
    PLAN_SERVERS_MAX = 1024,
};

enum entry_type { ENTRY_FILE, ENTRY_DIRECTORY, ENTRY_LINK };

struct entry {
    struct id object;
    uint64_t size;
    uint8_t type; /* an entry_type */
    uint16_t mode;
    int64_t seconds; /* when it was modified */
    uint32_t nanoseconds;
};

MUST_USE status entry_check(const struct entry *entry);
MUST_USE status entry_put(json_t *message, const char *path, const struct entry *entry);
/* Both the path and the entry are checked. */
MUST_USE status entry_get(const json_t *message, char path[PATH_SIZE], struct entry *entry);
