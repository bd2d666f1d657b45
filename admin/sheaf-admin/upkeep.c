/* The verbs that set the manager to work. With --wait they watch it, and judge what came of it. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "common/format/layout.h"
#include "libclient/control.h"

#include <inttypes.h>

enum { POLL_EVERY = 100 };

status backlog_read(const json_t *reply, struct backlog *backlog)
{
    uint8_t code;

    TRY(MESSAGE_GET(reply, {"chores", INTO(backlog->chores)}, {"surveys", INTO(backlog->surveys)},
                    {"deletions", INTO(backlog->deletions)},
                    {"rebalancing", INTO(backlog->rebalancing)}, {"stuck", INTO(backlog->stuck)},
                    {"stuck_code", INTO(code)}, {"stuck_why", INTO_PATH(backlog->why.text)}));
    backlog->why.code = code <= CONFLICT ? (status)code : FAILED;
    return OK;
}

struct watch {
    struct sheaf *session;
    const char *name; /* the verb's first operand, if it has one */
    struct backlog left;
    bool done;
};

/* Looks once. It is called again until it fails or sets `done`. */
typedef status judgement(struct watch *watch);

static void show_backlog(const struct backlog *left)
{
    char line[80];

    if (left->chores > 0)
        snprintf(line, sizeof line, "%" PRIu64 " segment%s to go", left->chores,
                 plural(left->chores));
    else if (left->surveys > 0)
        snprintf(line, sizeof line, "%" PRIu64 " disk server%s still checking", left->surveys,
                 plural(left->surveys));
    else
        snprintf(line, sizeof line, "%s", left->rebalancing ? "moving shards" : "finishing");
    status_line(line);
}

static status see_through(struct command *command, judgement *judge)
{
    struct watch watch = {command->session, command->operand_count > 0 ? command->operands[0] : ""};
    bool wait = command_has(command, OPTION_WAIT), shown = progress_start(true).shown;

    if (!wait)
        remark("the manager is at it: \"sheaf-admin status\" shows how far it is");
    while (wait) {
        TRY(judge(&watch));
        if (watch.done)
            break;
        if (shown)
            show_backlog(&watch.left);
        TRY(interrupt_sleep(POLL_EVERY));
    }
    status_line("");
    return output_style.json ? PRINT_FIELDS({"done", VAL(watch.done)}) : OK;
}

static status unless_stuck(const struct backlog *left)
{
    if (left->stuck == 0)
        return OK;
    return fail(left->why.code, "%" PRIu64 " segment%s stuck: %s", left->stuck,
                left->stuck == 1 ? " is" : "s are", left->why.text);
}

/* The cluster as a whole */

static status ask_backlog(struct sheaf *session, struct backlog *left)
{
    json_auto_t *reply = NULL;
    TRY(ask_plainly(session, "cluster.work", &reply));
    return backlog_read(reply, left);
}

/* The status reads the whole catalog, so it is asked for only when there seems nothing to do. */
static status judge_redundancy(struct watch *watch)
{
    json_auto_t *reply = NULL;
    uint64_t degraded, damaged;

    TRY(ask_backlog(watch->session, &watch->left));
    if (watch->left.chores + watch->left.surveys > 0)
        return OK;
    TRY(ask_plainly(watch->session, "cluster.status", &reply));
    TRY(backlog_read(reply, &watch->left));
    TRY(MESSAGE_GET(reply, {"degraded_segments", INTO(degraded)},
                    {"damaged_segments", INTO(damaged)}));
    watch->done = watch->left.chores + watch->left.surveys == 0;
    if (!watch->done || degraded + damaged == 0)
        return OK;
    if (damaged > 0)
        return fail(DAMAGED,
                    "%" PRIu64 " segment%s cannot be rebuilt from what is left: "
                    "\"sheaf-admin status\" names the objects",
                    damaged, plural(damaged));
    TRY(unless_stuck(&watch->left));
    return fail(UNAVAILABLE,
                "a disk server is down, with shards of %" PRIu64 " segment%s: start it, or have "
                "them rebuilt with \"sheaf-admin repair\"",
                degraded, plural(degraded));
}

