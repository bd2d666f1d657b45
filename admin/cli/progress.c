/* Measuring a transfer and drawing its bar. */
#include "admin/cli/progress.h"

#include "admin/cli/output.h"
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    SAMPLE_EVERY = 200,
    RATE_MEMORY = 3 * SECOND, /* long enough for a steady figure, short enough to show a stall */
    WIDTH_MAX = 100,
    FIGURES_WIDTH = 60,
};

struct clock_text {
    char text[24];
};

static struct clock_text clock_text(double seconds)
{
    struct clock_text result = {"--:--"};
    if (!(seconds < 1000 * 3600))
        return result;
    unsigned whole = (unsigned)(seconds + 0.5), hours = whole / 3600;
    if (hours > 0)
        snprintf(result.text, sizeof result.text, "%u:%02u:%02u", hours, whole / 60 % 60,
                 whole % 60);
    else
        snprintf(result.text, sizeof result.text, "%u:%02u", whole / 60, whole % 60);
    return result;
}

void progress_format(const struct progress *progress, char *out, size_t size)
{
    uint64_t done = progress->done, total = progress->total, rate = (uint64_t)progress->rate;
    if (total == 0 || done > total) {
        snprintf(out, size, "%s  %s/s", size_text(done).text, size_text(rate).text);
        return;
    }

    char bar[WIDTH_MAX] = "";
    double share = (double)done / (double)total;
    if (size > FIGURES_WIDTH + 4) {
        size_t width = MIN(size, sizeof bar) - FIGURES_WIDTH;
        memset(bar, '-', width);
        memset(bar, '#', (size_t)(share * (double)width));
        bar[width] = ' ';
    }
    double left = rate > 0 ? (double)(total - done) / (double)rate : 1e9;
    snprintf(out, size, "%s%3d%%  %s of %s  %s/s  %s left", bar, (int)(100 * share),
             size_text(done).text, size_text(total).text, size_text(rate).text,
             clock_text(left).text);
}

struct progress progress_start(bool wanted)
{
    const char *terminal = getenv("TERM");
    bool able = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
    int64_t now = clock_steady();
    return (struct progress){
        .shown = wanted && able && !output_style.quiet, .started = now, .sampled = now};
}

static void draw(const struct progress *progress)
{
    char line[WIDTH_MAX];
    struct winsize window = {0};

    /* A job in the background must not write over the prompt. */
    pid_t foreground = tcgetpgrp(STDERR_FILENO);
    if (foreground >= 0 && foreground != getpgrp())
        return;
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_col == 0)
        window.ws_col = 80;
    progress_format(progress, line, MIN(sizeof line, window.ws_col));
    status_line(line);
}

void progress_update(struct progress *progress, uint64_t done)
{
    progress->done = done;
    if (!progress->shown || done < progress->done_at_sample)
        return;
    int64_t now = clock_steady(), span = now - progress->sampled;
    if (span < SAMPLE_EVERY)
        return;

    double rate = (double)(done - progress->done_at_sample) * SECOND / (double)span;
    double weight = (double)span / (double)MIN(now - progress->started, span + RATE_MEMORY);
    progress->rate += weight * (rate - progress->rate);
    progress->sampled = now;
    progress->done_at_sample = done;
    draw(progress);
}

void progress_finish(const struct progress *progress, const char *verb, uint64_t files)
{
    if (!progress->shown)
        return;
    double seconds = (double)(clock_steady() - progress->started + 1) / SECOND;
    remark("%s %" PRIu64 " file%s, %s in %.1f s (%s/s)", verb, files, plural(files),
           size_text(progress->done).text, seconds,
           size_text((uint64_t)((double)progress->done / seconds)).text);
}
