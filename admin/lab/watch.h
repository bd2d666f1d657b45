/*
 * Watching a cluster from outside: its clients' bytes pass through relays here, and its daemons'
 * syncs stop at a seccomp filter. One event at a time can be held back.
 */
#pragma once

#include "common/system/net.h"

#include <sys/types.h>

enum { PARTIES = 4, CLIENT = 0, MANAGER = 1, EVENTS_MAX = 128, STREAMS_MAX = 32 };

/* A message is all that one side sends before the other speaks again. A sync is `from` to itself.
 */
struct event_name {
    uint8_t from, to, number;
};

struct happening {
    struct event_name name;
    int64_t time; /* on clock_nanoseconds() */
};

struct watch_post {
    int syncs; /* the filter's listener, or -1 */
    struct {
        int listener;
        struct net_address address;
        pid_t pid;
    } daemons[PARTIES];

    /* Of one run. */
    struct stream_end {
        int fd;
        uint8_t party, daemon; /* who speaks on it, and whose connection it is */
        bool speaking;
    } ends[2 * STREAMS_MAX];
    size_t end_count;
    struct happening events[EVENTS_MAX];
    size_t event_count;
    struct event_name held; /* of number 0 for none */
    int64_t release_at;     /* on clock_steady(), while it is being held */
    size_t before_release;  /* how many events had happened by then */
    struct stream_end *held_end;
    uint64_t held_sync;
};

void watch_open(struct watch_post *watch);
void watch_close(struct watch_post *watch);

/* Gives the address that leads to the daemon at `address`. */
MUST_USE status watch_relay(struct watch_post *watch, uint8_t party, const char *address,
                            char relay[ADDRESS_SIZE]);

/*
 * Runs a program to its end, with its output dropped, and notes the events meanwhile. With
 * `filtered`, which works once, it and its children sync only while this process watches.
 */
MUST_USE status watch_run(struct watch_post *watch, const char *const *argv, bool filtered);
