/* sheaf-lab probe: holds back each event of a transfer in turn, and sees what still happens. */
#include "admin/lab/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/lab/story.h"
#include "admin/lab/watch.h"
#include "common/base/text.h"
#include "common/system/file.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <unistd.h>

enum { OBJECT_SIZE = 8 << 10, LABEL_SIZE = 40, COLUMN = 22 };

static const char *const parties[PARTIES] = {"client", "manager", "disk1", "disk2"};

struct probe {
    bool puts;
    char directory[PATH_MAX]; /* which becomes the working one */
    char sheaf[PATH_MAX], admin[PATH_MAX];
    struct watch_post watch;
    unsigned runs;

    struct happening events[EVENTS_MAX]; /* of an undisturbed run */
    char labels[EVENTS_MAX][LABEL_SIZE];
    size_t count;
    bool waits[EVENTS_MAX][EVENTS_MAX]; /* the first for the second */
};

#define RUN(probe, program, ...) \
    watch_run(&(probe)->watch, (const char *[]){(probe)->program, "-q", __VA_ARGS__, NULL}, false)

/* The cluster */

static int remove_one(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

static void probe_free(struct probe **owned)
{
    struct probe *probe = *owned;

    if (!probe)
        return;
    KEEP_ERROR();
    probe->watch.held.number = 0;
    if (*probe->directory &&
        ((access("cluster", F_OK) == 0 && RUN(probe, admin, "local", "down", "cluster") != OK) ||
         nftw(probe->directory, remove_one, 16, FTW_DEPTH | FTW_PHYS) != 0))
        complain("warning: %s is left behind", probe->directory);
    watch_close(&probe->watch);
    free(probe);
}

/* Takes over `value`. `inside` names a list, whose first element is then what changes. */
static status edit(const char *path, const char *inside, const char *key, json_t *value)
{
    json_auto_t *file = json_load_file(path, 0, NULL);

    if (json_object_set_new(inside ? json_array_get(json_object_get(file, inside), 0) : file, key,
                            value) != 0 ||
        json_dump_file(file, path, JSON_INDENT(2)) != 0)
        return fail(FAILED, "cannot change %s", path);
    return OK;
}

/* Disk servers keep no journal here, so that all their syncs are the transfer's. */
static status divert(struct probe *probe, uint8_t party, char relay[ADDRESS_SIZE])
{
    char path[PATH_MAX];

    TRY(text_format(path, sizeof path, "cluster/%s/config.json", parties[party]));
    json_auto_t *config = json_load_file(path, 0, NULL);
    const char *address = json_string_value(json_object_get(config, "listen"));
    TRY(watch_relay(&probe->watch, party, address ? address : "", relay));
    if (party == MANAGER)
        return OK;
    TRY(edit(path, NULL, "advertise", json_string(relay)));
    TRY(text_format(path, sizeof path, "cluster/%s/agreement.json", parties[party]));
    return edit(path, "agreements", "catalog", json_integer(1));
}

static status find_daemon(struct probe *probe, uint8_t party)
{
    AUTO(buffer_free) struct buffer text = {0};
    char path[PATH_MAX];

    TRY(text_format(path, sizeof path, "cluster/%s/pid", parties[party]));
    TRY(file_load(path, LABEL_SIZE, &text));
    buffer_put_u8(&text, '\0');
    TRY(buffer_status(&text));
    probe->watch.daemons[party].pid = (pid_t)strtol((const char *)text.data, NULL, 10);
    return OK;
}

static status enter_directory(struct probe *probe)
{
    const char *top = getenv("TMPDIR");
    char path[PATH_MAX];

    TEXT_COPY(probe->sheaf, program_locate("sheaf", path));
    TEXT_COPY(probe->admin, program_locate("sheaf-admin", path));
    TRY(text_format(path, sizeof path, "%s/sheaf-probe-XXXXXX", top && *top ? top : "/tmp"));
    if (!mkdtemp(path) || chdir(path) != 0 || !getcwd(probe->directory, sizeof probe->directory))
        return fail(FAILED, "cannot make %s: %m", path);
    if (setenv("SHEAF_CONFIG", "cluster/client.json", 1) != 0 || unsetenv("SHEAF_TRACE") != 0 ||
        setenv("XDG_STATE_HOME", probe->directory, 1) != 0)
        return fail_memory();
    return OK;
}

static status bring_up(struct probe *probe)
{
    static const uint8_t object[OBJECT_SIZE];
    char relays[PARTIES][ADDRESS_SIZE];

    TRY(enter_directory(probe));
    TRY(file_save("object", SPAN_OF(object), 0600, FILE_CREATE));
    TRY(RUN(probe, admin, "local", "up", "cluster", "--disks", "2"));
    TRY(RUN(probe, sheaf, "create", "demo/probe", "--layout", "stripe", "--block-size", "4KiB"));
    TRY(RUN(probe, admin, "local", "down", "cluster"));
    for (uint8_t party = MANAGER; party < (uint8_t)PARTIES; party++)
        TRY(divert(probe, party, relays[party]));
    TRY(watch_run(&probe->watch,
                  (const char *[]){probe->admin, "-q", "local", "up", "cluster", NULL}, true));
    TRY(edit("cluster/client.json", NULL, "managers", json_pack("[s]", relays[MANAGER])));
    for (uint8_t party = MANAGER; party < (uint8_t)PARTIES; party++)
        TRY(find_daemon(probe, party));
    /* The first put also makes directories, and so has more syncs than any other. */
    return RUN(probe, sheaf, "put", "object", "demo/probe/0");
}

/* The experiment */

static status transfer(struct probe *probe)
{
    char name[LABEL_SIZE];

    TRY(interrupt_check());
    TRY(text_format(name, sizeof name, "demo/probe/%u", probe->puts ? ++probe->runs : 0));
    return probe->puts ? RUN(probe, sheaf, "put", "object", name)
                       : RUN(probe, sheaf, "get", name, "/dev/null");
}

/* The wire shows nothing of what is said, so the names come from the client's own trace. */
static const char *label_of(const struct story *story, const struct happening *event)
{
    struct event_name name = event->name;
    const char *label = name.number == 1 ? "handshake" : "login";

    if (name.from == name.to)
        return name.from == CLIENT ? "success" : "sync";
    for (const struct lifeline *one = story->lifelines; one < story->lifelines + story->count;
         one++) {
        const int64_t *at = one->at;
        if (strcmp(name_of(&story->servers, one->server), parties[MAX(name.from, name.to)]) == 0 &&
            MAX(at[STAGE_ASKED], at[STAGE_SENT]) <= event->time)
            label = name_of(&story->kinds, one->kind);
    }
    return label;
}

static status observe(struct probe *probe)
{
    AUTO(story_free) struct story story = {0};
    char log[] = "trace";

    if (setenv("SHEAF_TRACE", log, 1) != 0)
        return fail_memory();
    TRY(transfer(probe));
    unsetenv("SHEAF_TRACE");
    TRY(story_read(&story, (char *[]){log}, 1));
    probe->count = probe->watch.event_count;
    memcpy(probe->events, probe->watch.events, sizeof probe->events);
    for (size_t i = 0; i < probe->count; i++)
        TEXT_COPY(probe->labels[i], label_of(&story, &probe->events[i]));
    return OK;
}

/* What happened while it was held does not wait for it. What came only afterwards does. */
static status hold_back(struct probe *probe, size_t held)
{
    struct watch_post *watch = &probe->watch;

    watch->held = probe->events[held].name;
    TRY(transfer(probe));
    for (size_t seen = watch->before_release; seen < watch->event_count; seen++) {
        for (size_t i = held + 1; i < probe->count; i++)
            probe->waits[i][held] |= SAME(probe->events[i].name, watch->events[seen].name);
    }
    return OK;
}

/* Showing */

static bool waits_directly(const struct probe *probe, size_t event, size_t cause)
{
    for (size_t between = cause + 1; between < event; between++) {
        if (probe->waits[event][between] && probe->waits[between][cause])
            return false;
    }
    return probe->waits[event][cause];
}

static status print_event(const struct probe *probe, size_t i)
{
    AUTO(buffer_free) struct buffer causes = {0};
    struct event_name name = probe->events[i].name;
    json_auto_t *all = json_array();

    for (size_t cause = 0; cause < i; cause++) {
        if (probe->waits[i][cause] &&
            json_array_append_new(all, json_integer((json_int_t)cause + 1)) != 0)
            return fail_memory();
        if (waits_directly(probe, i, cause))
            buffer_print(&causes, " %zu", cause + 1);
    }
    if (output_style.json)
        return PRINT_FIELDS({"event", VAL(i + 1)}, {"what", VAL(probe->labels[i])},
                            {"from", VAL(parties[name.from])}, {"to", VAL(parties[name.to])},
                            {"waits_for", VAL(all)});
    buffer_put_u8(&causes, '\0');
    TRY(buffer_status(&causes));
    print_line("%5zu  %-14s %-8s %-8s%s", i + 1, probe->labels[i], parties[name.from],
               name.from == name.to ? "" : parties[name.to], (const char *)causes.data);
    return OK;
}

static void draw_event(const struct probe *probe, size_t i)
{
    struct event_name name = probe->events[i].name;
    size_t left = (size_t)MIN(name.from, name.to) * COLUMN;
    size_t right = (size_t)MAX(name.from, name.to) * COLUMN;
    char line[PARTIES * COLUMN + 2 * LABEL_SIZE] = "";
    char text[2 * LABEL_SIZE];

    for (size_t x = 0; x <= (size_t)(PARTIES - 1) * COLUMN; x++)
        line[x] = (char)(x > left && x < right ? '-' : x % COLUMN == 0 ? '|' : ' ');
    if (left == right)
        line[left] = '*';
    else
        line[name.from < name.to ? right - 1 : left + 1] = name.from < name.to ? '>' : '<';
    int length = snprintf(text, sizeof text, " %zu %s", i + 1, probe->labels[i]);
    memcpy(line + left + (left == right ? 1 : 3), text, (size_t)MAX(length, 0));
    if (left < right)
        line[left + 3 + (size_t)MAX(length, 0)] = ' ';
    print_line("%s", line);
}

status verb_probe(struct command *command)
{
    AUTO(probe_free) struct probe *probe = calloc(1, sizeof *probe);

    if (!probe)
        return fail_memory();
    watch_open(&probe->watch);
    probe->puts = strcmp(command->operands[0], "put") == 0;
    if (!probe->puts && strcmp(command->operands[0], "get") != 0)
        return fail(INVALID, "a probe is of put or of get");
    interrupt_defer(NULL);
    TRY(bring_up(probe));
    TRY(observe(probe));
    for (size_t held = 0; held + 1 < probe->count; held++)
        TRY(hold_back(probe, held));

    if (!output_style.json)
        print_line("%5s  %-14s %-8s %-8s %s", "event", "what", "from", "to", "waits for");
    for (size_t i = 0; i < probe->count; i++)
        TRY(print_event(probe, i));
    if (output_style.json)
        return OK;
    print_line("%s", "");
    print_line("%-*s%-*s%-*s%s", COLUMN, parties[0], COLUMN, parties[1], COLUMN, parties[2],
               parties[3]);
    for (size_t i = 0; i < probe->count; i++)
        draw_event(probe, i);
    return OK;
}