static status judge_balance(struct watch *watch)
{
    json_auto_t *reply = NULL;
    bool failed;

    TRY(ask_plainly(watch->session, "cluster.work", &reply));
    TRY(backlog_read(reply, &watch->left));
    TRY(MESSAGE_GET(reply, {"rebalance_failed", INTO(failed)}));
    watch->done = !watch->left.rebalancing && watch->left.deletions == 0;
    return failed ? fail(UNAVAILABLE, "shards could not be moved: the manager's log says why") : OK;
}

static status set_going(struct command *command, const char *op, judgement *judge)
{
    TRY(command_connect(command));
    TRY(ask_plainly(command->session, op, NULL));
    return see_through(command, judge);
}

status verb_scrub(struct command *command)
{
    return set_going(command, "cluster.scrub", judge_redundancy);
}

status verb_repair(struct command *command)
{
    return set_going(command, "cluster.repair", judge_redundancy);
}

status verb_rebalance(struct command *command)
{
    return set_going(command, "cluster.rebalance", judge_balance);
}

/* One data set */

static status judge_layout(struct watch *watch)
{
    json_auto_t *reply = NULL;
    struct object_name parts;

    TRY(object_name_parse(watch->name, &parts));
    TRY(SESSION_ASK(watch->session, "set.work", &reply, {"tenant", VAL(parts.tenant)},
                    {"set", VAL(parts.set)}));
    TRY(backlog_read(reply, &watch->left));
    watch->done = watch->left.chores == 0;
    return watch->done ? unless_stuck(&watch->left) : OK;
}

status verb_restripe(struct command *command)
{
    const char *set = command->operands[0], *text = command->operands[1];
    struct object_name parts;
    struct layout layout;

    TRY(object_name_parse(set, &parts));
    if (!*parts.set || *parts.path)
        return fail(INVALID, "\"%s\" is not a data set: write TENANT/SET", set);
    TRY(layout_parse(text, &layout));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, "set.restripe", NULL, {"tenant", VAL(parts.tenant)},
                    {"set", VAL(parts.set)}, {"layout", VAL(text)}));
    return see_through(command, judge_layout);
}

/* One disk server */

struct departure {
    bool up;
    bool empty; /* it has done all that it can */
    bool owes;  /* deletions that it cannot carry out */
};

/* NOT_FOUND once the server has been removed. */
static status watch_disk(struct watch *watch, struct departure *disk)
{
    json_auto_t *reply = NULL;
    uint64_t shards;
    bool leaving;
    uint64_t overdue;

    TRY(SESSION_ASK(watch->session, "disk.work", &reply, {"name", VAL(watch->name)}));
    TRY(backlog_read(reply, &watch->left));
    TRY(MESSAGE_GET(reply, {"shards", INTO(shards)}, {"overdue_deletions", INTO(overdue)},
                    {"leaving", INTO(leaving)}, {"up", INTO(disk->up)}));
    if (!leaving)
        return fail(CONFLICT, "%s was added again, which called this off", watch->name);
    disk->empty = shards == 0 && watch->left.deletions == 0;
    disk->owes = overdue > 0;
    return watch->left.chores == 0 ? unless_stuck(&watch->left) : OK;
}

static status cannot_finish(const char *name)
{
    return fail(UNAVAILABLE,
                "nothing depends on %s any more, but it cannot delete its copies while it or one "
                "of its disks is down: bring that back, or remove the server with --force",
                name);
}

static status judge_drain(struct watch *watch)
{
    struct departure disk;

    TRY(watch_disk(watch, &disk));
    watch->done = disk.empty;
    return disk.empty && disk.owes ? cannot_finish(watch->name) : OK;
}

/* The manager lets a server that is down go with its copies. */
static status judge_removal(struct watch *watch)
{
    struct departure disk;

    status result = watch_disk(watch, &disk);
    watch->done = result == NOT_FOUND;
    if (result != OK)
        return watch->done ? OK : result;
    return disk.empty && disk.owes && disk.up ? cannot_finish(watch->name) : OK;
}

static status send_away(struct command *command, const char *op, judgement *judge)
{
    bool force = command_has(command, OPTION_FORCE);

    TRY(name_check("disk server", command->operands[0]));
    TRY(command_connect(command));
    TRY(SESSION_ASK(command->session, op, NULL, {"name", VAL(command->operands[0])},
                    {"force", VAL(force)}));
    return see_through(command, judge);
}

status verb_disk_drain(struct command *command)
{
    return send_away(command, "disk.drain", judge_drain);
}

status verb_disk_remove(struct command *command)
{
    return send_away(command, "disk.remove", judge_removal);
}
