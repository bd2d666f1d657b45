/* What a disk server shows to its monitor's thread. */
#pragma once

#include "daemons/monitor.h"

struct server;

/* On the event loop, once a second. */
void metrics_tick(struct server *server);

/* Their daemon is the server. */
extern const struct probes disk_probes;
