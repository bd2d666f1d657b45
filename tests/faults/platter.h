/*
 * What a power cut would leave of the daemons' files. A file has the bytes that it had at its last
 * sync, or none; a directory has the entries that it had at its own.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum sync_kind { SYNC_NONE, SYNC_SHARD, SYNC_DIRECTORY, SYNC_CATALOG };

/* Takes all that the daemons have stored so far as synced. Syncs of one kind will do nothing. */
void platter_open(enum sync_kind ignored);
void platter_close(void);

/* A daemon syncs the file or directory with this inode number. */
void platter_sync(uint64_t number);

/*
 * Saves what is left now as a numbered image. A file system may also write entries before it is
 * asked to, and before their files' bytes: `eager` takes that case, for all of them.
 */
void platter_save(unsigned image, bool eager);
/* Puts an image in the place of the daemons' files. None may be running. */
void platter_restore(unsigned image);
