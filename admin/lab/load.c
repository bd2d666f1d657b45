/* sheaf-lab load: a viewer that throws away what it gets. */
#include "admin/lab/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/lab/story.h"
#include "admin/login/login.h"
#include "common/config/quantity.h"
#include "libclient/blocks/tiles.h"

enum { MILLION = 1000000, LISTS_MAX = 1000000, REPLAYED_MAX = 20000000, LATENCIES_KEPT = 1 << 20 };
enum pattern { SEQUENTIAL, RANDOM, FLYOVER, REPLAY };

struct recorded {
    int64_t time; /* of its list, in nanoseconds */
    uint64_t number;
    enum sheaf_priority priority;
};

struct load {
    enum pattern pattern;
    unsigned lists_per_second, blocks_per_list, seconds;
    struct recorded *recorded;
    size_t recorded_count;

    struct sheaf_tiles *tiles;
    struct sheaf_blocks *blocks; /* the tiles' own, if there are any */
    struct sheaf_receiver *receiver;
    struct sheaf_request list[SHEAF_LIST_MAX];
    size_t length;
    uint64_t position, dice;

    int64_t asked_at[LISTS_MAX + 1];
    int64_t latencies[LATENCIES_KEPT]; /* past that many, a fair sample */
    uint64_t lists, requests, bytes, bodies, cached, outcomes[SHEAF_UNREADABLE + 1];
    struct error failure;
};

static void load_free(struct load **load)
{
    if (!*load)
        return;
    sheaf_receiver_free((*load)->receiver);
    if ((*load)->tiles)
        sheaf_tiles_close((*load)->tiles);
    else
        sheaf_blocks_close((*load)->blocks);
    free((*load)->recorded);
    free(*load);
}

/* Lists */

static status take_recorded(void *argument, const struct log_line *line)
{
    struct load *load = argument;
    uint64_t priority;
    uint64_t number;

    if (strcmp(line->keyword, "listed") != 0)
        return OK;
    TRY(log_number(line, 0, &priority));
    TRY(log_number(line, 1, &number));
    if (priority < SHEAF_HIGH || priority > SHEAF_LOW)
        return INVALID;
    if (load->recorded_count == REPLAYED_MAX)
        return fail(OVER_LIMIT, "the log has more than %d requests", REPLAYED_MAX);
    TRY(ARRAY_GROW(load->recorded, load->recorded_count));
    load->recorded[load->recorded_count++] =
        (struct recorded){line->time, number, (enum sheaf_priority)priority};
    return OK;
}

/* To and fro, for a distance that only grows. */
static uint32_t bounce(uint64_t distance, uint32_t room, double *speed)
{
    uint64_t phase = room > 0 ? distance % (2 * (uint64_t)room) : 0;

    *speed *= room == 0 ? 0 : phase < room ? 1 : -1;
    return (uint32_t)(phase < room ? phase : 2 * (uint64_t)room - phase);
}

/* A square view that takes about a third of a list, and moves by a tile with each. */
static status fly_on(struct load *load)
{
    const struct sheaf_image *image = sheaf_tiles_image(load->tiles);
    struct sheaf_view view = {{0}, SHEAF_TILE_SIDE, SHEAF_TILE_SIDE / 2.0, 1};
    uint32_t side = 1;

    while (3 * (side + 2) * (side + 2) <= load->blocks_per_list)
        side++;
    view.region.width = MIN(side * SHEAF_TILE_SIDE, image->width);
    view.region.height = MIN(side * SHEAF_TILE_SIDE, image->height);
    view.region.x =
        bounce(load->lists * SHEAF_TILE_SIDE, image->width - view.region.width, &view.speed_x);
    view.region.y = bounce(load->lists * SHEAF_TILE_SIDE / 2, image->height - view.region.height,
                           &view.speed_y);
    return sheaf_tiles_predict(load->tiles, &view, NULL, NULL, load->list, load->blocks_per_list,
                               &load->length);
}

