/* The relays, the filter, and the loop that serves both. */
#include "admin/lab/watch.h"

#include "common/base/text.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <seccomp.h>
#include <signal.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { HOLD_TIME = 150, LOOK_EVERY = 2, RUN_WITHIN = 2 * MINUTE };

static void close_streams(struct watch_post *watch)
{
    while (watch->end_count > 0)
        close_descriptor(&watch->ends[--watch->end_count].fd);
}

void watch_open(struct watch_post *watch)
{
    *watch = (struct watch_post){-1};
    for (size_t i = 0; i < PARTIES; i++)
        watch->daemons[i].listener = -1;
}

void watch_close(struct watch_post *watch)
{
    close_streams(watch);
    close_descriptor(&watch->syncs);
    for (size_t i = 0; i < PARTIES; i++)
        close_descriptor(&watch->daemons[i].listener);
}

status watch_relay(struct watch_post *watch, uint8_t party, const char *address,
                   char relay[ADDRESS_SIZE])
{
    struct sockaddr_in own = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int fd = watch->daemons[party].listener =
        socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0 || bind(fd, (struct sockaddr *)&own, sizeof own) != 0 ||
        listen(fd, STREAMS_MAX) != 0 ||
        getsockname(fd, (struct sockaddr *)&own, &(socklen_t){sizeof own}) != 0)
        return fail(FAILED, "cannot listen on loopback: %m");
    TRY(net_resolve(address, &watch->daemons[party].address));
    return text_format(relay, ADDRESS_SIZE, "127.0.0.1:%u", ntohs(own.sin_port));
}

/* Returns whether it is the one to be held. */
static bool note(struct watch_post *watch, uint8_t from, uint8_t to)
{
    struct event_name name = {from, to, 1};

    for (size_t i = 0; i < watch->event_count; i++)
        if (watch->events[i].name.from == from && watch->events[i].name.to == to)
            name.number++;
    if (watch->event_count < EVENTS_MAX)
        watch->events[watch->event_count++] = (struct happening){name, clock_nanoseconds()};
    if (!SAME(name, watch->held))
        return false;
    watch->release_at = clock_steady() + HOLD_TIME;
    return true;
}

/* Messages */

static status take_caller(struct watch_post *watch, uint8_t party)
{
    struct stream_end *ends = watch->ends + watch->end_count;
    struct net_address peer;

    if (watch->end_count == COUNT_OF(watch->ends))
        return fail(FAILED, "the client keeps connecting");
    ends[0] = (struct stream_end){-1, CLIENT, party};
    ends[1] = (struct stream_end){-1, party, party};
    watch->end_count += 2;
    TRY(net_accept(watch->daemons[party].listener, &ends[0].fd, &peer));
    return ends[0].fd < 0 ? OK : net_connect(&watch->daemons[party].address, &ends[1].fd);
}

static void pass_on(struct watch_post *watch, struct stream_end *end)
{
    struct stream_end *other = &watch->ends[(end - watch->ends) ^ 1];
    uint8_t bytes[64 << 10];

    if (!end->speaking && recv(end->fd, bytes, 1, MSG_PEEK) > 0) {
        end->speaking = true;
        other->speaking = false;
        if (note(watch, end->party, other->party)) {
            watch->held_end = end;
            return;
        }
    }
    ssize_t got = recv(end->fd, bytes, sizeof bytes, 0);
    bool open = got > 0 || (got < 0 && errno == EAGAIN);
    for (ssize_t done = 0, sent; open && done < got; done += sent) {
        open =
            net_wait(other->fd, POLLOUT, (struct patience){clock_steady() + RUN_WITHIN, -1}) == OK;
        sent = send(other->fd, bytes + done, (size_t)(got - done), MSG_NOSIGNAL);
        open &= sent > 0;
    }
    if (!open) {
        close_descriptor(&end->fd);
        close_descriptor(&other->fd);
    }
}

/* Syncs */

static void let_sync(const struct watch_post *watch, uint64_t id)
{
    /* It fails only if the daemon has died. */
    ignore(ioctl(watch->syncs, SECCOMP_IOCTL_NOTIF_SEND,
                 &(struct seccomp_notif_resp){id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE}));
}

