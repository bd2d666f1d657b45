/* A story as a page of its own, or as the trace events that Perfetto opens. */
#include "admin/lab/story.h"

#include "admin/lab/verbs.h"

__asm__(".pushsection .rodata\n"
        "lifelines_page: .incbin \"admin/lab/page.html\"\n"
        ".byte 0\n"
        ".popsection\n");
extern const char lifelines_page[];

#define PLACE_OF_THE_STORY "@STORY@"

/* With no '<' left in it, nothing in a name can end the element that it stands in. */
static int put_inert(const char *text, size_t length, void *out)
{
    for (size_t i = 0; i < length; i++)
        buffer_put(out, text[i] == '<' ? span_of_text("\\u003c")
                                       : (struct span){(const uint8_t *)text + i, 1});
    return 0;
}

static status put_json(struct buffer *out, const char *before, const json_t *value)
{
    buffer_put(out, span_of_text(before));
    return json_dump_callback(value, put_inert, out,
                              JSON_COMPACT | JSON_ENSURE_ASCII | JSON_ENCODE_ANY) == 0
               ? buffer_status(out)
               : fail_memory();
}

static intmax_t microseconds(const struct story *story, int64_t time)
{
    return time > 0 ? MAX(time - story->began, (int64_t)0) / 1000 : -1;
}

static void put_lifelines(const struct story *story, struct buffer *out)
{
    buffer_print(out, ",\"lifelines\":[");
    for (const struct lifeline *one = story->lifelines; one < story->lifelines + story->count;
         one++) {
        buffer_print(out, "%s[%u,%u,%ju,%jd,%jd", one > story->lifelines ? ",\n" : "", one->kind,
                     one->server, (uintmax_t)one->bytes,
                     microseconds(story, one->at[STAGE_FLUSHED]),
                     microseconds(story, one->at[STAGE_FAILED]));
        for (size_t stage = 0; stage < STAGES_SHOWN; stage++)
            buffer_print(out, ",%jd", microseconds(story, one->at[stage]));
        buffer_put_u8(out, ']');
    }
    buffer_print(out, "],\"samples\":[");
    for (const struct sample *one = story->samples; one < story->samples + story->sample_count;
         one++)
        buffer_print(out, "%s[%jd,%u,%d,%ju,%ju]", one > story->samples ? ",\n" : "",
                     microseconds(story, one->time), one->process,
                     one->is_cpu ? -1 : (int)one->server, (uintmax_t)one->value,
                     (uintmax_t)one->retransmissions);
    buffer_put_u8(out, ']');
}

status story_to_page(const struct story *story, const json_t *summary, struct buffer *out)
{
    const char *place = strstr(lifelines_page, PLACE_OF_THE_STORY);

    buffer_put(out,
               (struct span){(const uint8_t *)lifelines_page, (size_t)(place - lifelines_page)});
    TRY(put_json(out, "{\"summary\":", summary));
    TRY(put_json(out, ",\"kinds\":", story->kinds.texts));
    TRY(put_json(out, ",\"servers\":", story->servers.texts));
    buffer_print(out, ",\"length\":%jd,\"stages\":[", microseconds(story, story->ended));
    for (size_t stage = 0; stage < STAGES_SHOWN; stage++)
        buffer_print(out, "%s\"%s\"", stage > 0 ? "," : "", stage_names[stage]);
    buffer_put_u8(out, ']');
    put_lifelines(story, out);
    buffer_put_u8(out, '}');
    buffer_put(out, span_of_text(place + strlen(PLACE_OF_THE_STORY)));
    return buffer_status(out);
}

/* A server is a process there, and each step of a request an asynchronous slice. */
static void put_slice(const struct story *story, const struct lifeline *one, const char *name,
                      int64_t from, int64_t to, struct buffer *out)
{
    for (int end = 0; end < 2; end++)
        buffer_print(out,
                     ",\n{\"ph\":\"%c\",\"cat\":\"request\",\"name\":\"%s\",\"id\":%td,\"pid\":%u,"
                     "\"tid\":0,\"ts\":%jd}",
                     end ? 'e' : 'b', name, one - story->lifelines, one->server + 1,
                     microseconds(story, end ? to : from));
}

status story_to_trace_events(const struct story *story, struct buffer *out)
{
    buffer_print(out, "{\"traceEvents\":[");
    for (uint32_t i = 0; i < json_array_size(story->servers.texts); i++) {
        buffer_print(out, "%s{\"ph\":\"M\",\"name\":\"process_name\",\"pid\":%u",
                     i > 0 ? ",\n" : "", i + 1);
        TRY(put_json(out, ",\"args\":{\"name\":", json_array_get(story->servers.texts, i)));
        buffer_print(out, "}}");
    }
    for (const struct lifeline *one = story->lifelines; one < story->lifelines + story->count;
         one++) {
        for (enum stage stage = 0; stage < STAGES_SHOWN; stage++) {
            int64_t step = lifeline_step(one, stage);
            if (step > 0)
                put_slice(story, one, stage_names[stage], one->at[stage] - step, one->at[stage],
                          out);
        }
    }
    for (const struct sample *one = story->samples; one < story->samples + story->sample_count;
         one++) {
        if (!one->is_cpu)
            buffer_print(out,
                         ",\n{\"ph\":\"C\",\"name\":\"tcp\",\"pid\":%u,\"ts\":%jd,"
                         "\"args\":{\"round_trip_us\":%ju,\"retransmissions\":%ju}}",
                         one->server + 1, microseconds(story, one->time), (uintmax_t)one->value,
                         (uintmax_t)one->retransmissions);
    }
    buffer_print(out, "]}\n");
    return buffer_status(out);
}
