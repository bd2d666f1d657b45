/* Starting the cluster, sessions in it, and bare connections to its disk servers. */
#include "tests/protocol/fixture.h"

#include "common/base/text.h"
#include "common/system/clock.h"

#include <poll.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

int shell(const char *format, ...)
{
    char command[4096];
    char *arguments[] = {(char *)"sh", (char *)"-ec", command, NULL};
    va_list values;
    pid_t child;
    int outcome;

    va_start(values, format);
    int length = vsnprintf(command, sizeof command, format, values);
    va_end(values);
    if (length < 0 || (size_t)length >= sizeof command ||
        posix_spawn(&child, "/bin/sh", NULL, NULL, arguments, environ) != 0 ||
        waitpid(child, &outcome, 0) != child || !WIFEXITED(outcome))
        return -1;
    return WEXITSTATUS(outcome);
}

static bool enter_scratch(char *directory)
{
    const char *build = getenv("SHEAF_BUILD");
    char tools[PATH_MAX];
    char path[2 * PATH_MAX];

    return realpath(build ? build : ".", tools) &&
           text_format(path, sizeof path, "%s/bin:%s:/usr/sbin", tools, getenv("PATH")) == OK &&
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

struct sheaf *session_of(const char *user)
{
    struct sheaf *session;
    char key[PATH_MAX];

    ck_ok(sheaf_new(&session));
    if (user) {
        ck_ok(text_format(key, sizeof key, "%s.key", user));
        ck_ok(sheaf_set_option(session, "identity", key));
    }
    ck_ok(sheaf_connect(session));
    return session;
}

struct sheaf *session_of_new(const char *user)
{
    ck_shell("sheaf-admin -q user add %s $(sheaf -q keygen %s.key)", user, user);
    return session_of(user);
}

void session_end(struct sheaf **session)
{
    sheaf_free(TAKE(*session));
}

struct patience soon(void)
{
    return (struct patience){clock_steady() + MINUTE, -1};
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

void probe_open(struct probe *probe, struct endpoint *holder, const struct plan_server *server)
{
    int fd;

    *probe = (struct probe){0};
    ck_ok(net_connect(&server->address, &fd));
    ck_ok(channel_new(holder, fd, DISK_PROTOCOL, &(struct pin){server->key}, &probe->channel));
    ck_ok(exchange_handshake(probe->channel, soon()));
}

void probe_close(struct probe *probe)
{
    channel_free(&probe->channel);
    buffer_free(&probe->body);
}

static void send_request(struct probe *probe, const struct disk_request *request)
{
    AUTO(buffer_free) struct buffer frame = {0};

    disk_request_encode(&frame, request);
    ck_ok(channel_queue_frame(probe->channel, buffer_span(&frame)));
    ck_ok(exchange_flush(probe->channel, soon()));
}

void probe_show(struct probe *probe, struct span token)
{
    send_request(probe, &(struct disk_request){DISK_TOKEN, 0, token});
}

status probe_ask(struct probe *probe, struct disk_request request, uint8_t fill)
{
    int fd = channel_fd(probe->channel);
    struct disk_reply reply;
    struct span frame;

    buffer_reset(&probe->body);
    uint8_t *body = buffer_extend(&probe->body, request.length);
    memset(body, fill, request.length);
    if (disk_op_has_body(request.op))
        ck_ok(channel_tag_body(probe->channel, buffer_span(&probe->body), request.body_tag));
    send_request(probe, &request);
    for (size_t sent = 0; disk_op_has_body(request.op) && sent < request.length;) {
        ck_ok(net_wait(fd, POLLOUT, soon()));
        ck_ok(channel_send_body(probe->channel, buffer_span(&probe->body), &sent));
    }

    ck_ok(exchange_receive_frame(probe->channel, DISK_MESSAGE_MAX, soon(), &frame));
    ck_ok(disk_reply_decode(frame, &reply));
    probe->stale = reply.stale;
    ck_ok(text_format(probe->why, sizeof probe->why, "%.*s", (int)reply.detail.length,
                      reply.detail.data));
    if (reply.code != OK || request.op != DISK_READ) {
        buffer_reset(&probe->body);
        buffer_put(&probe->body, reply.detail);
        return reply.code;
    }
    for (size_t got = 0; got < request.length;) {
        ck_ok(net_wait(fd, POLLIN, soon()));
        ck_ok(channel_receive_body(probe->channel, request.inside_tls, body, request.length, &got));
    }
    return OK;
}

struct disk_request first_block(const struct page *page, struct plan_server **server)
{
    const struct extent *extent = page->objects->extents;
    struct place place = run_place(&extent->run, 0);

    *server = extent->segment->servers[place.lane];
    return (struct disk_request){DISK_READ, .shard = {extent->segment->id, place.lane},
                                 .offset = place.offset, .length = place.length};
}

struct token token_of(const struct plan_server *server)
{
    struct token token;
    ck_ok(token_decode(buffer_span(&server->token), &token));
    return token;
}

void probe_show_signed(struct probe *probe, struct token token)
{
    AUTO(keyring_free) struct keyring *keyring = NULL;
    AUTO(buffer_free) struct buffer bytes = {0};

    token.id = random_id();
    ck_ok(keyring_load("cluster/manager/state/keyring", &keyring));
    ck_ok(token_sign(&bytes, &token, keyring->signer.token));
    probe_show(probe, buffer_span(&bytes));
}