/* A daemon's first thread serves no request: the manager's writes the journal. */
static void take_sync(struct watch_post *watch)
{
    struct seccomp_notif call = {0};

    if (ioctl(watch->syncs, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0)
        return;
    for (uint8_t party = MANAGER; party < (uint8_t)PARTIES; party++) {
        pid_t daemon = watch->daemons[party].pid;
        if (daemon > 0 && daemon != (pid_t)call.pid && tgkill(daemon, (pid_t)call.pid, 0) == 0 &&
            note(watch, party, party)) {
            watch->held_sync = call.id;
            return;
        }
    }
    let_sync(watch, call.id);
}

/* Running */

struct launch {
    const char *const *argv;
    int *syncs; /* NULL for no filter */
    pid_t pid;
    int error;
};

/* In a thread of its own, which alone gets the filter and passes it on. */
static void *launch(void *argument)
{
    struct launch *launch = argument;
    posix_spawn_file_actions_t files;

    if (launch->syncs) {
        scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
        bool loaded = filter &&
                      seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(fsync), 0) == 0 &&
                      seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(fdatasync), 0) == 0 &&
                      seccomp_load(filter) == 0;
        *launch->syncs = loaded ? seccomp_notify_fd(filter) : -1;
        seccomp_release(filter);
        if (*launch->syncs < 0)
            return NULL;
    }
    if (posix_spawn_file_actions_init(&files) != 0)
        return NULL;
    if (posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0) == 0)
        launch->error = posix_spawnp(&launch->pid, launch->argv[0], &files, NULL,
                                     (char **)launch->argv, environ);
    posix_spawn_file_actions_destroy(&files);
    return NULL;
}

static void release(struct watch_post *watch)
{
    watch->before_release = watch->event_count;
    watch->release_at = 0;
    if (!TAKE(watch->held_end))
        let_sync(watch, watch->held_sync);
}

static status serve_once(struct watch_post *watch)
{
    struct pollfd fds[PARTIES + COUNT_OF(watch->ends)] = {{watch->syncs, POLLIN, 0}};
    size_t count = watch->end_count;

    for (size_t party = MANAGER; party < PARTIES; party++)
        fds[party] = (struct pollfd){watch->daemons[party].listener, POLLIN, 0};
    for (size_t i = 0; i < count; i++)
        fds[PARTIES + i] =
            (struct pollfd){&watch->ends[i] == watch->held_end ? -1 : watch->ends[i].fd, POLLIN, 0};
    if (poll(fds, PARTIES + count, LOOK_EVERY) < 0 && errno != EINTR)
        return fail(FAILED, "cannot wait: %m");
    if (fds[0].revents & POLLIN)
        take_sync(watch);
    for (uint8_t party = MANAGER; party < (uint8_t)PARTIES; party++) {
        if (fds[party].revents)
            TRY(take_caller(watch, party));
    }
    for (size_t i = 0; i < count; i++) {
        if (fds[PARTIES + i].revents && watch->ends[i].fd >= 0)
            pass_on(watch, &watch->ends[i]);
    }
    return OK;
}

status watch_run(struct watch_post *watch, const char *const *argv, bool filtered)
{
    struct launch child = {argv, filtered ? &watch->syncs : NULL, .error = ENOTSUP};
    int64_t deadline = clock_steady() + RUN_WITHIN;
    status result = OK;
    pthread_t thread;
    int how = 0;

    TRY(thread_start(&thread, launch, &child));
    pthread_join(thread, NULL);
    errno = child.error;
    if (child.error != 0)
        return fail(FAILED, "cannot start %s%s: %m", argv[0],
                    filtered ? " under a seccomp filter" : "");
    watch->event_count = 0;
    watch->before_release = EVENTS_MAX;
    while (waitpid(child.pid, &how, WNOHANG) == 0) {
        if (watch->release_at > 0 && clock_steady() >= watch->release_at)
            release(watch);
        if (result == OK)
            result = clock_steady() < deadline ? serve_once(watch)
                                               : fail(FAILED, "%s does not end", argv[0]);
        if (result != OK)
            kill(child.pid, SIGKILL);
    }
    note(watch, CLIENT, CLIENT); /* its end */
    if (watch->release_at > 0)
        release(watch);
    close_streams(watch);
    return result != OK || how == 0 ? result : fail(FAILED, "%s has failed", argv[0]);
}
