/*
 * Images and recordings that are kept open while the page looks at them. To open one reads its
 * index and adds to the audit log, which would be too much for each tile or frame.
 */
#pragma once

#include "common/format/name.h"
#include "libclient/sheaf.h"

struct viewers;

/* What the page looks at. It gives each look a number of its own, so as to see the latest version.
 */
struct view {
    char name[OBJECT_NAME_SIZE];
    uint64_t number;
    bool of_tiles;
};

struct viewer {
    struct sheaf_tiles *tiles; /* one of these two */
    struct sheaf_blocks *frames;

    /* For viewers.c alone. */
    struct viewers *viewers;
    struct view view;
    bool taken;
    int64_t used_at; /* 0 while it has no view */
};

/* Close them after a failure too. */
MUST_USE status viewers_open(struct sheaf *session, struct viewers **viewers);
/* None may be taken. */
void viewers_close(struct viewers **viewers);

/*
 * From any thread. Waits until the viewer is the caller's alone, who returns it after a failure
 * too. CONFLICT if the object is archived.
 */
MUST_USE status viewer_take(struct viewers *viewers, const struct view *view,
                            struct viewer **viewer);
/* The next to take it opens it anew. */
void viewer_shut(struct viewer *viewer);
/* For AUTO. */
void viewer_return(struct viewer **viewer);
