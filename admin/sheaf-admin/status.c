/* sheaf-admin status: the cluster at a glance, and then what needs doing. */
#include "admin/sheaf-admin/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "common/config/quantity.h"
#include "common/system/clock.h"
#include "policy/labels.h"

#include <inttypes.h>

enum { JOURNAL_LAG_SHOWN = 5 };

struct report {
    char health[16];
    uint64_t segments, degraded, damaged, archive_failures;
    struct backlog work;
    json_t *disks, *objects, *managers, *journal, *unknown;
};

static status object_row(const json_t *object, json_t *row)
{
    char name[OBJECT_NAME_SIZE];

    TRY(MESSAGE_GET(object, {"name", INTO_PATH(name)}));
    return field_put_text(row, "name", span_of_text(name));
}

static status print_for_programs(const struct report *report)
{
    const struct backlog *work = &report->work;
    json_auto_t *result = json_object();

    TRY(MESSAGE_PUT(
        result, {"health", VAL(report->health)}, {"segments", VAL(report->segments)},
        {"degraded_segments", VAL(report->degraded)}, {"damaged_segments", VAL(report->damaged)},
        {"damaged_objects", VAL(report->objects)}, {"disks", VAL(report->disks)},
        {"chores", VAL(work->chores)}, {"surveys", VAL(work->surveys)},
        {"deletions", VAL(work->deletions)}, {"rebalancing", VAL(work->rebalancing)},
        {"stuck", VAL(work->stuck)}, {"archive_failures", VAL(report->archive_failures)},
        {"managers", VAL(report->managers)}, {"journal", VAL(report->journal)},
        {"unknown_segments", VAL(report->unknown)}));
    TRY(field_put_text(result, "stuck_why", span_of_text(work->why.text)));
    return print_json(result);
}

static status print_journal(const struct report *report)
{
    uint64_t copies, lag;
    bool behind;

    TRY(MESSAGE_GET(report->journal, {"copies", INTO(copies)}, {"lag_seconds", INTO(lag)},
                    {"behind", INTO(behind)}));
    if (behind)
        print_line(
            "catalog:   an old copy, so nothing is served or deleted: see the manager's log");
    else if (lag > JOURNAL_LAG_SHOWN)
        print_line("catalog:   the last %s of changes are on too few disk servers to be recovered",
                   duration_text((int64_t)lag * SECOND).text);
    else
        print_line("catalog:   journalled on %" PRIu64 " disk server%s", copies, plural(copies));
    return OK;
}

static status print_summary(const struct report *report)
{
    const struct backlog *work = &report->work;

    print_line("health:    %s", report->health);
    print_line("segments:  %" PRIu64 " (%" PRIu64 " degraded, %" PRIu64 " damaged)",
               report->segments, report->degraded, report->damaged);
    TRY(print_journal(report));
    if (work->chores + work->surveys > 0 || work->rebalancing)
        print_line("at work:   %" PRIu64 " segment%s to go, %" PRIu64 " server%s checking%s",
                   work->chores, plural(work->chores), work->surveys, plural(work->surveys),
                   work->rebalancing ? ", rebalancing" : "");
    if (work->stuck > 0)
        print_line("stuck:     %" PRIu64 " segment%s: %s", work->stuck, plural(work->stuck),
                   work->why.text);
    if (report->archive_failures > 0)
        print_line("archive:   %" PRIu64 " object%s could not be moved: the manager's log says why",
                   report->archive_failures, plural(report->archive_failures));
    print_line("%s", "");
    if (json_array_size(report->managers) < 2)
        return OK;
    TRY(PRINT_TABLE(report->managers, {"MANAGER", "name"}, {"STATE", "state"}));
    print_line("%s", "");
    return OK;
}

/* A line below the table. An empty one goes before the first. */
#define ADVISE(first, ...)        \
    do {                          \
        if (*(first))             \
            print_line("%s", ""); \
        *(first) = false;         \
        print_line(__VA_ARGS__);  \
    } while (0)

static status advise_on_labels(const json_t *disk, const char *name, bool *first)
{
    const json_t *labels = json_object_get(disk, "labels");
    struct label label;
    bool confirmed;

    for (size_t i = 0; i < json_array_size(labels); i++) {
        TRY(MESSAGE_GET(json_array_get(labels, i), {"name", INTO_TEXT(label.name)},
                        {"value", INTO_TEXT(label.value)}, {"confirmed", INTO(confirmed)}));
        if (!confirmed)
            ADVISE(first, "%s claims %s=%s: if that is true, run \"sheaf-admin disk confirm %s\"",
                   name, label.name, label.value, name);
    }
    return OK;
}

