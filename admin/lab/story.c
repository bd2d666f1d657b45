/* Gathering lines into lifelines, and taking the servers' clocks out of them. */
#include "admin/lab/story.h"

#include "common/base/text.h"

enum { NAMES_MAX = 4096, EVENTS_MAX = 20000000 };

struct event {
    uint64_t number, bytes;
    int64_t time;
    uint16_t process, kind, server, stage;
};

struct reading {
    struct story *story;
    struct event *events;
    size_t count;
};

static status name_number(struct names *names, const char *text, uint32_t *number)
{
    char shown[4 * TRACE_LINE_MAX];
    const json_t *known = json_object_get(names->numbers, text_escape(shown, sizeof shown, text));

    *number = (uint32_t)(known ? (size_t)json_integer_value(known) : json_array_size(names->texts));
    if (known)
        return OK;
    if (*number == NAMES_MAX)
        return fail(OVER_LIMIT, "the logs name more than %d processes or servers", NAMES_MAX);
    return json_object_set_new(names->numbers, shown, json_integer(*number)) == 0 &&
                   json_array_append_new(names->texts, json_string(shown)) == 0
               ? OK
               : fail_memory();
}

static status take_sample(struct story *story, const struct log_line *line, bool is_cpu)
{
    struct sample sample = {line->time, .is_cpu = is_cpu};
    uint64_t theirs = 0;

    TRY(log_number(line, is_cpu ? 0 : 1, &sample.value));
    if (!is_cpu) {
        TRY(log_number(line, 2, &sample.retransmissions));
        TRY(log_number(line, 3, &theirs));
        TRY(name_number(&story->servers, line->data[0], &sample.server));
    }
    sample.retransmissions += theirs;
    TRY(name_number(&story->processes, line->process, &sample.process));
    TRY(ARRAY_GROW(story->samples, story->sample_count));
    story->samples[story->sample_count++] = sample;
    return OK;
}

static status take_line(void *argument, const struct log_line *line)
{
    struct reading *reading = argument;
    struct story *story = reading->story;
    struct event event = {.time = line->time};
    uint32_t process;
    uint32_t kind = 0;
    uint32_t server = 0;

    if (reading->count + story->sample_count >= EVENTS_MAX)
        return fail(OVER_LIMIT, "the logs have more than %d events", EVENTS_MAX);
    if (strcmp(line->keyword, "cpu") == 0 || strcmp(line->keyword, "tcp") == 0)
        return take_sample(story, line, *line->keyword == 'c');
    while (event.stage < STAGE_COUNT && strcmp(line->keyword, stage_names[event.stage]) != 0)
        event.stage++;
    if (event.stage == STAGE_COUNT)
        return strcmp(line->keyword, "listed") == 0 ? OK : INVALID;
    TRY(log_number(line, 0, &event.number));
    if (event.stage == STAGE_ASKED) {
        TRY(log_number(line, 3, &event.bytes));
        TRY(name_number(&story->kinds, line->data[1], &kind));
        TRY(name_number(&story->servers, line->data[2], &server));
    }
    TRY(name_number(&story->processes, line->process, &process));
    event.process = (uint16_t)process;
    event.kind = (uint16_t)kind;
    event.server = (uint16_t)server;
    TRY(ARRAY_GROW(reading->events, reading->count));
    reading->events[reading->count++] = event;
    return OK;
}

static int by_lifeline(const void *first, const void *second)
{
    const struct event *a = first;
    const struct event *b = second;

    return a->process != b->process ? a->process - b->process
                                    : (a->number > b->number) - (a->number < b->number);
}

static status gather(struct story *story, const struct event *event, const struct event *end)
{
    while (event < end) {
        const struct event *first = event;
        struct lifeline lifeline = {event->process};
        for (; event < end && by_lifeline(first, event) == 0; event++) {
            lifeline.at[event->stage] = MAX(lifeline.at[event->stage], event->time);
            if (event->stage != STAGE_ASKED)
                continue;
            lifeline.kind = event->kind;
            lifeline.server = event->server;
            lifeline.bytes = event->bytes;
        }
        if (lifeline.at[STAGE_ASKED] == 0) {
            story->skipped += (uint64_t)(event - first);
            continue;
        }
        TRY(ARRAY_GROW(story->lifelines, story->count));
        story->lifelines[story->count++] = lifeline;
    }
    return OK;
}

