/* What the manager shows to its monitor's thread. */
#pragma once

#include "daemons/monitor.h"

/* Their daemon is the manager. */
extern const struct probes manager_probes;
