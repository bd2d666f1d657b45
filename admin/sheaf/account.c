/* Becoming a user of a cluster: keygen, pubkey, connect, whoami and rekey. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/reply.h"
#include "admin/login/passphrase.h"
#include "common/base/text.h"
#include "common/system/file.h"
#include "common/system/net.h"
#include "libclient/control.h"
#include "libclient/session/config.h"

#include <errno.h>
#include <unistd.h>

status verb_keygen(struct command *command)
{
    AUTO(identity_free) struct identity *identity = NULL;
    AUTO(passphrase_wipe) struct passphrase passphrase = {0};
    const char *path = command->operands[0];

    if (command_has(command, OPTION_PASSPHRASE) || command_has(command, OPTION_PASSPHRASE_FILE))
        TRY(passphrase_choose(command, path, &passphrase));
    interrupt_defer(NULL); /* lest a copy of the secret stay under a temporary name */
    TRY(identity_generate(&identity));
    TRY(identity_save(identity, path, passphrase_text(&passphrase)));
    return print_word("key", public_key_word(identity_public(identity)).text);
}

status verb_pubkey(struct command *command)
{
    AUTO(identity_free) struct identity *identity = NULL;

    if (command->operand_count > 0)
        command->options[OPTION_IDENTITY] = command->operands[0];
    TRY(command_identity(command, &identity));
    return print_word("key", public_key_word(identity_public(identity)).text);
}

/* Leaves in `identity` the one that an earlier config for this manager names. */
static status check_old_config(const char *path, const struct public_key *manager,
                               char identity[PATH_MAX])
{
    AUTO(client_config_free) struct client_config old = {0};
    char kept[PATH_MAX];

    if (access(path, F_OK) != 0)
        return OK;
    if (client_config_load(path, &old) != OK)
        return fail(CONFLICT, "%s; add --force to replace the file", error_text());
    if (!SAME(old.key, *manager))
        return fail(CONFLICT,
                    "%s is for another manager: name another file with --config, or add --force",
                    path);
    if (realpath(old.identity, kept))
        text_copy(identity, PATH_MAX, kept);
    return OK;
}

static status split_addresses(const char *list, json_t *addresses)
{
    for (const char *at = list;; at++) {
        char address[ADDRESS_SIZE + 1];
        size_t length = strcspn(at, ",");
        text_copy(address, MIN(length + 1, sizeof address), at);
        TRY(net_check(address));
        if (json_array_append_new(addresses, json_string(address)) != 0)
            return fail(INVALID, "an address must be valid UTF-8");
        at += length;
        if (!*at)
            return OK;
    }
}

/* One that is down is written all the same, but one with another key is a mistake. */
static status probe_all(const json_t *addresses, const struct public_key *manager,
                        char service[PRINCIPAL_SIZE])
{
    size_t count = json_array_size(addresses), down = 0;

    for (size_t i = 0; i < count; i++) {
        status result =
            client_probe(json_string_value(json_array_get(addresses, i)), manager, service);
        if (result != UNAVAILABLE || ++down == count)
            TRY(result);
        else
            complain("warning: %s", error_text());
    }
    return OK;
}

status verb_connect(struct command *command)
{
    const char *address = command->operands[0], *given = command->options[OPTION_IDENTITY];
    char config[PATH_MAX], identity[PATH_MAX] = "identity", identity_file[PATH_MAX];
    struct public_key manager;

    json_auto_t *addresses = json_array();
    TRY(split_addresses(address, addresses));
    TRY(public_key_parse(command->operands[1], &manager));
    TRY(client_config_path(command->options[OPTION_CONFIG], config, sizeof config));
    if (!command_has(command, OPTION_FORCE))
        TRY(check_old_config(config, &manager, identity));
    /* In the config, a relative path would be read from the config's folder. */
    if (given && !realpath(given, identity))
        return fail(errno == ENOENT ? NOT_FOUND : FAILED, "cannot use the identity %s: %m", given);

    char service[PRINCIPAL_SIZE] = "";
    TRY(probe_all(addresses, &manager, service));
    interrupt_defer(NULL);
    TRY(client_config_save(config, addresses, &manager, service, identity));
    TRY(path_beside(identity_file, config, identity));
    remark("%s holds that key; wrote %s", address, config);
    if (*service)
        remark("it takes Kerberos logins, as %s", service);
    bool by_key = !command_has(command, OPTION_KERBEROS) && !command_has(command, OPTION_CERT);
    if (by_key && access(identity_file, F_OK) != 0)
        remark("next, run \"sheaf keygen %s\" and send what it prints to the administrator",
               identity_file);
    if (!output_style.json)
        return OK;

    json_auto_t *result = json_object();
    TRY(field_put_text(result, "config", span_of_text(config)));
    TRY(field_put_text(result, "identity", span_of_text(identity_file)));
    return print_json(result);
}

status verb_whoami(struct command *command)
{
    TRY(command_connect(command));
    return print_word("principal", sheaf_principal(command->session));
}

status verb_rekey(struct command *command)
{
    struct public_key key;

    TRY(public_key_parse(command->operands[0], &key));
    TRY(command_connect(command));
    TRY(ASK_TO_REVOKE(command->session, "user.rekey", {"key", VAL_RAW(key)}));
    remark("%s now logs in with that key alone, and its grants have ended",
           sheaf_principal(command->session));
    return OK;
}
