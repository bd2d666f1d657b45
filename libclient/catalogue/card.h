/* A card is what a client finds out about an object as it stores it. It is sealed like the content.
 */
#pragma once

#include "common/format/entry.h"
#include "security/cipher/seal.h"

enum { THUMBNAIL_SIZE_MAX = CARD_SIZE_MAX - 256, TYPE_HEAD_SIZE = 512 };

#define TYPE_OF_TILES "application/x-sheaf-tiles"
#define TYPE_OF_BLOCKS "application/x-sheaf-blocks"

/* Starts as {0}. */
struct card {
    char type[NAME_SIZE]; /* a media type, or "" */
    uint32_t width, height;
    struct buffer thumbnail; /* a JPEG image, or empty */
};

void card_free(struct card *card);

/* By the first TYPE_HEAD_SIZE bytes. NULL if they say nothing. */
const char *type_of(struct span head);

MUST_USE status card_seal(struct buffer *out, const struct card *card,
                          const struct object_key *key);
/* `card` is freed after a failure too. */
MUST_USE status card_open(struct span sealed, const struct object_key *key, struct card *card);

struct sheaf;
struct sheaf_info;

/* Whether it has one that the caller may read. `info` is from sheaf_stat(). */
bool info_has_card(const struct sheaf_info *info);

/* It stays empty if the object has none. Its bytes are its writer's, and may be anything. */
MUST_USE status card_fetch(struct sheaf *session, const char *name, struct card *card);
