/* A cluster of the real daemons, and the people and data sets of a test in it. */
#pragma once

#include "common/base/text.h"
#include "common/system/clock.h"
#include "libclient/control.h"
#include "libclient/read/page.h"
#include "libclient/write/upload.h"
#include "policy/policy.h"
#include "tests/unit/unit.h"

/* One cluster, in the working directory's "cluster", serves all the tests of a program. */
#define CLUSTER_MAIN(up_options, ...)                                     \
    int main(void)                                                        \
    {                                                                     \
        const TTest *tests[] = {__VA_ARGS__};                             \
        return cluster_run(__FILE__, up_options, tests, COUNT_OF(tests)); \
    }
int cluster_run(const char *name, const char *up_options, const TTest *const *tests, size_t count);

/* Runs a shell command, with the tools on its PATH, and returns its exit code. */
int shell(const char *format, ...) PRINTF_LIKE(1, 2);
#define ck_shell(...) ck_assert_int_eq(shell(__VA_ARGS__), 0)

#define ck_said(words) ck_assert_msg(strstr(error_text(), words), "refused as: %s", error_text())

/* The call fails with that status, and for the reason that the test is about. */
#define ck_fails_as(code, words, call) \
    do {                               \
        ck_fails(code, call);          \
        ck_said(words);                \
    } while (0)

struct patience soon(void);

/* Daemons */

/* Runs a shell command in the background, with its output in the file `log`. For AUTO. */
pid_t background(const char *log, const char *command);
void background_end(pid_t *child);
/* Waits until the file has those words. */
void await_words(const char *file, const char *words);

/* "manager" or "disk1". cluster_resume() starts whichever are stopped. */
void daemon_stop(const char *name);
void cluster_resume(void);

/* Changes the running manager's catalog, as whoever controls its host can. */
void catalog_edit(const char *format, ...) PRINTF_LIKE(1, 2);

/* People */

/* The key in NAME.key, which is made at its first use. It lasts until the test ends. */
const struct identity *key_named(const char *name);
#define PUBLIC(name) identity_public(key_named(name))

/* From options and their values: SESSION_WITH(&session, "grant", "g", "identity", "bob.key"). */
#define SESSION_WITH(session, ...) session_with(session, (const char *[]){__VA_ARGS__, NULL})
status session_with(struct sheaf **session, const char *const *options);

/* A user's, who is enrolled at its first use. NULL is the owner, who is also the administrator. */
struct sheaf *session_of(const char *user);
/* The administrator's, with the recovery key. */
struct sheaf *session_of_recovery(void);
/* For AUTO. */
void session_end(struct sheaf **session);

/* Data */

/* A request about the data set demo/SET. */
#define ASK_ABOUT(session, op, set, ...) \
    SESSION_ASK(session, op, NULL, {"tenant", VAL("demo")}, {"set", VAL(set)}, __VA_ARGS__)

/* Policies of one permit, spelt as JSON. */
#define FIELDS(...) "{" #__VA_ARGS__ "}"
#define PERMIT_TEXT(...) \
    FIELDS("version": 1, "conditions": [{"name": "test", "effect": "permit", __VA_ARGS__}])
#define PERMIT_ONE(...) span_of_text(PERMIT_TEXT(__VA_ARGS__))
#define PERMIT_ALL(...) PERMIT_ONE("who": {"principals": ["*"]}, __VA_ARGS__)
#define ALL_READ PERMIT_ALL("rights": ["list", "read"])
#define STAFF_READ PERMIT_ONE("who": {"groups": ["staff"]}, "rights": ["read"])
#define NOTHING span_of_text(FIELDS("version": 1, "conditions": []))

/* With the object "a", which holds "secret". */
void set_create(struct sheaf *owner, const char *set, struct set_options options);

status put_text(struct sheaf *session, const char *name, const char *text);
/* Asserts that a read which succeeds gives just that text. */
status get_text(struct sheaf *session, const char *name, const char *expected);

/* Stores `size` random bytes under the name, and in a local file called "stored". */
void store_random(const char *name, size_t size);
struct page *page_for(struct sheaf *session, const char *name, uint64_t from, uint64_t to);

/* Verifies a data set's log, and counts the records that are like FIELDS("action": "read"). */
status audit_count(struct sheaf *session, const char *set, const char *like, size_t *count);
