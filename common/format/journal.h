/* What those who only carry the catalog's journal know of it: it is numbered chapters. */
#pragma once

#define BACKUP_MAGIC "SHEAFBAK"

enum {
    CHAPTER_HEAD_SIZE = 256, /* the first bytes, which show whose it is and which */
    CHAPTER_SIZE_MAX = 5 << 19,
    CHAPTERS_AT_ONCE = 32, /* after one heartbeat */
    BACKUP_VERSION = 1,
};
