/* What sheaf-lab reads: traces, which it sums up and exports, and models. */
#include "admin/lab/model.h"
#include "admin/lab/story.h"
#include "common/system/file.h"
#include "tests/fuzz/inputs.h"

enum { TRACE, MODEL };

static size_t count_of_tags(const struct buffer *page)
{
    size_t count = 0;

    for (size_t i = 0; i < page->length; i++)
        count += page->data[i] == '<';
    return count;
}

/* Nothing in a trace adds an element to the page, or spoils the JSON. */
static status try_trace(struct span input)
{
    static char path[] = "trace";
    static size_t tags;
    AUTO(story_free) struct story story = {0};
    AUTO(buffer_free) struct buffer page = {0};
    AUTO(buffer_free) struct buffer events = {0};
    json_auto_t *summary = json_object();

    fuzz_write(path, input);
    TRY(story_read(&story, (char *[]){path}, 1));
    fuzz_require(story.began <= story.ended);
    fuzz_ok(story_summarise(&story, summary));
    fuzz_require(json_integer_value(json_object_get(summary, "percent")) <= 100);
    fuzz_ok(story_to_page(&story, summary, &page));
    tags = tags > 0 ? tags : count_of_tags(&page);
    fuzz_require(count_of_tags(&page) == tags);
    fuzz_ok(story_to_trace_events(&story, &events));
    json_auto_t *json = json_loadb((const char *)events.data, events.length, 0, NULL);
    fuzz_require(json);
    return OK;
}

static void take_trace(struct span input)
{
    status result = try_trace(input);
    fuzz_require(result == OK || result == INVALID || result == OVER_LIMIT);
}

/* Even the least simulation takes a million steps, so only one model in 256 is run. */
static void take_model(struct span input)
{
    AUTO(model_free) struct model model = {0};
    struct digest dice = digest_of("which to run", input);
    struct forecast forecast;

    fuzz_write("model", input);
    if (model_load("model", &model) != OK)
        return;
    uint32_t servers = model.server_counts[0];
    fuzz_require(servers >= model.data + model.parity && servers <= MODEL_SERVERS_MAX);
    if (dice.bytes[0] == 0 &&
        (uint64_t)servers * MAX(model.clients, servers) * model.window <= 4096 &&
        model_run(&model, servers, dice.bytes[1] % 2, &forecast) == OK)
        fuzz_require(forecast.busiest && forecast.percent <= 100);
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[TRACE] = take_trace, [MODEL] = take_model};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

/* A process has only one trace, so this is done once. */
static void seed_trace(void)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    int64_t now = (int64_t)1900000000 * 1000000000;

    fuzz_require(setenv("SHEAF_TRACE", "seed", 1) == 0);
    fuzz_ok(trace_start());
    trace_line("asked", "client", now, "1; read; d1; 4096;");
    for (enum stage stage = STAGE_SENT; stage < STAGE_COUNT; stage++)
        trace_stage_at(1, stage, "host", now + (int64_t)stage * 5000);
    trace_line("asked", "client", now, "2; read.begin; <manager>; 0;");
    trace_stage_at(2, STAGE_RECEIVED, "client", now + 9000);
    trace_line("tcp", "client", now, "d1; 200; 1; 0;");
    trace_line("cpu", "client", now, "5000;");
    trace_flush();
    fuzz_ok(file_load("seed", MIB, &bytes));
    fuzz_ok(try_trace(buffer_span(&bytes)));
    seed_for(TRACE, buffer_span(&bytes));
}

static void prepare(void)
{
    seed_trace();
    seed_from_source(MODEL, "admin/lab/models/shaped.json");
    seed_from_source(MODEL, "admin/lab/models/swift.json");
    seed_from_source(MODEL, "admin/lab/models/thousand.json");
}

FUZZ_TARGET(lab, prepare, run)
