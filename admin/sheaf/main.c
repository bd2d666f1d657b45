/* sheaf(1), the data owner's and user's tool: its table of verbs. */
#include "admin/sheaf/verbs.h"

static const struct verb verbs[] = {
    {"keygen", "FILE", 0, verb_keygen, "make an identity and print its public key"},
    {"pubkey", "[FILE]", 0, verb_pubkey, "print an identity's public key again"},
    {"connect", "HOST:PORT MANAGER-KEY", WITH(FORCE), verb_connect,
     "check a manager and write the client's config"},
    {"whoami", "", 0, verb_whoami, "log in and print who the manager takes you for"},
    {"create", "SET", WITH(LAYOUT) | WITH(BLOCK_SIZE) | WITH(POLICY), verb_create,
     "make a data set"},
    {"put", "FILE|DIR|- OBJ", WITH(RECURSIVE), verb_put, "store a file, a tree or a pipe"},
    {"get", "OBJ FILE|DIR|-", WITH(RECURSIVE) | WITH(OFFSET) | WITH(LENGTH), verb_get,
     "fetch an object, a range of it or a tree"},
    {"ls", "[OBJ]", WITH(RECURSIVE) | WITH(LONG), verb_ls, "list tenants, data sets or objects"},
    {"stat", "OBJ", 0, verb_stat, "show an object's size, layout and disk servers"},
    {"rm", "OBJ", WITH(RECURSIVE) | WITH(DRY_RUN), verb_rm, "remove an object or a tree"},
    {"mv", "OBJ OBJ", 0, verb_mv, "rename within a data set"},
    {"usage", "TENANT", 0, verb_usage, "show how much of its quota a tenant uses"},
    {"policy check", "FILE", 0, verb_policy_check, "print a policy as it is understood, offline"},
    {"policy set", "SET FILE", 0, verb_policy_set, "sign a policy and put it in force"},
    {"policy show", "SET", 0, verb_policy_show, "print the policy in force"},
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
