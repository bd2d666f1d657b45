/* Turning signals into failures. */
#include "admin/cli/interrupt.h"

#include "common/system/clock.h"
#include "libclient/sheaf.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

static atomic_bool deferred, signalled;
static _Atomic(struct sheaf *) running_session;
static atomic_int stream = -1;

/* Neither readable nor writable. A pipe cut with it yields an error, never a false end of file. */
static int dead_end;

static void on_signal(int number)
{
    (void)number;
    if (!deferred)
        _exit(INTERRUPTED);

    int saved = errno, fd = stream;
    struct sheaf *session = running_session;
    signalled = true;
    if (session)
        sheaf_interrupt(session);
    /* EINTR alone would miss a call that is just about to block. */
    dup2(dead_end, STDOUT_FILENO);
    if (fd >= 0)
        dup2(dead_end, fd);
    errno = saved;
}

status interrupt_setup(void)
{
    do
        dead_end = open("/", O_PATH | O_CLOEXEC);
    while (dead_end >= 0 && dead_end <= STDERR_FILENO);
    if (dead_end < 0)
        return fail(FAILED, "cannot open a descriptor: %m");

    struct sigaction handled = {.sa_handler = on_signal}, ignored = {.sa_handler = SIG_IGN}, hangup;
    sigaction(SIGINT, &handled, NULL);
    sigaction(SIGTERM, &handled, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* not under nohup */
        sigaction(SIGHUP, &handled, NULL);

    /* A write that would raise these fails instead, and is cleaned up after like any other. */
    sigaction(SIGPIPE, &ignored, NULL);
    sigaction(SIGXFSZ, &ignored, NULL);
    return OK;
}

void interrupt_defer(struct sheaf *session)
{
    running_session = session;
    deferred = true;
    if (session && signalled)
        sheaf_interrupt(session);
}

void interrupt_cuts(int fd)
{
    stream = fd;
    if (fd >= 0 && signalled)
        dup2(dead_end, fd);
}

status interrupt_check(void)
{
    return signalled ? fail(INTERRUPTED, "interrupted") : OK;
}

status interrupt_sleep(int64_t milliseconds)
{
    clock_sleep(milliseconds);
    return interrupt_check();
}
