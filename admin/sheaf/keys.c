/* The verbs on a data set's keys, and on what this client has pinned of it. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "libclient/control.h"
#include "libclient/keys/set_keys.h"

/* Reads the operand SET and, unless `key` is NULL, KEY; then logs in. */
static status begin(struct command *command, struct operand *set, struct public_key *key)
{
    TRY(operand_parse(command->operands[0], OPERAND_SET, set));
    if (key)
        TRY(public_key_parse(command->operands[1], key));
    return command_connect(command);
}

status verb_keys_add(struct command *command)
{
    struct operand set;
    struct public_key key;

    TRY(begin(command, &set, &key));
    return control_keys_add(command->session, set.name, &key,
                            command_has(command, OPTION_WRITER) ? PARTY_WRITER : PARTY_MEMBER);
}

status verb_keys_remove(struct command *command)
{
    struct operand set;
    struct public_key key;

    TRY(begin(command, &set, &key));
    TRY(control_keys_remove(command->session, set.name, &key));
    remark("new data is closed to that key; for what is stored, run \"sheaf keys rotate %s "
           "--reencrypt\"",
           set.name);
    return OK;
}

static const char *role_name(const struct custody *custody, const struct party *party)
{
    if (SAME(party->key, custody->owner))
        return "owner";
    return party->role == PARTY_MEMBER   ? "member"
           : party->role == PARTY_WRITER ? "writer"
                                         : "former";
}

status verb_keys_list(struct command *command)
{
    AUTO(custody_free) struct custody *custody = NULL;
    json_auto_t *rows = json_array();
    struct operand set;

    TRY(begin(command, &set, NULL));
    TRY(control_keys_list(command->session, set.name, &custody));
    if (!custody) {
        remark("the manager holds the keys of %s", set.name);
        return OK;
    }
    for (size_t i = 0; i < custody->party_count; i++) {
        const struct party *party = &custody->parties[i];
        TRY(MESSAGE_APPEND(rows, {"role", VAL(role_name(custody, party))},
                           {"key", VAL(public_key_word(&party->key).text)}));
    }
    return PRINT_TABLE(rows, {"ROLE", "role"}, {"KEY", "key"});
}

static void on_progress(void *progress, uint64_t bytes)
{
    progress_update(progress, bytes);
}

status verb_keys_rotate(struct command *command)
{
    struct operand set;

    TRY(begin(command, &set, NULL));
    TRY(control_keys_rotate(command->session, set.name));
    if (!command_has(command, OPTION_REENCRYPT))
        return OK;

    struct progress progress = progress_start(true);
    status result = control_reencrypt(command->session, set.name, on_progress, &progress);
    if (result != OK)
        return fail(result, "%s has a new key, but still needs its old ones: %s", set.name,
                    error_text());
    remark("all of %s is under its new key, and the old ones are gone", set.name);
    return OK;
}

status verb_keys_pin(struct command *command)
{
    struct operand set;
    struct public_key owner;

    TRY(begin(command, &set, &owner));
    return custody_pin_owner(command->session, set.name, &owner);
}

status verb_forget(struct command *command)
{
    struct operand set;

    TRY(begin(command, &set, NULL));
    return custody_pin_owner(command->session, set.name, NULL);
}
