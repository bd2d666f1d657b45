/* sheaf-lab plan: a model's forecasts, as a table with bars and as a plot. */
#include "admin/lab/verbs.h"

#include "admin/cli/output.h"
#include "admin/lab/model.h"
#include "admin/tree/draft.h"
#include "common/system/file.h"

enum { BAR = 24, LEFT = 80, TOP = 40, WIDTH = 480, HEIGHT = 240, GRID = 4 };

struct results {
    const struct model *model;
    struct forecast (*runs)[2]; /* reading, and writing */
    double most;                /* MB/s */
};

static const char *const verbs[] = {"read", "write"};

static double megabytes(const struct forecast *forecast)
{
    return (double)forecast->rate / 1e6;
}

static status print_results(const struct results *results)
{
    if (!output_style.json)
        print_line("%-6s %7s %10s %*s  %s", "", "servers", "MB/s", BAR, "", "busiest");
    for (size_t i = 0; i < 2 * results->model->run_count; i++) {
        size_t writes = i / results->model->run_count;
        size_t run = i % results->model->run_count;
        const struct forecast *one = &results->runs[run][writes];
        uint32_t servers = results->model->server_counts[run];
        if (output_style.json)
            TRY(PRINT_FIELDS({"operation", VAL(verbs[writes])}, {"servers", VAL(servers)},
                             {"bytes_per_second", VAL(one->rate)}, {"busiest", VAL(one->busiest)},
                             {"percent", VAL(one->percent)}));
        else
            print_line("%-6s %7u %10.1f %-*.*s  %s, %u%%", verbs[writes], servers, megabytes(one),
                       BAR, (int)(BAR * megabytes(one) / results->most + 0.5),
                       "########################", one->busiest, one->percent);
    }
    return OK;
}

static void plot_line(const struct results *results, size_t writes, double top, struct buffer *out)
{
    const char *colour = writes ? "#d55e00" : "#0072b2";
    const struct model *model = results->model;
    uint32_t most = 1;

    for (size_t i = 0; i < model->run_count; i++)
        most = MAX(most, model->server_counts[i]);
    buffer_print(out, "<text x='%d' y='20' fill='%s'>%s</text>\n",
                 LEFT + WIDTH - 90 + 50 * (int)writes, colour, verbs[writes]);
    for (size_t i = 0, x = 0, y = 0, labelled = 0; i < model->run_count; i++) {
        size_t from[] = {x, y};
        x = LEFT + (size_t)WIDTH * model->server_counts[i] / most;
        y = TOP + HEIGHT - (size_t)(HEIGHT * megabytes(&results->runs[i][writes]) / top);
        buffer_print(out, "<circle cx='%zu' cy='%zu' r='3' fill='%s'/>\n", x, y, colour);
        if (i > 0)
            buffer_print(out, "<path d='M%zu %zuL%zu %zu' stroke='%s' stroke-width='2'/>\n",
                         from[0], from[1], x, y, colour);
        if (writes || (x >= labelled && x < labelled + 30))
            continue;
        labelled = x;
        buffer_print(out, "<text x='%zu' y='%d' text-anchor='middle'>%u</text>\n", x,
                     TOP + HEIGHT + 18, model->server_counts[i]);
    }
}

static status plot(const struct results *results, const char *path)
{
    AUTO(buffer_free) struct buffer out = {0};
    double step = 0.001;

    for (unsigned i = 0; step * GRID < results->most; i++)
        step *= i % 3 == 1 ? 2.5 : 2;
    buffer_print(&out,
                 "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
                 "font-family='sans-serif' font-size='13'>\n"
                 "<rect width='100%%' height='100%%' fill='white'/>\n",
                 LEFT + WIDTH + 30, TOP + HEIGHT + 45);
    buffer_print(&out,
                 "<text x='%d' y='20'>Forecast, in MB/s</text>\n<text x='%d' y='%d' "
                 "text-anchor='middle'>servers</text>\n",
                 LEFT, LEFT + WIDTH / 2, TOP + HEIGHT + 38);
    for (int i = 0, y = TOP + HEIGHT; i <= GRID; i++, y -= HEIGHT / GRID)
        buffer_print(&out,
                     "<path d='M%d %dh%d' stroke='#ddd'/><text x='%d' y='%d' "
                     "text-anchor='end'>%.10g</text>\n",
                     LEFT, y, WIDTH, LEFT - 8, y + 4, i * step);
    plot_line(results, false, step * GRID, &out);
    plot_line(results, true, step * GRID, &out);
    buffer_print(&out, "</svg>\n");
    TRY(buffer_status(&out));
    return file_save(path, buffer_span(&out), attributes_of_pipe().mode, FILE_REPLACE);
}

status verb_plan(struct command *command)
{
    AUTO(model_free) struct model model = {0};

    if (command_has(command, OPTION_OUTPUT))
        TRY(command_check_output(command));
    TRY(model_load(command->operands[0], &model));
    AUTO(free_pointer) struct forecast(*runs)[2] = calloc(model.run_count, sizeof *runs);
    struct results results = {&model, runs, 1e-6};
    if (!runs)
        return fail_memory();
    for (size_t i = 0; i < 2 * model.run_count; i++) {
        TRY(model_run(&model, model.server_counts[i / 2], i % 2, &runs[i / 2][i % 2]));
        results.most = MAX(results.most, megabytes(&runs[i / 2][i % 2]));
    }
    TRY(print_results(&results));
    return command_has(command, OPTION_OUTPUT) ? plot(&results, command->options[OPTION_OUTPUT])
                                               : OK;
}
