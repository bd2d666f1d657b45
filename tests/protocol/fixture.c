/* Starting the cluster, and acting in it. */
#include "tests/protocol/fixture.h"

#include <signal.h>
#include <spawn.h>
#include <sqlite3.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { COMMAND_SIZE = 4096 };

static pid_t spawn_shell(const char *command)
{
    char *arguments[] = {(char *)"sh", (char *)"-ec", (char *)command, NULL};
    pid_t child;

    return posix_spawn(&child, "/bin/sh", NULL, NULL, arguments, environ) == 0 ? child : -1;
}

int shell(const char *format, ...)
{
    char command[COMMAND_SIZE];
    va_list values;
    int outcome;

    va_start(values, format);
    int length = vsnprintf(command, sizeof command, format, values);
    va_end(values);
    pid_t child = length >= 0 && length < COMMAND_SIZE ? spawn_shell(command) : -1;
    if (child < 0 || waitpid(child, &outcome, 0) != child || !WIFEXITED(outcome))
        return -1;
    return WEXITSTATUS(outcome);
}

static bool enter_scratch(char *directory)
{
    const char *build = getenv("SHEAF_BUILD");
    char tools[PATH_MAX];
    char path[3 * PATH_MAX];

    return realpath(build ? build : ".", tools) &&
           text_format(path, sizeof path, "%s/bin:%s/tests/system:%s:/usr/sbin", tools, tools,
                       getenv("PATH")) == OK &&
           setenv("PATH", path, 1) == 0 && mkdtemp(directory) && chdir(directory) == 0 &&
           setenv("SHEAF_CONFIG", "cluster/client.json", 1) == 0 &&
           unsetenv("SHEAF_IDENTITY") == 0 && setenv("XDG_STATE_HOME", directory, 1) == 0;
}

int cluster_run(const char *name, const char *up_options, const TTest *const *tests, size_t count)
{
    char directory[] = "/tmp/sheaf-test-XXXXXX";

    if (!enter_scratch(directory))
        return EXIT_FAILURE;
    bool passed = shell("sheaf-admin -q local up cluster %s", up_options) == 0 &&
                  unit_run(name, tests, count) == EXIT_SUCCESS;
    /* Whatever they were sent, the daemons must still be there, and end cleanly. */
    passed &= shell("for pid in cluster/*/pid; do kill -0 $(cat $pid); done") == 0;
    passed &= shell("sheaf-admin -q local down cluster; "
                    "! grep -aE -A30 'Sanitizer|runtime error' cluster/*/log") == 0;
    passed &= shell("rm -rf '%s'", directory) == 0;
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}

struct patience soon(void)
{
    return (struct patience){clock_steady() + MINUTE, -1};
}

pid_t background(const char *log, const char *command)
{
    char line[COMMAND_SIZE];

    unlink(log);
    ck_ok(text_format(line, sizeof line, "exec %s >%s 2>&1", command, log));
    pid_t child = spawn_shell(line);
    ck_assert_int_gt(child, 0);
    return child;
}

void background_end(pid_t *child)
{
    kill(*child, SIGTERM);
    waitpid(*child, NULL, 0);
}

void await_words(const char *file, const char *words)
{
    for (int64_t deadline = soon().deadline; shell("grep -qs '%s' %s", words, file) != 0;) {
        ck_assert_msg(clock_steady() < deadline, "%s never said \"%s\"", file, words);
        clock_sleep(50);
    }
}

/* The lock on its directory is the last thing that a daemon gives up. */
void daemon_stop(const char *name)
{
    ck_shell("cd cluster/%s; kill $(cat pid); flock %s true", name,
             strcmp(name, "manager") == 0 ? "state" : "data");
}

void cluster_resume(void)
{
    ck_shell("sheaf-admin -q local up cluster");
}

void catalog_edit(const char *format, ...)
{
    char sql[COMMAND_SIZE];
    va_list values;
    sqlite3 *db;

    va_start(values, format);
    int length = vsnprintf(sql, sizeof sql, format, values);
    va_end(values);
    ck_assert_int_lt(length, COMMAND_SIZE);
    ck_assert_int_eq(sqlite3_open("cluster/manager/state/catalog.sqlite", &db), SQLITE_OK);
    sqlite3_busy_timeout(db, MINUTE);
    ck_assert_msg(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK, "%s", sqlite3_errmsg(db));
    ck_assert_msg(sqlite3_total_changes(db) > 0, "nothing was changed by: %s", sql);
    sqlite3_close(db);
}

