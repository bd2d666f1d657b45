/* One daemon of a local cluster, known by its folder: config.json, pid and log. */
#pragma once

#include "common/format/name.h"
#include "security/identity.h"

#include <limits.h>
#include <sys/types.h>

struct daemon {
    const char *program;
    const char *store;   /* the directory in its folder that it locks while it runs */
    const char *cluster; /* the absolute path of the cluster's directory; borrowed */
    char name[NAME_SIZE];
    int process; /* a pidfd, or -1 if it is not known to run */
    pid_t child; /* if this process started it, else 0 */
};

/* The path of `file` in the daemon's folder. */
MUST_USE status daemon_path(const struct daemon *daemon, const char *file, char out[PATH_MAX]);

/* Sets `process` if the pid file names a process that runs this program on this config. */
MUST_USE status daemon_find(struct daemon *daemon);

/* Runs the program once with `arguments`, which end in NULL, and reads the key that it prints. */
MUST_USE status daemon_initialise(const struct daemon *daemon, const char *const *arguments,
                                  struct public_key *key);

/* Replaces this process by the program that the first argument names. Returns only a failure. */
MUST_USE status daemon_become(const char **arguments);

bool daemon_is_running(const struct daemon *daemon);

/* Starts it, detached, unless it runs. If it was started here and has ended, shows the log. */
MUST_USE status daemon_keep_running(struct daemon *daemon);

void daemon_signal(const struct daemon *daemon, int number);

/* In two steps, so that many can stop at once. The second kills it at the deadline, and fails. */
void daemon_ask_to_stop(const struct daemon *daemon);
MUST_USE status daemon_await_stop(struct daemon *daemon, int64_t deadline);

/* Writes the last lines of its log to standard error. */
void daemon_show_log(const struct daemon *daemon);
