/* What a disk server shows to its monitor's thread. */
#pragma once

#include "daemons/monitor.h"

struct server;

/* Written by the event loop. */
struct tally {
    struct outcomes replies;
    _Atomic uint64_t read_bytes, written_bytes;
    /* As of the latest tick. */
    _Atomic int64_t ticked;
    _Atomic size_t connections, waiting, in_service, patrons;
};

/* On the event loop, once a second. */
void metrics_tick(struct server *server);

/* Their daemon is the server. */
extern const struct probes disk_probes;