struct key_file {
    char path[NAME_SIZE];
};

static struct key_file key_file_of(const char *name)
{
    struct key_file file;
    ck_ok(text_format(file.path, sizeof file.path, "%s.key", name));
    return file;
}

const struct identity *key_named(const char *name)
{
    static struct identity *kept[256];
    static size_t count;
    struct key_file file = key_file_of(name);

    ck_assert_uint_lt(count, COUNT_OF(kept));
    struct identity **key = &kept[count++];
    if (identity_load(file.path, NULL, key) == NOT_FOUND) {
        ck_ok(identity_generate(key));
        ck_ok(identity_save(*key, file.path, NULL));
    }
    return *key;
}

status session_with(struct sheaf **session, const char *const *options)
{
    session_end(session);
    ck_ok(sheaf_new(session));
    for (; *options; options += 2)
        ck_ok(sheaf_set_option(*session, options[0], options[1]));
    return sheaf_connect(*session);
}

struct sheaf *session_of(const char *user)
{
    struct sheaf *session = NULL;

    if (!user) {
        ck_ok(SESSION_WITH(&session, NULL));
        return session;
    }
    struct key_file file = key_file_of(user);
    if (access(file.path, F_OK) != 0) {
        ck_ok(SESSION_WITH(&session, NULL));
        ck_ok(SESSION_ASK(session, "user.add", NULL, {"name", VAL(user)},
                          {"key", VAL_RAW(*PUBLIC(user))}));
    }
    ck_ok(SESSION_WITH(&session, "identity", file.path));
    return session;
}

struct sheaf *session_of_recovery(void)
{
    struct sheaf *session = NULL;
    ck_ok(SESSION_WITH(&session, "recovery-key", "cluster/recovery.key"));
    return session;
}

void session_end(struct sheaf **session)
{
    sheaf_free(TAKE(*session));
}

void set_create(struct sheaf *owner, const char *set, struct set_options options)
{
    char name[OBJECT_NAME_SIZE];

    ck_ok(control_create_set(owner, set, &options, NULL));
    ck_ok(text_format(name, sizeof name, "%s/a", set));
    ck_ok(put_text(owner, name, "secret"));
}

status put_text(struct sheaf *session, const char *name, const char *text)
{
    AUTO(upload_discard) struct sheaf_upload *upload = NULL;

    TRY(sheaf_upload_begin(session, name, 0, &upload));
    TRY(sheaf_upload_bytes(upload, "", &(struct sheaf_attributes){SHEAF_FILE, 0644}, text,
                           strlen(text)));
    return sheaf_upload_finish(TAKE(upload));
}

static int collect(void *buffer, const void *bytes, size_t length)
{
    buffer_put(buffer, (struct span){bytes, length});
    return buffer_status(buffer);
}

status get_text(struct sheaf *session, const char *name, const char *expected)
{
    AUTO(buffer_free) struct buffer got = {0};

    TRY(sheaf_download(session, name, 0, SHEAF_TO_END,
                       &(struct sheaf_sink){.bytes = collect, .context = &got}));
    buffer_put_u8(&got, 0);
    ck_assert_msg(strcmp((const char *)got.data, expected) == 0, "%s reads as \"%.40s\"", name,
                  got.data);
    return OK;
}

void store_random(const char *name, size_t size)
{
    ck_shell("head -c %zu /dev/urandom >stored; sheaf -q put stored %s", size, name);
}

struct page *page_for(struct sheaf *session, const char *name, uint64_t from, uint64_t to)
{
    struct object_name parsed;
    struct page *page = NULL;

    ck_ok(object_name_parse(name, &parsed));
    ck_ok(page_of_object(session, &parsed, from, to, &page));
    return page;
}

struct tally {
    json_t *like;
    size_t count;
};

static status count_record(void *context, const json_t *record)
{
    struct tally *tally = context;
    json_auto_t *overlaid = json_deep_copy(record);

    ck_assert_int_eq(json_object_update(overlaid, tally->like), 0);
    tally->count += (size_t)json_equal(overlaid, record);
    return OK;
}

status audit_count(struct sheaf *session, const char *set, const char *like, size_t *count)
{
    json_auto_t *fields = json_loads(like, 0, NULL);
    struct tally tally = {fields};

    TRY(control_audit(session, set, &(struct audit_reader){true, count_record, &tally}));
    *count = tally.count;
    return OK;
}
