/* A progress bar with rate and time left, on a terminal only. */
#pragma once

#include "common/base/base.h"

struct progress {
    bool shown;
    uint64_t total; /* 0 if unknown; may be set at any time */
    uint64_t done;
    int64_t started, sampled;
    uint64_t done_at_sample;
    double rate; /* bytes a second, smoothed */
};

/* Shown if `wanted`, standard error is a terminal and -q was not given. */
struct progress progress_start(bool wanted);

/* Cheap enough to call for every block. */
void progress_update(struct progress *progress, uint64_t done);

/* Leaves a summary in the bar's place: "stored 3 files, 1.2 GiB in 2.0 s (...)". */
void progress_finish(const struct progress *progress, const char *verb, uint64_t files);

/* Writes the bar's line, in fewer than `size` characters. */
void progress_format(const struct progress *progress, char *out, size_t size);
