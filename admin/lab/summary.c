/* Where the time goes: percentiles for each stage, and whose fault most of the waiting is. */
#include "admin/lab/story.h"

#include "common/base/text.h"

enum cause { NOBODY, DISK, LINK, QUEUE, CLIENT, CONSUMER, MANAGER, CAUSE_COUNT };

static const struct {
    const char *name, *of_one, *of_all;
} causes[CAUSE_COUNT] = {
    [DISK] = {"disk", "its disk", "their disks"},
    [LINK] = {"link", "its link", "their links"},
    [QUEUE] = {"queue", "its queue, for a busy disk or an agreed rate",
               "their queues, for busy disks or agreed rates"},
    [CLIENT] = {"client", "its encrypting and decrypting"},
    [CONSUMER] = {"consumer", "its consumer, which takes the data"},
    [MANAGER] = {"manager", "its answers"},
};

/* Of the step that ends at a stage. One that only waits for earlier blocks is nobody's fault. */
static enum cause cause_of(const char *kind, bool at_manager, enum stage stage)
{
    static const enum cause usual[STAGES_SHOWN] = {
        [STAGE_ASKED] = CLIENT,     [STAGE_ARRIVED] = LINK,     [STAGE_ADMITTED] = LINK,
        [STAGE_DISK_BEGAN] = QUEUE, [STAGE_DISK_ENDED] = DISK,  [STAGE_SYNC_BEGAN] = QUEUE,
        [STAGE_SYNC_ENDED] = DISK,  [STAGE_SEND_BEGAN] = LINK,  [STAGE_SEND_ENDED] = LINK,
        [STAGE_RECEIVED] = LINK,    [STAGE_DECRYPTED] = CLIENT, [STAGE_TAKEN] = CONSUMER,
    };

    if (at_manager)
        return MANAGER;
    /* A server takes in a body only when the one before is written. */
    return stage == STAGE_ARRIVED && strcmp(kind, "read") != 0 ? NOBODY : usual[stage];
}

static status blame(const struct story *story, json_t *summary)
{
    size_t servers = json_array_size(story->servers.texts);
    AUTO(free_pointer) double(*waits)[CAUSE_COUNT] = calloc(servers, sizeof *waits);
    double totals[CAUSE_COUNT] = {0};
    double all = 1;
    enum cause worst = DISK;
    uint32_t culprit = 0;
    char sentence[4 * TRACE_LINE_MAX + 100];

    if (!waits)
        return fail_memory();
    for (const struct lifeline *one = story->lifelines; one < story->lifelines + story->count;
         one++) {
        const char *kind = name_of(&story->kinds, one->kind);
        for (enum stage stage = 0; stage < STAGES_SHOWN; stage++) {
            enum cause cause =
                cause_of(kind, strchr(kind, '.') != NULL || strcmp(kind, "ping") == 0, stage);
            double wait = cause == NOBODY ? 0 : (double)MAX(lifeline_step(one, stage), (int64_t)0);
            waits[one->server][cause] += wait;
            totals[cause] += wait;
            all += wait;
        }
    }
    for (enum cause cause = DISK; cause < CAUSE_COUNT; cause++)
        worst = totals[cause] > totals[worst] ? cause : worst;
    for (uint32_t server = 0; server < servers; server++)
        culprit = waits[server][worst] > waits[culprit][worst] ? server : culprit;

    double next = 0;
    for (uint32_t server = 0; server < servers; server++)
        next = server == culprit ? next : MAX(next, waits[server][worst]);

    bool of_servers = causes[worst].of_all != NULL;
    bool of_one = of_servers && waits[culprit][worst] > 2 * next;
    const char *server = of_one ? name_of(&story->servers, culprit) : "";
    unsigned percent =
        (unsigned)(100 * (of_one ? waits[culprit][worst] : totals[worst]) / all + 0.5);
    TRY(text_format(sentence, sizeof sentence, "%s: %u%% of the wait is %s",
                    of_one             ? server
                    : of_servers       ? "the disk servers"
                    : worst == MANAGER ? "the manager"
                                       : "the client",
                    percent, of_servers && !of_one ? causes[worst].of_all : causes[worst].of_one));
    return MESSAGE_PUT(summary, {"sentence", VAL(sentence)}, {"cause", VAL(causes[worst].name)},
                       {"server", VAL(server)}, {"percent", VAL(percent)});
}

static int by_time(const void *first, const void *second)
{
    const int64_t *a = first;
    const int64_t *b = second;
    return (*a > *b) - (*a < *b);
}

void sort_times(int64_t *values, size_t count)
{
    if (count > 0)
        qsort(values, count, sizeof *values, by_time);
}

int64_t percentile(const int64_t *values, size_t count, unsigned percent)
{
    return count > 0 ? values[(count * percent + 99) / 100 - 1] : 0;
}

status story_summarise(const struct story *story, json_t *summary)
{
    AUTO(free_pointer) int64_t *steps = calloc(story->count, sizeof *steps);
    json_t *stages = message_array(summary, "stages");
    json_t *clocks = message_array(summary, "clocks");

    if (!steps)
        return fail_memory();
    for (enum stage stage = 0; stage < STAGES_SHOWN; stage++) {
        size_t count = 0;
        for (size_t i = 0; i < story->count; i++) {
            steps[count] = lifeline_step(&story->lifelines[i], stage);
            count += steps[count] >= 0;
        }
        sort_times(steps, count);
        if (count > 0)
            TRY(MESSAGE_APPEND(stages, {"stage", VAL(stage_names[stage])}, {"count", VAL(count)},
                               {"p50_us", VAL(percentile(steps, count, 50) / 1000)},
                               {"p90_us", VAL(percentile(steps, count, 90) / 1000)},
                               {"p99_us", VAL(percentile(steps, count, 99) / 1000)},
                               {"max_us", VAL(percentile(steps, count, 100) / 1000)}));
    }
    for (uint32_t i = 0; i < json_array_size(story->servers.texts); i++) {
        if (story->offsets[i] != 0)
            TRY(MESSAGE_APPEND(clocks, {"server", VAL(name_of(&story->servers, i))},
                               {"offset_us", VAL(story->offsets[i] / 1000)}));
    }
    TRY(MESSAGE_PUT(summary, {"requests", VAL(story->count)},
                    {"skipped_lines", VAL(story->skipped)}));
    return blame(story, summary);
}
