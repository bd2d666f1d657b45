/* What some traces tell: a lifeline for each request, all on their clients' clocks. */
#pragma once

#include "admin/lab/log.h"
#include "common/format/message.h"

/* Texts by number, escaped for showing. */
struct names {
    json_t *numbers, *texts;
};

struct lifeline {
    uint32_t process, kind, server; /* in the story's tables */
    uint64_t bytes;
    int64_t at[STAGE_COUNT]; /* 0 for a stage that it lacks */
};

/* Of a connection, or of a process's processor time. */
struct sample {
    int64_t time;
    uint32_t process, server;
    bool is_cpu;
    uint64_t value; /* microseconds of round trip, or nanoseconds used so far */
    uint64_t retransmissions;
};

struct story {
    struct names processes, kinds, servers;
    struct lifeline *lifelines; /* by process and number */
    struct sample *samples;
    size_t count, sample_count;
    int64_t *offsets; /* of each server's clock from a client's; the latest estimate */
    int64_t began, ended;
    uint64_t skipped;
};

/* INVALID if no lifeline is left. Free it after a failure too. */
MUST_USE status story_read(struct story *story, char *const *paths, size_t count);
void story_free(struct story *story);

static inline const char *name_of(const struct names *names, uint32_t number)
{
    return json_string_value(json_array_get(names->texts, number));
}

/* How long it took to reach that stage from the one before; -1 if it lacks either. */
int64_t lifeline_step(const struct lifeline *lifeline, enum stage stage);

/* summary.c */

/* Sets "sentence", "cause", "server", "percent" and "stages", as in sheaf-lab(1). */
MUST_USE status story_summarise(const struct story *story, json_t *summary);
/* Of sorted values, by the nearest rank. */
int64_t percentile(const int64_t *values, size_t count, unsigned percent);
void sort_times(int64_t *values, size_t count);

/* export.c */

MUST_USE status story_to_page(const struct story *story, const json_t *summary, struct buffer *out);
MUST_USE status story_to_trace_events(const struct story *story, struct buffer *out);