/* Sets the nanoseconds from the start until it is due. There is none left if its length is 0. */
static status make_list(struct load *load, int64_t *due)
{
    load->length = 0;
    *due = (int64_t)load->lists * SECOND * MILLION / load->lists_per_second;
    if (load->pattern == REPLAY) {
        const struct recorded *next = load->recorded + load->position;
        for (; load->position < load->recorded_count && load->length < SHEAF_LIST_MAX &&
               next[load->length].time == next->time;
             load->position++, load->length++) {
            load->list[load->length] = (struct sheaf_request){
                load->blocks, next[load->length].number, next[load->length].priority};
            *due = next->time - load->recorded->time;
        }
    }
    if (load->lists == LISTS_MAX ||
        (load->seconds > 0 && *due >= (int64_t)load->seconds * SECOND * MILLION))
        load->length = 0;
    else if (load->pattern == FLYOVER)
        return fly_on(load);
    else
        for (; load->pattern != REPLAY && load->length < load->blocks_per_list; load->length++) {
            uint64_t number = load->pattern == RANDOM ? dice_roll(&load->dice) : load->position++;
            load->list[load->length] =
                (struct sheaf_request){load->blocks, number % load->blocks->count, SHEAF_HIGH};
        }
    return OK;
}

/* Running */

static void count(struct load *load, const struct sheaf_arrival *arrival)
{
    load->outcomes[arrival->outcome]++;
    load->cached += arrival->outcome == SHEAF_DELIVERED && arrival->cached;
    if (arrival->status != OK)
        error_keep(&load->failure, fail(arrival->status, "%s", arrival->why));
    if (!arrival->bytes)
        return;
    uint64_t place =
        load->bodies < LATENCIES_KEPT ? load->bodies : dice_roll(&load->dice) % load->bodies;
    if (place < LATENCIES_KEPT)
        load->latencies[place] = arrival->time_ns - load->asked_at[arrival->list];
    load->bodies++;
    load->bytes += arrival->length;
}

/* Until then, or for a deadline of -1 until nothing is left. */
static status receive(struct load *load, int64_t deadline)
{
    for (;;) {
        int64_t left =
            deadline < 0 ? -1 : MIN(MAX(deadline - clock_steady(), (int64_t)0), (int64_t)SECOND);
        const struct sheaf_arrival *arrival;
        TRY(sheaf_receive(load->receiver, (int)left, &arrival));
        if (arrival)
            count(load, arrival);
        else if (clock_steady() < deadline)
            TRY(interrupt_sleep(MIN(deadline - clock_steady(), (int64_t)SECOND)));
        else
            return OK;
    }
}

/* The last list gets as long as the one before it, and is then flushed like the rest. */
static status run(struct load *load, int64_t began)
{
    int64_t interval = (int64_t)SECOND * MILLION / load->lists_per_second;
    int64_t latest = 0;

    for (;;) {
        int64_t due;
        TRY(make_list(load, &due));
        if (load->length == 0)
            break;
        interval = due > latest ? due - latest : interval;
        latest = MAX(latest, due);
        TRY(receive(load, began + latest / MILLION));
        load->asked_at[++load->lists] = clock_nanoseconds();
        load->requests += load->length;
        TRY(sheaf_request_list(load->receiver, load->list, load->length));
    }
    TRY(receive(load, began + (latest + interval) / MILLION));
    TRY(sheaf_request_list(load->receiver, load->list, 0));
    return receive(load, -1);
}

