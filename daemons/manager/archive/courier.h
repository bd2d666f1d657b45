/*
 * The courier carries crates to and from the archive. It is a process of its own, started before
 * the manager has a key or a sandbox, since it runs the administrator's commands. The manager can
 * ask it for nothing but these three things, by a crate's id.
 */
#pragma once

#include "daemons/manager/core/settings.h"

#include <stdatomic.h>

struct courier {
    int socket;
};
#define COURIER_NONE ((struct courier){-1})

/* Before any thread starts. Does nothing where no archive is configured. */
MUST_USE status courier_start(const struct archive_settings *archive, struct courier *courier);
void courier_stop(struct courier *courier);

struct delivery {
    enum archive_verb verb;
    struct id crate;
    uint64_t length; /* no more than this is fetched */
};

/* The crate is read from `fd`, or written to it. DAMAGED if the archive does not have it. */
MUST_USE status courier_ask(const struct courier *courier, struct delivery delivery, int fd,
                            const atomic_bool *stopping);
