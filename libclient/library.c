/* Making, connecting and freeing sessions. */
#include "common/base/text.h"
#include "common/log/trace.h"
#include "common/system/file.h"
#include "libclient/edit/steward.h"
#include "libclient/session/session.h"

#include <errno.h>
#include <sys/eventfd.h>

#define SAME_NUMBER(name) _Static_assert((int)SHEAF_##name == (int)(name), #name)
SAME_NUMBER(OK);
SAME_NUMBER(FAILED);
SAME_NUMBER(INVALID);
SAME_NUMBER(NOT_FOUND);
SAME_NUMBER(DENIED);
SAME_NUMBER(OVER_LIMIT);
SAME_NUMBER(UNAVAILABLE);
SAME_NUMBER(DAMAGED);
SAME_NUMBER(CONFLICT);
SAME_NUMBER(INTERRUPTED);

static const char *const option_names[SESSION_OPTION_COUNT] = {
    [SESSION_CONFIG] = "config",
    [SESSION_IDENTITY] = "identity",
    [SESSION_PASSPHRASE] = "passphrase",
    [SESSION_KERBEROS] = "kerberos",
    [SESSION_CERT] = "cert",
    [SESSION_KEY] = "key",
    [SESSION_GRANT] = "grant",
    [SESSION_RECOVERY_KEY] = "recovery-key",
};

const char *sheaf_error(void)
{
    return error_text();
}

int sheaf_errno(int code)
{
    static const int numbers[] = {
        [INVALID] = EINVAL, [NOT_FOUND] = ENOENT, [DENIED] = EACCES, [OVER_LIMIT] = ENOSPC};

    if (code == OK || error_cause() != 0)
        return code == OK ? 0 : error_cause();
    return code >= INVALID && code <= OVER_LIMIT ? numbers[code] : EIO;
}

const char *sheaf_version(void)
{
    return PACKAGE_VERSION;
}

int sheaf_new(struct sheaf **session)
{
    *session = NULL;
    TRY(security_start());
    TRY(trace_start());
    AUTO(free_pointer) struct sheaf *made = calloc(1, sizeof *made);
    AUTO(free_pointer) struct steward *steward = malloc(sizeof *steward);
    if (!made || !steward)
        return fail_memory();
    made->interrupt_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (made->interrupt_fd < 0)
        return fail(FAILED, "cannot make an event: %m");
    made->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    keeper_init(&made->keeper);
    made->steward = TAKE(steward);
    steward_init(made->steward, made);
    engine_init(&made->engine, NULL);
    *session = TAKE(made);
    return OK;
}

static void forget_option(char **option)
{
    if (*option)
        secret_wipe(*option, strlen(*option));
    free(TAKE(*option));
}

int sheaf_set_option(struct sheaf *session, const char *name, const char *value)
{
    if (session->connected)
        return fail(INVALID, "options must be set before the session connects");
    for (size_t i = 0; i < SESSION_OPTION_COUNT; i++) {
        if (strcmp(name, option_names[i]) != 0)
            continue;
        if (i == SESSION_KERBEROS && value && strcmp(value, "true") != 0)
            return fail(INVALID, "the option \"kerberos\" is \"true\", or else unset");
        forget_option(&session->options[i]);
        return !value || (session->options[i] = strdup(value)) ? OK : fail_memory();
    }
    return fail(INVALID, "\"%s\" is not an option of a session", name);
}

static void forget_setup(struct sheaf *session)
{
    credentials_free(session);
    identity_free(&session->holder);
    endpoint_free(&session->endpoint);
}

/* A manager that is down fails at once, but one that waits for its database is waited for. */
static status dial_first(struct sheaf *session)
{
    int64_t deadline = clock_steady() + RETURN_WITHIN;

    for (;;) {
        status result = session_dial(session, session->principal);
        if (result != UNAVAILABLE || !session->told_to_wait || clock_steady() >= deadline)
            return result;
        clock_sleep(RETRY_PAUSE);
    }
}

int sheaf_connect(struct sheaf *session)
{
    if (session->connected)
        return OK;
    forget_setup(session); /* of an attempt that failed */
    TRY(credentials_load(session));
    TRY(identity_generate(&session->holder));
    TRY(endpoint_new(session->holder, (struct span){0}, &session->endpoint));
    session->engine.endpoint = session->endpoint;
    session->keeper.renewer.manager = session->config.key.sign;

    LOCKED(&session->lock);
    TRY(dial_first(session));
    const struct grant *grant = session->grant.grant;
    if (grant)
        TRY(text_format(session->grant_principal, PRINCIPAL_SIZE, "grant:%s",
                        grant_name(grant, grant->link_count - 1).text));
    forget_option(&session->options[SESSION_PASSPHRASE]);
    session->connected = true;
    return OK;
}

const char *sheaf_principal(const struct sheaf *session)
{
    return session->grant.grant ? session->grant_principal : session->principal;
}

void sheaf_interrupt(struct sheaf *session)
{
    int saved = errno;
    session->interrupted = true;
    eventfd_write(session->interrupt_fd, 1);
    errno = saved;
}

void sheaf_free(struct sheaf *session)
{
    if (!session)
        return;
    KEEP_ERROR();
    sheaf_interrupt(session);
    steward_stop(session->steward);
    engine_close(&session->engine);
    keeper_stop(&session->keeper);
    trace_flush();
    channel_free(&session->channel);
    forget_setup(session);
    for (size_t i = 0; i < SESSION_OPTION_COUNT; i++)
        forget_option(&session->options[i]);
    close_descriptor(&session->interrupt_fd);
    free(session->steward);
    free(session);
}
