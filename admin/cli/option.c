/* The option table. */
#include "admin/cli/option.h"

const struct option_entry option_table[OPTION_COUNT] = {
    [OPTION_RECURSIVE] = {"--recursive", 'r', NULL, "take a directory with all that is below it"},
    [OPTION_LONG] = {"--long", 'l', NULL, "show modes, sizes and times too"},
    [OPTION_DRY_RUN] = {"--dry-run", 'n', NULL, "show what would happen, and change nothing"},
    [OPTION_FORCE] = {"--force", 0, NULL, "replace a config that is for another manager"},
    [OPTION_OFFSET] = {"--offset", 0, "SIZE", "start at this byte"},
    [OPTION_LENGTH] = {"--length", 0, "SIZE", "stop after this many bytes"},
    [OPTION_LAYOUT] = {"--layout", 0, "LAYOUT", "stripe, copies:N or parity:K+M"},
    [OPTION_BLOCK_SIZE] = {"--block-size", 0, "SIZE", "up to 4MiB (default: 256KiB)"},
    [OPTION_POLICY] = {"--policy", 0, "FILE", "who else may use it (default: nobody)"},
    [OPTION_DISKS] = {"--disks", 0, "N", "how many disk servers (default: 6)"},
    [OPTION_PORT] = {"--port", 0, "P", "the manager's port; diskI takes P+I"},
    [OPTION_TOKEN_LIFETIME] = {"--token-lifetime", 0, "TIME", "such as 90s (default: 5m)"},
    [OPTION_OWNER] = {"--owner", 0, "PRINCIPAL", "who creates its data sets, such as user:alice"},
    [OPTION_QUOTA] = {"--quota", 0, "SIZE", "the most that it may store, or \"none\""},
    [OPTION_DOMAIN] = {"--domain", 0, "NAME", "its failure domain (default: one of its own)"},
    [OPTION_WAIT] = {"--wait", 0, NULL, "return only when the work is done"},
    [OPTION_CONFIG] = {"--config", 0, "FILE", "the client's config (default: $SHEAF_CONFIG)"},
    [OPTION_IDENTITY] = {"--identity", 0, "FILE", "the key to log in with (default: the config's)"},
    [OPTION_JSON] = {"--json", 0, NULL, "print results as one JSON object a line"},
    [OPTION_QUIET] = {"--quiet", 'q', NULL, "show no progress and no remarks, only errors"},
    [OPTION_HELP] = {"--help", 'h', NULL, "show help"},
    [OPTION_VERSION] = {"--version", 0, NULL, "show the version"},
};
