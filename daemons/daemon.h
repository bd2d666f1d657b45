/* What both daemons do the same way: their command line, their signals and their exit. */
#pragma once

#include "common/base/error.h"

struct daemon_option {
    const char *name;     /* without the dashes */
    const char *argument; /* its name in the help, or NULL for a flag */
    const char *help;
    const char **value; /* a flag sets it to "" */
};

struct daemon {
    const char *name, *summary;
    const struct daemon_option *options; /* beyond -f, -n, --help and --version */
    size_t option_count;

    const char *config_path;
    bool check_only;
    bool answered; /* the help or the version was printed, and there is no more to do */
};

MUST_USE status daemon_parse(struct daemon *daemon, int argc, char **argv);

/*
 * Call before any thread starts. Raises the limit on open files, keeps new files and memory
 * private, and turns SIGHUP, SIGINT and SIGTERM into input on `*signal_fd`.
 */
MUST_USE status daemon_prepare(int *signal_fd);

enum daemon_signal { SIGNAL_NONE, SIGNAL_RELOAD, SIGNAL_STOP };
enum daemon_signal daemon_take_signal(int signal_fd);

/* Prints one word of a result, such as a key. */
MUST_USE status daemon_print(const char *word);

/* Reports a failure and returns the exit code. */
int daemon_exit(const struct daemon *daemon, status result);
