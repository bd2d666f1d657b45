/* The manager's config file. See sheaf-managerd(8). */
#pragma once

#include "common/format/name.h"
#include "common/system/net.h"
#include "policy/labels.h"
#include "security/login/kerberos.h"
#include "security/login/x509.h"

#include <limits.h>

enum archive_verb { ARCHIVE_PUT, ARCHIVE_GET, ARCHIVE_REMOVE };
enum { COMMAND_WORDS_MAX = 24, COMMAND_WORD_SIZE = 512 };

struct archive_settings {
    bool configured;
    char directory[PATH_MAX]; /* or else: */
    struct archive_command {
        char words[COMMAND_WORDS_MAX][COMMAND_WORD_SIZE];
        size_t count;
    } commands[ARCHIVE_REMOVE + 1];
    int64_t timeout;
    struct labels labels;
};

struct settings {
    char listen[ADDRESS_SIZE];
    char metrics[ADDRESS_SIZE]; /* or "" */
    char state[PATH_MAX];
    char user[NAME_SIZE];
    int64_t token_lifetime;
    int64_t repair_after; /* how long a server may be down before its shards are rebuilt */
    int64_t scrub_every;
    struct kerberos_settings {
        char keytab[PATH_MAX], service[PRINCIPAL_SIZE];
    } kerberos;
    struct x509_settings {
        char authorities[PATH_MAX], crls[PATH_MAX];
    } x509;
    struct archive_settings archive;

    char catalog[PATH_MAX]; /* a PostgreSQL URL, or else `catalog_file` */

    /* Inside `state`. */
    char catalog_file[PATH_MAX];
    char keyring[PATH_MAX];
};

MUST_USE status settings_load(const char *path, struct settings *settings);

/* What the settings' files hold. Each is NULL if that login is not taken. */
struct logins {
    struct kerberos_service *kerberos;
    struct x509_trust *authorities;
};

MUST_USE status logins_load(const struct settings *settings, struct logins *logins);
void logins_free(struct logins *logins);
