/* sheaf-admin(1), the administrator's and disk owner's tool: its table of verbs. */
#include "admin/sheaf-admin/verbs.h"

static const struct verb verbs[] = {
    {"local up", "DIR",
     WITH(DISKS) | WITH(PORT) | WITH(CATALOG) | WITH(MANAGERS) | WITH(TOKEN_LIFETIME) |
         WITH(KEYTAB) | WITH(SERVICE) | WITH(CLIENT_CA) | WITH(CLIENT_CRL) | WITH(ARCHIVE_DIR),
     verb_local_up, "start a whole cluster on this machine"},
    {"local down", "DIR", 0, verb_local_down, "stop it, and keep its data"},
    {"status", "", 0, verb_status, "show the cluster's health and disk servers"},
    {"user add", "NAME KEY", WITH(ADMIN) | WITH(RECOVERY_KEY), verb_user_add,
     "let a key log in as user:NAME"},
    {"user remove", "NAME|PRINCIPAL", 0, verb_user_remove, "end a user's access"},
    {"user list", "", 0, verb_user_list, "list the users and their keys"},
    {"tenant add", "NAME", WITH(OWNER) | WITH(QUOTA), verb_tenant_add, "make a tenant"},
    {"tenant set", "NAME", WITH(OWNER) | WITH(QUOTA) | WITH(RECOVERY_KEY), verb_tenant_set,
     "change a tenant's owner or quota"},
    {"tenant list", "", 0, verb_tenant_list, "list the tenants and their use"},
    {"disk add", "NAME KEY", WITH(DOMAIN), verb_disk_add, "enrol a disk server by its key"},
    {"disk confirm", "NAME", 0, verb_disk_confirm, "vouch for the labels that it claims"},
    {"disk drain", "NAME", WITH(WAIT), verb_disk_drain, "move all shards off a disk server"},
    {"disk remove", "NAME", WITH(WAIT) | WITH(FORCE), verb_disk_remove,
     "drain a disk server, and then forget it"},
    {"scrub", "", WITH(WAIT), verb_scrub, "check every stored byte, and repair what is bad"},
    {"repair", "", WITH(WAIT), verb_repair, "rebuild missing shards now"},
    {"rebalance", "", WITH(WAIT), verb_rebalance, "move shards to the emptier disk servers"},
    {"restripe", "SET LAYOUT", WITH(WAIT), verb_restripe, "give a data set another layout"},
    {"gc", "", WITH(WAIT), verb_gc, "return the space of removed data"},
    {"backup", "FILE", 0, verb_backup, "copy the catalog, sealed to the recovery key"},
    {"recover", "", WITH(MANAGER_CONFIG) | WITH(RECOVERY_KEY) | WITH(BACKUP) | WITH(FORCE),
     verb_recover, "bring a manager's state back from the disk servers",
     WITH(MANAGER_CONFIG) | WITH(RECOVERY_KEY)},
    {"audit", "", WITH(VERIFY), verb_audit, "print the cluster's own log"},
    {"keys rotate", "", WITH(RECOVERY_KEY), verb_keys_rotate, "replace the manager's own keys"},
    {"agreement check", "FILE", 0, verb_agreement_check,
     "print an agreement as it is understood, offline"},
};

int main(int argc, char **argv)
{
    static const struct tool tool = {
        .name = "sheaf-admin",
        .summary = "Runs a Sheaf cluster: its users, tenants and disk servers.",
        .legend = "KEY is a public key, one word. Sizes read 10GB or 1.5TiB; times 90s, 10m or 7d.",
        .verbs = verbs,
        .verb_count = COUNT_OF(verbs),
    };
    return tool_main(&tool, argc, argv);
}
