/* A grant as people pass it on. The file is no secret: it is of use only with its holder's key. */
#pragma once

#include "common/system/file.h"
#include "common/system/net.h"
#include "security/cipher/seal.h"
#include "security/statement/grant.h"

enum { GRANT_ADDRESSES_MAX = 16 };

/* Starts as {0}, and is freed after a failure too. */
struct grant_file {
    struct buffer chain;
    struct grant *grant; /* the same, decoded */
    char addresses[GRANT_ADDRESSES_MAX][ADDRESS_SIZE];
    uint8_t address_count;
    struct buffer sealed_keys; /* of an owner-keyed set's objects, for the last holder */
};

MUST_USE status grant_file_load(const char *path, struct grant_file *file);
MUST_USE status grant_file_save(const struct grant_file *file, const char *path);
void grant_file_free(struct grant_file *file);

/* Adds a link signed by `signer`. `keys` were listed with grant_keys_add(). */
MUST_USE status grant_file_extend(struct grant_file *file, const struct grant_link *link,
                                  const struct identity *signer, struct span keys);

/* The same, offline, by the last holder. Only the keys below the link's path are passed on. */
MUST_USE status grant_file_narrow(struct grant_file *file, const struct grant_link *link,
                                  const struct identity *holder);

void grant_keys_add(struct buffer *keys, const char *path, const struct object_key *key);

/* A grant's keys, found by their commitments. */
struct key_table {
    struct key_row {
        struct digest commitment;
        struct object_key key;
    } * rows;
    size_t count;
};

MUST_USE status key_table_open(struct key_table *table, const struct grant_file *file,
                               const struct identity *holder);
/* NULL if there is none. */
const struct object_key *key_table_find(const struct key_table *table,
                                        const struct digest *commitment);
void key_table_free(struct key_table *table);
