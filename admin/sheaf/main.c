/* sheaf(1), the data owner's and user's tool: its table of verbs. */
#include "admin/sheaf/verbs.h"

#define LINK_OPTIONS (WITH(TO) | WITH(RIGHTS) | WITH(EXPIRES) | WITH(OUTPUT))

static const struct verb verbs[] = {
    {"keygen", "FILE", WITH(PASSPHRASE), verb_keygen, "make an identity and print its public key"},
    {"pubkey", "[FILE]", 0, verb_pubkey, "print an identity's public key again"},
    {"connect", "HOST:PORT MANAGER-KEY", WITH(FORCE), verb_connect,
     "check a manager and write the client's config"},
    {"whoami", "", 0, verb_whoami, "log in and print who the manager takes you for"},
    {"rekey", "KEY", 0, verb_rekey, "bind your user name to a new key"},
    {"create", "SET", WITH(LAYOUT) | WITH(BLOCK_SIZE) | WITH(POLICY) | WITH(KEYS), verb_create,
     "make a data set"},
    {"put", "FILE|DIR|- OBJ", WITH(RECURSIVE) | WITH(RESUME) | WITH(RESERVE), verb_put,
     "store a file, a tree or a pipe"},
    {"get", "OBJ FILE|DIR|-", WITH(RECURSIVE) | WITH(OFFSET) | WITH(LENGTH) | WITH(RESERVE),
     verb_get, "fetch an object, a range of it or a tree"},
    {"ls", "[OBJ]", WITH(RECURSIVE) | WITH(LONG), verb_ls, "list tenants, data sets or objects"},
    {"stat", "OBJ", 0, verb_stat, "show an object's size, layout and disk servers"},
    {"rm", "OBJ", WITH(RECURSIVE) | WITH(DRY_RUN), verb_rm, "remove an object or a tree"},
    {"mv", "OBJ OBJ", 0, verb_mv, "rename within a data set"},
    {"usage", "TENANT", 0, verb_usage, "show how much of its quota a tenant uses"},
    {"policy check", "FILE", 0, verb_policy_check, "print a policy as it is understood, offline"},
    {"policy set", "SET FILE", 0, verb_policy_set, "sign a policy and put it in force"},
    {"policy show", "SET", 0, verb_policy_show, "print every stakeholder's policy"},
    {"policy explain", "OBJ", WITH(AS) | WITH(RIGHT) | WITH(AT) | WITH(FROM), verb_policy_explain,
     "say which condition decides a request"},
    {"stakeholder add", "SET PRINCIPAL", 0, verb_stakeholder_add,
     "make every access need its consent too"},
    {"stakeholder remove", "SET PRINCIPAL", WITH(RECOVERY_KEY), verb_stakeholder_remove,
     "withdraw as a stakeholder"},
    {"owner", "SET PRINCIPAL", WITH(RECOVERY_KEY), verb_owner, "hand a data set over"},
    {"group add", "TENANT GROUP PRINCIPAL", 0, verb_group_add, "put someone in a group"},
    {"group remove", "TENANT GROUP PRINCIPAL", 0, verb_group_remove, "take someone out of a group"},
    {"group list", "TENANT", 0, verb_group_list, "list the groups and their members"},
    {"attribute issue", "PRINCIPAL NAME=VALUE", WITH(EXPIRES) | WITH(OUTPUT) | WITH(MANAGER),
     verb_attribute_issue, "vouch for someone, offline", .required = WITH(EXPIRES) | WITH(OUTPUT)},
    {"attribute add", "FILE", 0, verb_attribute_add, "hand in an attribute of yours"},
    {"attribute revoke", "FILE", 0, verb_attribute_revoke, "take an attribute back"},
    {"attribute list", "", 0, verb_attribute_list, "list your attributes"},
    {"grant issue", "OBJ", LINK_OPTIONS, verb_grant_issue,
     "pass rights on to a key without an account", .required = LINK_OPTIONS},
    {"grant narrow", "FILE", LINK_OPTIONS | WITH(PATH), verb_grant_narrow,
     "pass a part of a grant on, offline", .required = WITH(TO) | WITH(OUTPUT)},
    {"grant show", "FILE", 0, verb_grant_show, "print a grant's links, offline"},
    {"grant revoke", "FILE|ID", 0, verb_grant_revoke, "end a link and all that came from it"},
    {"grant list", "SET", 0, verb_grant_list, "list the grants in force"},
    {"keys add", "SET KEY", WITH(WRITER), verb_keys_add, "give a key a share in owner-held keys"},
    {"keys remove", "SET KEY", 0, verb_keys_remove, "take it away, and rotate"},
    {"keys list", "SET", 0, verb_keys_list, "list the members and writers"},
    {"keys pin", "SET KEY", 0, verb_keys_pin, "trust only this key as a data set's owner"},
    {"keys rotate", "SET", WITH(REENCRYPT), verb_keys_rotate,
     "use a new key for what is written next"},
    {"audit", "SET", WITH(VERIFY), verb_audit, "print a data set's log of decisions"},
    {"forget", "SET", 0, verb_forget, "drop a data set's pinned owner and log"},
};

int main(int argc, char **argv)
{
    static const struct tool tool = {
        .name = "sheaf",
        .summary = "Stores and fetches encrypted data on a Sheaf cluster.",
        .legend = "OBJ is TENANT/SET/PATH, and SET is TENANT/SET. Sizes read 4096, 64KiB or 10GB.",
        .verbs = verbs,
        .verb_count = COUNT_OF(verbs),
    };
    return tool_main(&tool, argc, argv);
}
