/* Reading a model. What it leaves out is no limit. */
#include "admin/lab/model.h"

#include "common/config/config.h"

enum { MILLION = 1000000, RUNS_MAX = 32 };

static status read_count(const struct config *value, void *count)
{
    return config_get(value, AS_NUMBER(*(uint32_t *)count, 1, MODEL_SERVERS_MAX));
}

static status read_cost(const struct config *value, void *out)
{
    double *cost = out;

    *cost = json_number_value(value->json);
    return json_is_number(value->json) && *cost >= 0 && *cost <= MILLION
               ? OK
               : config_fail(value, "a number from 0 to %d is needed", MILLION);
}

static status read_clients(const struct config *value, void *out)
{
    struct model *model = out;
    return CONFIG_READ(
        value, {"count", AS_NUMBER(model->clients, 1, MODEL_SERVERS_MAX)},
        {"servers_for_each", AS_NUMBER(model->servers_a_client, 1, MODEL_SERVERS_MAX)},
        {"mips", AS_NUMBER(model->client.mips, 1, INT32_MAX)},
        {"link", AS_RATE(model->client.link)}, {"window", AS_NUMBER(model->window, 1, 64)});
}

static status read_server(const struct config *value, void *out)
{
    struct model *model = out;
    return CONFIG_READ(
        value, {"mips", AS_NUMBER(model->server.mips, 1, INT32_MAX)},
        {"link", AS_RATE(model->server.link)}, {"disks", AS_NUMBER(model->disks, 1, 256)},
        {"disk_rate", AS_RATE(model->disk_rate)}, {"seek_us", AS_NUMBER(model->seek, 0, MILLION)},
        {"rotation_us", AS_NUMBER(model->rotation, 0, MILLION)});
}

static status read_network(const struct config *value, void *out)
{
    struct model *model = out;
    return CONFIG_READ(value, {"shared_rate", AS_RATE(model->shared_rate)},
                       {"packet", AS_SIZE(model->packet)}, {"header", AS_SIZE(model->header)},
                       {"latency_us", AS_NUMBER(model->latency, 0, MILLION)});
}

static status read_costs(const struct config *value, void *out)
{
    struct model *model = out;
    return CONFIG_READ(value, {"packet", AS(read_cost, model->packet_cost)},
                       {"byte", AS(read_cost, model->byte_cost)},
                       {"parity_byte", AS(read_cost, model->parity_cost)});
}

static status read_manager(const struct config *value, void *out)
{
    struct model *model = out;
    return CONFIG_READ(value, {"read_us_per_gib", AS_NUMBER(model->read_plan, 0, INT32_MAX)},
                       {"write_us_per_gib", AS_NUMBER(model->write_plan, 0, INT32_MAX)});
}

status model_load(const char *path, struct model *model)
{
    AUTO(config_free) struct config file = {0};
    unsigned version;

    *model = (struct model){1,           .request = 4 * MIB, .clients = 1,
                            .window = 8, .disks = 1,         .packet = 1448};
    TRY(config_load(path, &file));
    TRY(CONFIG_READ(
        &file, {"version", AS_NUMBER(version, 1, 1), REQUIRED},
        {"seed", AS_NUMBER(model->seed, 0, INT64_MAX)},
        {"servers", AS_LIST(read_count, model->server_counts, model->run_count), REQUIRED,
         NOT_EMPTY},
        {"data", AS_NUMBER(model->data, 1, 64)}, {"parity", AS_NUMBER(model->parity, 0, 8)},
        {"request", AS_SIZE(model->request)}, {"clients", AS(read_clients, *model)},
        {"server", AS(read_server, *model)}, {"network", AS(read_network, *model)},
        {"instructions", AS(read_costs, *model)}, {"manager", AS(read_manager, *model)}));
    if (model->run_count > RUNS_MAX || model->packet == 0 || model->request == 0 ||
        model->request > 1024 * MIB)
        return config_fail(&file,
                           "a model has up to %d counts of servers, a packet of a byte or more, "
                           "and a request of 1 byte to 1GiB",
                           RUNS_MAX);
    for (size_t i = 0; i < model->run_count; i++) {
        if (model->server_counts[i] < MAX(model->data, 1U) + model->parity)
            return config_fail(&file, "%u servers are too few for that data and parity",
                               model->server_counts[i]);
    }
    return OK;
}

void model_free(struct model *model)
{
    free(model->server_counts);
}