/* A request cannot arrive before it is sent, nor its reply: the offset lies between those bounds.
 */
struct bounds {
    int64_t least, most;
};

static void narrow(struct bounds *bounds, const int64_t *at)
{
    if (at[STAGE_SENT] && at[STAGE_ARRIVED])
        bounds->most = MIN(bounds->most, at[STAGE_ARRIVED] - at[STAGE_SENT]);
    if (at[STAGE_SEND_BEGAN] && at[STAGE_ANSWERED])
        bounds->least = MAX(bounds->least, at[STAGE_SEND_BEGAN] - at[STAGE_ANSWERED]);
    if (at[STAGE_SEND_BEGAN] && at[STAGE_RECEIVED])
        bounds->least = MAX(bounds->least, at[STAGE_SEND_BEGAN] - at[STAGE_RECEIVED]);
}

/* For one process's lifelines. */
static void set_clocks(struct story *story, struct lifeline *first, const struct lifeline *end)
{
    static struct bounds bounds[NAMES_MAX];

    for (size_t i = 0; i < json_array_size(story->servers.texts); i++)
        bounds[i] = (struct bounds){INT64_MIN, INT64_MAX};
    for (const struct lifeline *lifeline = first; lifeline < end; lifeline++)
        narrow(&bounds[lifeline->server], lifeline->at);
    for (struct lifeline *lifeline = first; lifeline < end; lifeline++) {
        struct bounds found = bounds[lifeline->server];
        bool known = found.least > INT64_MIN && found.most < INT64_MAX;
        int64_t offset = story->offsets[lifeline->server] =
            known ? found.least / 2 + found.most / 2 : 0;
        for (size_t stage = STAGE_ARRIVED; stage <= STAGE_SEND_ENDED; stage++)
            lifeline->at[stage] = known && lifeline->at[stage] > 0
                                      ? MAX(lifeline->at[stage] - offset, lifeline->at[STAGE_ASKED])
                                      : 0;
        for (size_t stage = 0; stage < STAGE_COUNT; stage++) {
            story->ended = MAX(story->ended, lifeline->at[stage]);
            story->began =
                lifeline->at[stage] > 0 ? MIN(story->began, lifeline->at[stage]) : story->began;
        }
    }
}

static void reading_free(struct reading *reading)
{
    free(reading->events);
}

status story_read(struct story *story, char *const *paths, size_t count)
{
    AUTO(reading_free) struct reading reading = {story};

    *story = (struct story){{json_object(), json_array()},
                            {json_object(), json_array()},
                            {json_object(), json_array()},
                            .began = INT64_MAX};
    story->offsets = calloc(NAMES_MAX, sizeof *story->offsets);
    if (!story->offsets)
        return fail_memory();
    for (size_t i = 0; i < count; i++)
        TRY(log_read(paths[i], take_line, &reading, &story->skipped));
    if (reading.count > 0) {
        qsort(reading.events, reading.count, sizeof *reading.events, by_lifeline);
        TRY(gather(story, reading.events, reading.events + reading.count));
    }
    if (story->count == 0)
        return fail(INVALID,
                    "no request is in %s (%ju lines skipped): a log is UTF-8 text, as "
                    "SHEAF_TRACE=FILE writes it",
                    count == 1 ? paths[0] : "those logs", (uintmax_t)story->skipped);
    for (size_t first = 0, end = 0; first < story->count; first = end) {
        while (end < story->count &&
               story->lifelines[end].process == story->lifelines[first].process)
            end++;
        set_clocks(story, story->lifelines + first, story->lifelines + end);
    }
    return OK;
}

void story_free(struct story *story)
{
    struct names *tables[] = {&story->processes, &story->kinds, &story->servers};

    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        json_decref(tables[i]->numbers);
        json_decref(tables[i]->texts);
    }
    free(story->lifelines);
    free(story->samples);
    free(story->offsets);
}

int64_t lifeline_step(const struct lifeline *lifeline, enum stage stage)
{
    int64_t before = 0;

    for (size_t i = 0; i < stage; i++)
        before = MAX(before, lifeline->at[i]);
    return before > 0 && lifeline->at[stage] > 0 ? MAX(lifeline->at[stage] - before, (int64_t)0)
                                                 : -1;
}