static status advise_on_disk(const json_t *disk, bool *first)
{
    char name[NAME_SIZE], state[16];
    uint64_t shards, failed, altered, unknown;

    TRY(MESSAGE_GET(disk, {"name", INTO_TEXT(name)}, {"state", INTO_TEXT(state)},
                    {"shards", INTO(shards)}, {"failed_disks", INTO(failed)},
                    {"altered_shards", INTO(altered)}, {"unknown_shards", INTO(unknown)}));
    if (strcmp(state, "down") == 0)
        ADVISE(first, "%s is down: start it, or run \"sheaf-admin %s%s\"", name,
               shards > 0 ? "repair" : "disk remove ", shards > 0 ? "" : name);
    if (strcmp(state, "draining") == 0)
        ADVISE(first, "%s is draining, with %" PRIu64 " shard%s left", name, shards,
               plural(shards));
    if (failed > 0)
        ADVISE(first, "%s has %" PRIu64 " missing or unwritable disk%s: its log says which", name,
               failed, plural(failed));
    if (altered > 0)
        ADVISE(first, "%s returned altered bytes of %" PRIu64 " shard%s: check or remove it", name,
               altered, plural(altered));
    if (unknown > 0)
        ADVISE(first, "%s keeps %" PRIu64 " unknown shard%s, and will not delete %s", name, unknown,
               plural(unknown), unknown == 1 ? "it" : "them");
    const char *trouble = json_string_value(json_object_get(disk, "journal_trouble"));
    if (trouble && *trouble)
        ADVISE(first, "%s does not take the catalog's journal: %s", name, trouble);
    return advise_on_labels(disk, name, first);
}

static status print_for_people(const struct report *report)
{
    bool first = true;

    TRY(print_summary(report));
    TRY(PRINT_TABLE(report->disks, {"DISK", "name"}, {"STATE", "state"}, {"ADDRESS", "address"},
                    {"DOMAIN", "domain"}, {"USED", "used_bytes"}, {"FREE", "free_bytes"}));
    for (size_t i = 0; i < json_array_size(report->disks); i++)
        TRY(advise_on_disk(json_array_get(report->disks, i), &first));
    if (json_array_size(report->unknown) > 0) {
        print_line("%s", "");
        print_line(
            "The catalog does not know these. After a recovery, they are of its lost last writes.");
        TRY(PRINT_TABLE(report->unknown, {"SEGMENT", "segment"}, {"TENANT", "tenant"},
                        {"SIZE", "bytes"}));
    }
    if (json_array_size(report->objects) == 0)
        return OK;
    print_line("%s", "");
    print_line("Parts of these cannot be read. Bring their servers back, or store them again.");
    return PRINT_TABLE(report->objects, {"DAMAGED", "name"});
}

static status decode_troubles(json_t *disks)
{
    char trouble[ERROR_TEXT_SIZE];

    for (size_t i = 0; i < json_array_size(disks); i++) {
        TRY(MESSAGE_GET(json_array_get(disks, i), {"journal_trouble", INTO_PATH(trouble)}));
        TRY(field_put_text(json_array_get(disks, i), "journal_trouble", span_of_text(trouble)));
    }
    return OK;
}

status verb_status(struct command *command)
{
    json_auto_t *reply = NULL, *objects = json_array();
    struct report report = {.objects = objects};

    TRY(command_connect(command));
    TRY(ask_plainly(command->session, "cluster.status", &reply));
    TRY(MESSAGE_GET(
        reply, {"health", INTO_TEXT(report.health)}, {"segments", INTO(report.segments)},
        {"degraded_segments", INTO(report.degraded)}, {"damaged_segments", INTO(report.damaged)},
        {"archive_failures", INTO(report.archive_failures)}));
    TRY(backlog_read(reply, &report.work));
    TRY(message_list(reply, "disks", SIZE_MAX, &report.disks));
    TRY(decode_troubles(report.disks));
    TRY(MESSAGE_GET(reply, {"managers", INTO(report.managers)}, {"journal", INTO(report.journal)},
                    {"unknown_segments", INTO(report.unknown)}));
    TRY(reply_rows(reply, "damaged_objects", object_row, objects));
    return output_style.json ? print_for_programs(&report) : print_for_people(&report);
}
