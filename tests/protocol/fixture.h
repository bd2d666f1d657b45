/* A cluster of the real daemons, for tests that must say things which libsheaf never would. */
#pragma once

#include "daemons/manager/keyring.h"
#include "libclient/read/page.h"
#include "libclient/write/upload.h"
#include "security/channel/exchange.h"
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

/* The owner's session if `user` is NULL; else that of USER.key. Both are for AUTO(session_end). */
struct sheaf *session_of(const char *user);
/* Adds the user first. */
struct sheaf *session_of_new(const char *user);
void session_end(struct sheaf **session);

struct patience soon(void);

/* Stores `size` random bytes under the name, and in a local file called "stored". */
void store_random(const char *name, size_t size);
struct page *page_for(struct sheaf *session, const char *name, uint64_t from, uint64_t to);

/* A bare connection to one disk server. */
struct probe {
    struct channel *channel;
    struct buffer body; /* of the latest read, or the latest reply's detail */
    char why[256];
    bool stale;
};

void probe_open(struct probe *probe, struct endpoint *holder, const struct plan_server *server);
void probe_close(struct probe *probe);
void probe_show(struct probe *probe, struct span token);
/* Returns the reply's status. A write or seal sends `request.length` bytes of `fill`. */
status probe_ask(struct probe *probe, struct disk_request request, uint8_t fill);

#define ck_refused(probe, request, words)                                           \
    do {                                                                            \
        ck_assert_int_eq(probe_ask(probe, request, 0), DENIED);                     \
        ck_assert_msg(strstr((probe)->why, words), "refused as: %s", (probe)->why); \
    } while (0)

/* The read of a page's first block, and the server that has it. */
struct disk_request first_block(const struct page *page, struct plan_server **server);

struct token token_of(const struct plan_server *server);
/* Shows a token that is signed with the manager's real key, as a faulty manager might. */
void probe_show_signed(struct probe *probe, struct token token);
