/*
 * A cluster in a scratch directory, whose daemons are this process's children and have preload.c
 * inside them. The tests report in TAP. A failure ends the program, and keeps the directory.
 */
#pragma once

#include "common/base/text.h"
#include "common/system/clock.h"
#include "libclient/control.h"
#include "tests/faults/board.h"

#include <stdio.h>
#include <sys/types.h>

enum { RIG_DISKS_MAX = 8 };

struct process {
    char name[16]; /* also of its folder */
    pid_t pid;     /* 0 unless it runs */
    struct board *board;
};

extern struct rig {
    unsigned disks;
    struct process daemons[1 + RIG_DISKS_MAX]; /* the manager is the first */
    struct process client;
    struct sheaf *owner; /* a session that no fault is injected into */
} rig;

#define EACH_DAEMON(daemon) \
    for (struct process * (daemon) = rig.daemons; (daemon) <= rig.daemons + rig.disks; (daemon)++)

/* Reporting */

/* Says what is being tried, for the report of a failure. */
void trying(const char *format, ...) PRINTF_LIKE(1, 2);
void passed(const char *format, ...) PRINTF_LIKE(1, 2);
_Noreturn void give_up(const char *format, ...) PRINTF_LIKE(1, 2);

#define REQUIRE(condition, ...) ((condition) ? (void)0 : give_up(__VA_ARGS__))
#define REQUIRE_OK(call) REQUIRE((call) == 0, "%s: %s", #call, sheaf_error())
#define REQUIRE_SYSTEM(condition) REQUIRE(condition, "%s: %m", #condition)

/* Processes */

/* Makes the cluster, enters its directory, and returns when all of it is up. */
void rig_open(unsigned disks);
/* The daemons must still run, and must end cleanly. */
void rig_close(void);
/* The command must succeed. The tools are on its PATH. */
void run(const char *format, ...) PRINTF_LIKE(1, 2);
struct sheaf *new_session(void);

/* Its output goes to NAME/log. */
void process_spawn(struct process *process, const char *const *arguments);
/* Its exit code, or 128 and its signal. It must end within a minute and a half. */
int process_wait(struct process *process);

void daemon_start(struct process *daemon);
/* For all three, it must not have ended by itself. */
void daemon_check(struct process *daemon);
void daemon_kill(struct process *daemon);
void daemon_stop(struct process *daemon);

/* The cluster's state. Each waits for it to hold, up to a deadline. */

/* The manager has heard from every disk server that runs. */
void await_disks(void);
/* Its health is "ok", and no survey or repair is left. */
void await_health(void);
/* The disks hold the catalog's shards, and no other shard or draft. */
void await_tidy_disks(void);
/* No transfer is open, and all dead data has been deleted. */
void await_collection(void);
