/* sheaf-lab(1), for finding out why a transfer is as fast as it is: its table of verbs. */
#include "admin/lab/verbs.h"

static const struct verb verbs[] = {
    {"lifelines", "LOG...", WITH(OUTPUT), verb_lifelines,
     "show where the time of each request went"},
    {"load", "OBJ",
     WITH(LISTS_PER_SECOND) | WITH(BLOCKS_PER_LIST) | WITH(SECONDS) | WITH(PATTERN) | WITH(REPLAY) |
         WITH(DATAGRAM),
     verb_load, "send request lists, as a viewer would"},
    {"probe", "put|get", 0, verb_probe, "find which messages and syncs wait for which"},
    {"plan", "MODEL", WITH(OUTPUT), verb_plan, "forecast a cluster's rate and its bottleneck"},
};

int main(int argc, char **argv)
{
    static const struct tool tool = {
        .name = "sheaf-lab",
        .summary = "Traces, loads, probes and models Sheaf clusters.",
        .legend = "A LOG is what any client writes with SHEAF_TRACE=LOG. OBJ is TENANT/SET/PATH.",
        .verbs = verbs,
        .verb_count = COUNT_OF(verbs),
    };
    return tool_main(&tool, argc, argv);
}
