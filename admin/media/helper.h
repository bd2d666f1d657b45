/* Running sheaf-tiler(1), and what it and sheaf(1) say to each other. */
#pragma once

#include "common/base/error.h"
#include "libclient/sheaf.h"

#include <sys/types.h>

enum { PICTURE_VERSION = 1 };

/* In the host's own order. The rows of pixels follow it. */
struct picture_header {
    uint32_t version, pages;
    struct sheaf_image image;
};

struct helper {
    pid_t pid;
    int complaints; /* its standard error */
};
#define HELPER_NONE ((struct helper){0, -1})

/* Only "encode" takes a suffix. It gets no descriptor but those two. */
MUST_USE status helper_start(struct helper *helper, const char *verb, const char *suffix, int input,
                             int output);
/* Waits for it. Its failure comes with its own words. */
MUST_USE status helper_finish(struct helper *helper);
/* For AUTO. */
void helper_stop(struct helper *helper);

/* A file without a name, with room for that size, in $TMPDIR or /var/tmp. */
MUST_USE status scratch_open(uint64_t size, int *fd);
