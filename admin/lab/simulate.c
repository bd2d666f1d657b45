/*
 * The simulation. A request is split into pieces, each of which passes a route of stations. A
 * station serves one piece at a time, in the order of their coming.
 */
#include "admin/lab/model.h"

#include "admin/lab/verbs.h"
#include "common/format/layout.h"

enum { PIECES_WANTED = 100000, ROUNDS_LEAST = 30, UNDER_WAY_MAX = 400000 };

enum part {
    MANAGER,
    CLIENT_CPU,
    CLIENT_LINK,
    NETWORK,
    SERVER_LINK,
    SERVER_CPU,
    DISK,
    PART_COUNT,
    FLIGHT,
    END
};
static const char *const part_names[PART_COUNT] = {
    "the manager",        "the clients' processors", "the clients' links", "the shared network",
    "the servers' links", "the servers' processors", "the disks"};

/* A step that is not `loaded` carries one bare packet: a request, or an acknowledgement. */
static const struct step {
    enum part part;
    bool loaded;
} routes[2][12] = {
    {{CLIENT_CPU},
     {FLIGHT},
     {SERVER_CPU},
     {DISK, true},
     {SERVER_CPU, true},
     {SERVER_LINK, true},
     {NETWORK, true},
     {FLIGHT},
     {CLIENT_LINK, true},
     {CLIENT_CPU, true},
     {END}},
    {{CLIENT_CPU, true},
     {CLIENT_LINK, true},
     {NETWORK, true},
     {FLIGHT},
     {SERVER_LINK, true},
     {SERVER_CPU, true},
     {DISK, true},
     {SERVER_CPU},
     {FLIGHT},
     {END}},
};

struct station {
    double free_at, busy;
};

struct piece {
    double time; /* at which it comes to its next step */
    uint32_t request, server, step;
};

struct world {
    const struct model *model;
    bool writes;
    uint32_t servers, clients, width;
    double piece_bytes;
    uint64_t dice;
    struct station *stations[PART_COUNT];
    size_t counts[PART_COUNT];
    uint32_t *missing; /* pieces, of each request that is under way */
    struct piece *heap;
    size_t heap_count;
};

static void world_free(struct world *world)
{
    for (size_t part = 0; part < PART_COUNT; part++)
        free(world->stations[part]);
    free(world->missing);
    free(world->heap);
}

static void push(struct world *world, struct piece piece)
{
    size_t at = world->heap_count++;

    for (; at > 0 && world->heap[(at - 1) / 2].time > piece.time; at = (at - 1) / 2)
        world->heap[at] = world->heap[(at - 1) / 2];
    world->heap[at] = piece;
}

