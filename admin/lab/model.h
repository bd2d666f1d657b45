/* A cluster as numbers, and the rate that a simulation of it gives. See sheaf-lab(1). */
#pragma once

#include "common/base/error.h"

enum { MODEL_SERVERS_MAX = 10000 };

struct host {
    uint64_t mips, link;
};

struct model {
    uint64_t seed;
    uint32_t *server_counts;
    size_t run_count;
    uint32_t data, parity; /* the pieces of a request; `data` is 0 for one on every server */
    uint64_t request;      /* bytes, without parity */

    struct host client, server;
    uint32_t clients, servers_a_client, window;

    uint32_t disks, seek, rotation; /* of each server; the means, in microseconds */
    uint64_t disk_rate;

    uint64_t shared_rate, packet, header;
    uint32_t latency;                           /* one way, in microseconds */
    double packet_cost, byte_cost, parity_cost; /* instructions */

    uint32_t read_plan, write_plan; /* the manager's microseconds for each GiB */
};

MUST_USE status model_load(const char *path, struct model *model);
void model_free(struct model *model);

struct forecast {
    uint64_t rate;
    const char *busiest; /* the kind of part that is used most */
    unsigned percent;    /* of its time */
};

MUST_USE status model_run(const struct model *model, uint32_t servers, bool writes,
                          struct forecast *forecast);
