/* Handing the login options to libsheaf, with a passphrase if a key file needs one. */
#include "admin/login/login.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/login/passphrase.h"
#include "common/base/text.h"
#include "common/format/name.h"
#include "libclient/control.h"
#include "security/login/x509.h"

#include <limits.h>

/* libsheaf knows each by the same name, without the dashes. */
#define SESSION_OPTIONS ((LOGIN_OPTIONS & ~WITH(PASSPHRASE_FILE)) | WITH(RECOVERY_KEY))

static status find_identity(const struct command *command, char path[PATH_MAX])
{
    const char *const *options = command->options;

    status found =
        client_identity_path(options[OPTION_CONFIG], options[OPTION_IDENTITY], path, PATH_MAX);
    /* Its holder need have no config, so the advice to make one would mislead. */
    if (found != OK && options[OPTION_GRANT])
        return fail(INVALID, "a grant is used with its holder's key: name that with --identity");
    return found;
}

status command_identity(const struct command *command, struct identity **identity)
{
    AUTO(passphrase_wipe) struct passphrase passphrase = {0};
    char path[PATH_MAX];

    if (find_identity(command, path) != OK)
        return fail(INVALID, "name your key file with --identity, since %s", error_text());
    TRY(passphrase_obtain(command, identity_is_locked(path) ? path : NULL, &passphrase));
    return identity_load(path, passphrase_text(&passphrase), identity);
}

/* A session has one passphrase, so this asks only about the first key that is locked. */
static status prepare(const struct command *command, struct passphrase *passphrase)
{
    const char *x509_key = command->options[OPTION_KEY],
               *recovery = command->options[OPTION_RECOVERY_KEY];
    bool by_authority = x509_key || command_has(command, OPTION_KERBEROS);
    char identity[PATH_MAX];

    TRY(command_implies(command, OPTION_CERT, OPTION_KEY));
    TRY(command_implies(command, OPTION_KEY, OPTION_CERT));
    if (x509_key && x509_key_is_locked(x509_key))
        return passphrase_obtain(command, x509_key, passphrase);
    if (!by_authority || command_has(command, OPTION_IDENTITY)) {
        TRY(find_identity(command, identity));
        if (identity_is_locked(identity))
            return passphrase_obtain(command, identity, passphrase);
    }
    return passphrase_obtain(command, recovery && identity_is_locked(recovery) ? recovery : NULL,
                             passphrase);
}

status command_describe_login(const struct command *command, json_t *options)
{
    AUTO(passphrase_wipe) struct passphrase passphrase = {0};

    TRY(prepare(command, &passphrase));
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if ((SESSION_OPTIONS & OPTION_BIT(id)) && command->options[id])
            TRY(MESSAGE_PUT(
                options, {option_table[id].name + strlen("--"), VAL_PATH(command->options[id])}));
    const char *text = passphrase_text(&passphrase);
    return text ? MESSAGE_PUT(options, {"passphrase", VAL_PATH(text)}) : OK;
}

/* An object is staged in parts, and a read may wait for each. */
static void on_staging(void *unused, const char *name)
{
    static _Thread_local char latest[OBJECT_NAME_SIZE];

    (void)unused;
    if (strcmp(name, latest) != 0)
        remark("%s is archived: waiting while it is staged", name);
    TEXT_COPY(latest, name);
}

static status connect_with(const struct command *command, struct sheaf **session)
{
    AUTO(passphrase_wipe) struct passphrase passphrase = {0};

    TRY(prepare(command, &passphrase));
    TRY(sheaf_new(session));
    for (size_t id = 0; id < OPTION_COUNT; id++)
        if (SESSION_OPTIONS & OPTION_BIT(id))
            TRY(sheaf_set_option(*session, option_table[id].name + strlen("--"),
                                 command->options[id]));
    TRY(sheaf_set_option(*session, "passphrase", passphrase_text(&passphrase)));
    sheaf_watch_staging(*session, on_staging, NULL);
    interrupt_defer(*session);
    return sheaf_connect(*session);
}

status command_connect(struct command *command)
{
    return connect_with(command, &command->session);
}

status command_connect_as(struct command *command, const char *config, const char *identity)
{
    struct command plain = {.options = {[OPTION_CONFIG] = config, [OPTION_IDENTITY] = identity}};
    return connect_with(&plain, &command->session);
}