static struct piece pop(struct world *world)
{
    struct piece *heap = world->heap;
    struct piece first = heap[0];
    struct piece last = heap[--world->heap_count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < world->heap_count; at = child) {
        child += child + 1 < world->heap_count && heap[child + 1].time < heap[child].time;
        if (heap[child].time >= last.time)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
}

static double serve(struct station *station, double now, double work)
{
    station->busy += work;
    return station->free_at = MAX(station->free_at, now) + work;
}

static double over(double amount, double rate)
{
    return rate > 0 ? amount / rate : 0;
}

/* From 0 to twice the mean, in seconds. */
static double uniform(struct world *world, uint32_t microseconds)
{
    return (double)(dice_roll(&world->dice) >> 11) * 0x1p-53 * 2e-6 * microseconds;
}

/* Returns when the piece leaves that step. */
static double take_step(struct world *world, const struct piece *piece, struct step step)
{
    const struct model *model = world->model;
    double bytes = step.loaded ? world->piece_bytes : 0;
    double packets = (double)MAX(divide_up((uint64_t)bytes, model->packet), (uint64_t)1);
    double wire = bytes + packets * (double)model->header;
    double instructions = packets * model->packet_cost + bytes * model->byte_cost;
    size_t client = piece->request / model->window;

    if (step.part == FLIGHT)
        return piece->time + model->latency * 1e-6;
    struct station *stations = world->stations[step.part];
    switch (step.part) {
    case CLIENT_CPU:
        return serve(&stations[client], piece->time,
                     over(instructions, (double)model->client.mips * 1e6));
    case CLIENT_LINK:
        return serve(&stations[client], piece->time, over(wire, (double)model->client.link));
    case NETWORK:
        return serve(stations, piece->time, over(wire, (double)model->shared_rate));
    case SERVER_LINK:
        return serve(&stations[piece->server], piece->time, over(wire, (double)model->server.link));
    case SERVER_CPU:
        return serve(&stations[piece->server], piece->time,
                     over(instructions, (double)model->server.mips * 1e6));
    default:
        stations += (size_t)piece->server * model->disks + dice_roll(&world->dice) % model->disks;
        double seek = uniform(world, model->seek);
        return serve(stations, piece->time,
                     seek + uniform(world, model->rotation) +
                         over(bytes, (double)model->disk_rate));
    }
}

/* Parity is computed before any of it is sent. */
static void begin_request(struct world *world, uint32_t request, double now)
{
    const struct model *model = world->model;
    double bytes = (double)model->request;
    uint32_t first = (uint32_t)(dice_roll(&world->dice) % world->servers);

    now = serve(world->stations[MANAGER], now,
                (world->writes ? model->write_plan : model->read_plan) * 1e-6 * bytes / 0x1p30);
    if (world->writes && model->parity > 0)
        now = serve(&world->stations[CLIENT_CPU][request / model->window], now,
                    over(bytes * model->parity_cost, (double)model->client.mips * 1e6));
    world->missing[request] = world->width;
    for (uint32_t i = 0; i < world->width; i++)
        push(world, (struct piece){now, request, (first + i) % world->servers});
}

/* Returns the time at which that many more requests have ended. */
static double run_for(struct world *world, uint64_t requests)
{
    for (;;) {
        struct piece piece = pop(world);
        struct step step = routes[world->writes][piece.step++];
        if (step.part != END) {
            piece.time = take_step(world, &piece, step);
            push(world, piece);
        } else if (--world->missing[piece.request] == 0) {
            begin_request(world, piece.request, piece.time);
            if (--requests == 0)
                return piece.time;
        }
    }
}

/* Of all stations of a kind, on average, up to `now`. */
static double busy_time(const struct world *world, enum part part, double now)
{
    double sum = 0;

    for (const struct station *one = world->stations[part];
         one < world->stations[part] + world->counts[part]; one++)
        sum += one->busy - MAX(one->free_at - now, 0.0);
    return sum / (double)world->counts[part];
}

static status world_make(struct world *world, uint32_t requests)
{
    const size_t counts[PART_COUNT] = {1,
                                       world->clients,
                                       world->clients,
                                       1,
                                       world->servers,
                                       world->servers,
                                       (size_t)world->servers * world->model->disks};

    if ((uint64_t)requests * world->width > UNDER_WAY_MAX)
        return fail(OVER_LIMIT, "with %u servers, more than %d pieces would be under way at once",
                    world->servers, UNDER_WAY_MAX);
    for (size_t part = 0; part < PART_COUNT; part++) {
        world->counts[part] = counts[part];
        if (!(world->stations[part] = calloc(counts[part], sizeof(struct station))))
            return fail_memory();
    }
    world->missing = calloc(requests, sizeof *world->missing);
    world->heap = calloc((size_t)requests * world->width, sizeof *world->heap);
    return world->missing && world->heap ? OK : fail_memory();
}

status model_run(const struct model *model, uint32_t servers, bool writes,
                 struct forecast *forecast)
{
    uint32_t data = model->data > 0 ? model->data : servers - model->parity;
    AUTO(world_free)
    struct world world = {model,
                          writes,
                          servers,
                          model->servers_a_client > 0
                              ? (uint32_t)divide_up(servers, model->servers_a_client)
                              : model->clients,
                          data + (writes ? model->parity : 0),
                          (double)model->request / data,
                          model->seed};
    uint32_t under_way = world.clients * model->window;
    uint64_t requests =
        MAX((uint64_t)PIECES_WANTED / world.width, (uint64_t)under_way * ROUNDS_LEAST);
    double before[PART_COUNT];

    TRY(world_make(&world, under_way));
    for (uint32_t request = 0; request < under_way; request++)
        begin_request(&world, request, 0);
    double began = run_for(&world, requests / 5); /* until the queues have settled */
    for (enum part part = 0; part < PART_COUNT; part++)
        before[part] = busy_time(&world, part, began);
    double ended = run_for(&world, requests);
    double rate = over((double)requests * (double)model->request, ended - began);
    if (rate <= 0 || rate > 1e18)
        return fail(INVALID,
                    "nothing in the model takes time: give a link, a disk or a processor a speed");

    *forecast = (struct forecast){(uint64_t)rate, part_names[MANAGER]};
    for (enum part part = 0; part < PART_COUNT; part++) {
        unsigned percent =
            (unsigned)(100 * MAX(busy_time(&world, part, ended) - before[part], 0.0) /
                           (ended - began) +
                       0.5);
        if (percent > forecast->percent)
            *forecast = (struct forecast){forecast->rate, part_names[part], percent};
    }
    return OK;
}
