/* Every option of every tool, so that one word has one meaning throughout. */
#pragma once

#include "common/base/base.h"

/* In the order in which help shows them. */
enum option_id {
    OPTION_RECURSIVE,
    OPTION_RESUME,
    OPTION_LONG,
    OPTION_DRY_RUN,
    OPTION_FORCE,
    OPTION_OFFSET,
    OPTION_LENGTH,
    OPTION_RESERVE,
    OPTION_TAG,
    OPTION_NO_PREVIEW,
    OPTION_ADDRESS,
    OPTION_FOREGROUND,
    OPTION_LEVEL,
    OPTION_REGION,
    OPTION_FPS,
    OPTION_LAYOUT,
    OPTION_BLOCK_SIZE,
    OPTION_POLICY,
    OPTION_KEYS,
    OPTION_FIXED,
    OPTION_RETAIN,
    OPTION_CACHE,
    OPTION_PASSPHRASE,
    OPTION_AS,
    OPTION_RIGHT,
    OPTION_AT,
    OPTION_FROM,
    OPTION_TO,
    OPTION_PATH,
    OPTION_RIGHTS,
    OPTION_EXPIRES,
    OPTION_MANAGER,
    OPTION_OUTPUT,
    OPTION_WRITER,
    OPTION_REENCRYPT,
    OPTION_VERIFY,
    OPTION_LISTS_PER_SECOND,
    OPTION_BLOCKS_PER_LIST,
    OPTION_SECONDS,
    OPTION_PATTERN,
    OPTION_REPLAY,
    OPTION_DATAGRAM,
    OPTION_DISKS,
    OPTION_PORT,
    OPTION_CATALOG,
    OPTION_MANAGERS,
    OPTION_TOKEN_LIFETIME,
    OPTION_KEYTAB,
    OPTION_SERVICE,
    OPTION_CLIENT_CA,
    OPTION_CLIENT_CRL,
    OPTION_ARCHIVE_DIR,
    OPTION_ADMIN,
    OPTION_OWNER,
    OPTION_QUOTA,
    OPTION_DOMAIN,
    OPTION_WAIT,
    OPTION_NO_WAIT,
    OPTION_MANAGER_CONFIG,
    OPTION_BACKUP,
    OPTION_RECOVERY_KEY,
    OPTION_CONFIG,
    OPTION_IDENTITY,
    OPTION_KERBEROS,
    OPTION_CERT,
    OPTION_KEY,
    OPTION_GRANT,
    OPTION_PASSPHRASE_FILE,
    OPTION_JSON,
    OPTION_QUIET,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

typedef unsigned __int128 option_set;
_Static_assert(OPTION_COUNT <= 128, "an option_set has one bit for each option");

#define OPTION_BIT(id) ((option_set)1 << (id))
#define WITH(name) OPTION_BIT(OPTION_##name)
#define LOGIN_OPTIONS                                                                        \
    (WITH(CONFIG) | WITH(IDENTITY) | WITH(KERBEROS) | WITH(CERT) | WITH(KEY) | WITH(GRANT) | \
     WITH(PASSPHRASE_FILE))
#define COMMON_OPTIONS (LOGIN_OPTIONS | WITH(JSON) | WITH(QUIET) | WITH(HELP) | WITH(VERSION))

struct option_entry {
    const char *name;  /* with its dashes */
    char letter;       /* 0 if it has no short form */
    const char *value; /* what help calls its value; NULL for a flag */
    const char *summary;
};

extern const struct option_entry option_table[OPTION_COUNT];
