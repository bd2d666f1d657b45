/*
 * SIGINT, SIGTERM and SIGHUP. Until interrupt_defer() there is nothing to clean up, and they end
 * the process at once with exit 130. After it they make the work fail, so that it unwinds.
 */
#pragma once

#include "common/base/error.h"

struct sheaf;

/* Call first. Also keeps files and sockets off any standard descriptor that was left closed. */
MUST_USE status interrupt_setup(void);

/* From now on a signal interrupts `session`, which may be NULL. Replace it before freeing it. */
void interrupt_defer(struct sheaf *session);

/*
 * Makes a signal fail all reads and writes on `fd`, which could otherwise block for ever on a pipe.
 * Standard output is always treated so. Pass -1 before closing `fd`.
 */
void interrupt_cuts(int fd);

/* INTERRUPTED once a signal has come. */
MUST_USE status interrupt_check(void);

/* Sleeps, and then checks. */
MUST_USE status interrupt_sleep(int64_t milliseconds);
