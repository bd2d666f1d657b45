/* A disk server's config file. See sheaf-diskd(8). */
#pragma once

#include "common/system/net.h"
#include "daemons/disk/store/disk.h"
#include "policy/agreement.h"

enum { PATRONS_MAX = 16, ADDRESSES_MAX = 8 /* of one cluster's managers */ };

struct manager_setting {
    char address[ADDRESS_SIZE];
    struct public_key key;
};

struct settings {
    char listen[ADDRESS_SIZE];
    char advertise[ADDRESS_SIZE];
    char metrics[ADDRESS_SIZE]; /* or "" */
    char user[NAME_SIZE];
    char key[PATH_MAX];
    char agreement[PATH_MAX];
    char (*data)[PATH_MAX];
    size_t data_count;
    struct manager_setting *managers;
    size_t manager_count;
};

/* `settings` starts as {0}, and is freed after a failure too. */
MUST_USE status disk_settings_load(const char *path, struct settings *settings);
void disk_settings_free(struct settings *settings);