static status report(struct load *load, int64_t milliseconds)
{
    size_t kept = MIN(load->bodies, (uint64_t)LATENCIES_KEPT);
    uint64_t rate = load->bytes * SECOND / (uint64_t)MAX(milliseconds, (int64_t)1);
    const uint64_t *outcomes = load->outcomes;
    double share = 100.0 / (double)MAX(load->requests, (uint64_t)1);

    sort_times(load->latencies, kept);
    int64_t p50 = percentile(load->latencies, kept, 50) / 1000;
    int64_t p90 = percentile(load->latencies, kept, 90) / 1000;
    int64_t p99 = percentile(load->latencies, kept, 99) / 1000;
    if (output_style.json)
        return PRINT_FIELDS(
            {"lists", VAL(load->lists)}, {"requests", VAL(load->requests)},
            {"bytes", VAL(load->bytes)}, {"bytes_per_second", VAL(rate)},
            {"delivered", VAL(outcomes[SHEAF_DELIVERED])},
            {"flushed", VAL(outcomes[SHEAF_FLUSHED])}, {"missing", VAL(outcomes[SHEAF_MISSING])},
            {"failed", VAL(outcomes[SHEAF_UNREADABLE])}, {"cached", VAL(load->cached)},
            {"p50_us", VAL(p50)}, {"p90_us", VAL(p90)}, {"p99_us", VAL(p99)});
    print_line("%ju requests in %ju lists, and %s", (uintmax_t)load->requests,
               (uintmax_t)load->lists, rate_text(rate).text);
    print_line(
        "%.1f%% delivered (%.1f%% from a cache), %.1f%% flushed, %.1f%% missing, %.1f%% failed",
        share * (double)outcomes[SHEAF_DELIVERED], share * (double)load->cached,
        share * (double)outcomes[SHEAF_FLUSHED], share * (double)outcomes[SHEAF_MISSING],
        share * (double)outcomes[SHEAF_UNREADABLE]);
    print_line("from list to block: median %.1f ms, 90%% %.1f ms, 99%% %.1f ms", (double)p50 / 1000,
               (double)p90 / 1000, (double)p99 / 1000);
    return OK;
}

static status read_pattern(const struct command *command, struct load *load)
{
    static const char *const names[] = {"sequential", "random", "flyover"};
    const char *name = command->options[OPTION_PATTERN];
    const char *log = command->options[OPTION_REPLAY];
    uint64_t skipped = 0;

    if (!log) {
        while (name && load->pattern < REPLAY && strcmp(name, names[load->pattern]) != 0)
            load->pattern++;
        return load->pattern < REPLAY ? OK
                                      : fail(INVALID, "--pattern is sequential, random or flyover");
    }
    if (name || command_has(command, OPTION_LISTS_PER_SECOND) ||
        command_has(command, OPTION_BLOCKS_PER_LIST))
        return fail(INVALID, "--replay takes its lists and their times from the log");
    load->pattern = REPLAY;
    load->seconds = 0;
    TRY(log_read(log, take_recorded, load, &skipped));
    log_warn_skipped(skipped);
    return load->recorded_count > 0 ? OK : fail(INVALID, "%s has no request list", log);
}

/* For datagrams: what is asked for, from each server. */
static uint64_t offered_rate(const struct load *load)
{
    uint64_t size = load->blocks->stream.page->objects->entry.size / load->blocks->count + 1;
    int64_t span = load->pattern == REPLAY
                       ? load->recorded[load->recorded_count - 1].time - load->recorded->time
                       : 0;

    return size * (load->pattern == REPLAY
                       ? load->recorded_count * SECOND /
                                 (uint64_t)MAX(span / MILLION, (int64_t)SECOND / 5) +
                             1
                       : (uint64_t)load->blocks_per_list * load->lists_per_second);
}

status verb_load(struct command *command)
{
    AUTO(load_free) struct load *load = calloc(1, sizeof *load);
    const char *name = command->operands[0];

    if (!load)
        return fail_memory();
    load->lists_per_second = 5;
    load->blocks_per_list = 64;
    load->seconds = 10;
    TRY(read_pattern(command, load));
    TRY(command_number(command, OPTION_LISTS_PER_SECOND, 1, 1000, &load->lists_per_second));
    TRY(command_number(command, OPTION_BLOCKS_PER_LIST, 1, SHEAF_LIST_MAX, &load->blocks_per_list));
    TRY(command_number(command, OPTION_SECONDS, 1, 86400, &load->seconds));
    TRY(command_connect(command));
    TRY(load->pattern == FLYOVER ? sheaf_tiles_open(command->session, name, &load->tiles)
                                 : sheaf_blocks_open(command->session, name, &load->blocks));
    load->blocks = load->tiles ? load->tiles->blocks : load->blocks;
    if (load->blocks->count == 0)
        return fail(INVALID, "%s has no blocks", name);
    TRY(sheaf_receiver_new(command->session,
                           command_has(command, OPTION_DATAGRAM) ? offered_rate(load) : 0,
                           &load->receiver));

    int64_t began = clock_steady();
    TRY(run(load, began));
    TRY(report(load, clock_steady() - began));
    return error_raise(&load->failure);
}
