/* The page of memory through which a test steers the library that it preloaded into a process. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

/* Names the board's file. It is mapped before main(), and so before any sandbox closes. */
#define BOARD_VARIABLE "SHEAF_TEST_BOARD"

enum call_kind {
    CALL_MEMORY = 1 << 0,
    CALL_NETWORK = 1 << 1,
    CALL_DISK_GROWS = 1 << 2, /* needs space */
    CALL_DISK_OTHER = 1 << 3,
    CALL_STREAM = 1 << 4, /* read(), write() and new descriptors, whatever they are for */

    CALL_DISK = CALL_DISK_GROWS | CALL_DISK_OTHER,
    CALL_IO = CALL_NETWORK | CALL_DISK | CALL_STREAM,
};

struct board {
    /* The process has tried to receive something, so its start is over. */
    atomic_bool started;

    /* Every call of these kinds fails with this errno. */
    atomic_uint failing;
    atomic_int error;

    /* Each call of these kinds counts down, and the one that reaches zero fails. */
    atomic_uint counted;
    atomic_long countdown;
    char struck[32]; /* its name */

    /* While syncs are held, each shows its inode here, and waits until the test clears it. */
    atomic_bool holding_syncs;
    _Atomic uint64_t syncing;
};
