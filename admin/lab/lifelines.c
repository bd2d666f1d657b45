/* sheaf-lab lifelines. */
#include "admin/lab/verbs.h"

#include "admin/cli/output.h"
#include "admin/lab/story.h"
#include "admin/tree/draft.h"
#include "common/system/file.h"

static status export(const struct story *story, const json_t *summary, const char *path)
{
    AUTO(buffer_free) struct buffer out = {0};
    const char *suffix = strrchr(path, '.');

    TRY(suffix && strcasecmp(suffix, ".json") == 0 ? story_to_trace_events(story, &out)
                                                   : story_to_page(story, summary, &out));
    return file_save(path, buffer_span(&out), attributes_of_pipe().mode, FILE_REPLACE);
}

static double milliseconds_of(const json_t *stage, const char *field)
{
    return json_number_value(json_object_get(stage, field)) / 1000;
}

status verb_lifelines(struct command *command)
{
    AUTO(story_free) struct story story = {0};
    json_auto_t *summary = json_object();

    if (command_has(command, OPTION_OUTPUT))
        TRY(command_check_output(command));
    TRY(story_read(&story, command->operands, command->operand_count));
    log_warn_skipped(story.skipped);
    TRY(story_summarise(&story, summary));
    if (command_has(command, OPTION_OUTPUT))
        TRY(export(&story, summary, command->options[OPTION_OUTPUT]));
    if (output_style.json)
        return print_json(summary);

    const json_t *stages = json_object_get(summary, "stages");
    print_line("%s", json_string_value(json_object_get(summary, "sentence")));
    print_line("%-14s %9s %10s %10s %10s %10s", "ms to reach", "requests", "median", "90%", "99%",
               "longest");
    for (size_t i = 0; i < json_array_size(stages); i++) {
        const json_t *stage = json_array_get(stages, i);
        print_line("%-14s %9lld %10.3f %10.3f %10.3f %10.3f",
                   json_string_value(json_object_get(stage, "stage")),
                   json_integer_value(json_object_get(stage, "count")),
                   milliseconds_of(stage, "p50_us"), milliseconds_of(stage, "p90_us"),
                   milliseconds_of(stage, "p99_us"), milliseconds_of(stage, "max_us"));
    }
    return OK;
}
