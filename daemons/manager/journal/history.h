/* Where a recovery reads the journal from: a backup file, or the disk servers themselves. */
#pragma once

#include "daemons/manager/journal/chapter.h"

struct history {
    struct chapter last; /* a whole one; the history runs from its base */

    /* Gives a verified chapter, which lasts until the next call. They are asked for in order. */
    status (*read)(struct history *history, uint64_t number, struct chapter *chapter);
    /* Whether that disk server was asked. NULL for a file. */
    bool (*has_asked)(const struct history *history, const struct sign_public *server);
    void (*close)(struct history *history);
};

/* Both borrow `root`. */
MUST_USE status history_of_file(const char *path, const struct identity *root,
                                struct history **history);
/* Waits on `listener` for the disk servers, which keep calling their manager's address. */
MUST_USE status history_of_callers(int listener, const struct identity *root,
                                   struct history **history);

static inline void history_close(struct history **history)
{
    if (*history)
        (*history)->close(*history);
    *history = NULL;
}
