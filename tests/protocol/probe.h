/* Bare connections to the daemons, for tests that must say things which libsheaf never would. */
#pragma once

#include "security/channel/exchange.h"
#include "tests/protocol/fixture.h"

/* To one disk server. */
struct probe {
    struct channel *channel;
    struct buffer body; /* of the latest read, or the latest reply's detail */
    char why[256];
    bool stale;
};

void probe_open(struct probe *probe, struct endpoint *holder, const struct plan_server *server);
void probe_close(struct probe *probe);
void probe_show(struct probe *probe, struct span token);
/* Does not wait for the reply. */
void probe_send(struct probe *probe, struct disk_request request);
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

/* A probe that has just been served the first block of an object, under the session's token. */
struct reading {
    struct sheaf *session;
    struct page *page;
    struct plan_server *server;
    struct disk_request request;
    struct probe probe;
};

/* Takes over the session. */
struct reading reading_of(struct sheaf *session, const char *name);
void reading_end(struct reading *reading);

#define ck_still_served(reading)                                                               \
    ck_assert_msg(probe_ask(&(reading)->probe, (reading)->request, 0) == OK, "refused as: %s", \
                  (reading)->probe.why)
#define ck_revoked(reading) ck_refused(&(reading)->probe, (reading)->request, "revoked")

/* A probe with the token for a new segment of 16 bytes on one server, and what would store it. */
struct writing {
    struct sheaf_upload *upload;
    struct plan *plan;
    struct disk_request write, seal;
    struct probe probe;
};

struct writing writing_of(struct sheaf *session, const char *name);
void writing_end(struct writing *writing);

/* To the manager, before any login. */
struct stranger {
    struct channel *channel;
    struct login_statement statement; /* what a login here must prove */
    json_t *reply;                    /* the latest */
};

/* A new connection with the session's own throwaway key, so only the channel differs. */
struct stranger stranger_beside(const struct sheaf *session);
void stranger_leave(struct stranger *stranger);
status stranger_ask(struct stranger *stranger, const char *op, const struct field_out *fields,
                    size_t count);

#define LOG_IN(stranger, method, ...)                               \
    stranger_ask(stranger, "login",                                 \
                 LIST_OF(struct field_out, {"method", VAL(method)}, \
                         {"box", VAL_RAW((stranger)->statement.box)}, __VA_ARGS__))

status stranger_show_grant(struct stranger *stranger, struct span chain,
                           const struct identity *holder);
