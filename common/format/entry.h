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
    CARD_SIZE_MAX = 16 << 10, /* sealed */
    PATCH_RANGES_MAX = 2048,  /* in one commit of changes in place */
    GROUP_RANGES_MAX = 64,    /* that are leased at once */
    HELD_RANGES_MAX = 1024,   /* that one handle has leased or locked */
    CALL_BACK_WITHIN = 10000, /* milliseconds, after which a silent holder's lease is broken */
};

/* Advisory locks of different kinds do not meet. */
enum lock_kind { LOCK_OF_RANGES = 1, LOCK_OF_FILES };
enum lock_mode { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE };

enum entry_type { ENTRY_FILE, ENTRY_DIRECTORY, ENTRY_LINK };

struct entry {
    struct id object;
    uint64_t size;
    uint8_t type; /* an entry_type */
    uint16_t mode;
    int64_t seconds; /* when it was modified */
    uint32_t nanoseconds;

    /* The manager's word alone. */
    uint64_t version;  /* outlasts moves and changes in place, as an inode's number does */
    uint64_t revision; /* rises with each change in place; 0 before the first */
    uint64_t bytes;    /* that are stored: its size less its holes */
};

/* In milliseconds: a thousand years. */
#define RETAIN_MAX ((int64_t)365250 * 24 * 3600 * 1000)

/* No byte of an object lies at or beyond this. */
#define OFFSET_END ((uint64_t)INT64_MAX)

MUST_USE status entry_check(const struct entry *entry);
MUST_USE status entry_put(json_t *message, const char *path, const struct entry *entry);
/* Both the path and the entry are checked. */
MUST_USE status entry_get(const json_t *message, char path[PATH_SIZE], struct entry *entry);
