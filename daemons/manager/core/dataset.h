/* A data set as a request sees it, and its keys. */
#pragma once

#include "daemons/manager/catalog/tree.h"
#include "daemons/manager/core/manager.h"

struct dataset {
    struct id id, generation;
    char tenant[NAME_SIZE], name[NAME_SIZE], owner[PRINCIPAL_SIZE];
    struct layout layout;
    uint32_t block_size;
    uint32_t epoch; /* of the key that new writes are sealed to */
    uint64_t
        custody; /* the serial of its owner's statement of keys, or 0 if the manager holds them */
    bool fixed;
    int64_t retain; /* how long each arrival is retained, or 0 */
    uint64_t cache; /* the bytes that stay online, or 0 if it is no cache */
};

/* The one that the request names in "tenant" and "set". No right is checked. */
MUST_USE status dataset_requested(struct call *call, struct dataset *set);
/* The same, with the request's "path". */
MUST_USE status dataset_requested_path(struct call *call, struct dataset *set,
                                       char path[PATH_SIZE]);
MUST_USE status dataset_load(struct call *call, const struct id *id, struct dataset *set);

/* Has the request recorded in that data set's audit log. The two "requested" calls do this. */
void call_is_about(struct call *call, const struct dataset *set, const char *path);

/* Borrows from both arguments. */
struct tree dataset_tree(struct call *call, const struct dataset *set);
/* As tree_find(), with a sentence for the user. */
MUST_USE status dataset_find(struct call *call, const struct dataset *set, const char *path,
                             struct node *node);

/* What a reader must know of a node: its entry, and any attestation and address. */
MUST_USE status dataset_put_node(struct call *call, const struct dataset *set,
                                 const struct node *node, json_t *message);

/* CONFLICT if it is fixed. */
MUST_USE status dataset_require_changeable(const struct dataset *set);

struct full_name {
    char text[OBJECT_NAME_SIZE];
};
struct full_name dataset_name(const struct dataset *set, const char *path);

/* The seed of this epoch is a fixed set's content key, and is never dropped. */
enum { EPOCH_OF_CONTENT = 0 };

/* Draws a key pair for that epoch, and keeps it under the master key. */
MUST_USE status dataset_add_key(struct call *call, const struct dataset *set, uint32_t epoch);
/* Sets "content_key", if it is a fixed set whose keys the manager holds. */
MUST_USE status dataset_put_content_key(struct call *call, const struct dataset *set);
MUST_USE status dataset_public_key(struct call *call, const struct dataset *set, uint32_t epoch,
                                   struct public_key *key);
/* It lasts until the next one is asked for. */
MUST_USE status dataset_private_key(struct call *call, const struct dataset *set, uint32_t epoch,
                                    const struct identity **key);
/* Of a set whose owner holds its keys. */
MUST_USE status dataset_custody(struct call *call, const struct dataset *set,
                                struct custody **custody);
/* There, takes the message's "attestation" if one of the present writers has signed the node's
 * entry. */
MUST_USE status dataset_take_attestation(struct call *call, const struct dataset *set,
                                         const json_t *message, struct node *node);
