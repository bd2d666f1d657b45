/* A shard's file: a header, the lane, the index, and a CRC for each cell. See docs/formats.md. */
#pragma once

#include "security/statement/token.h"

enum { SHARD_HEADER_SIZE = 4096 }; /* so that the lane starts on a page */

/* Whose shard it is, and which. It fixes the file's name. */
struct shard_key {
    struct sign_public manager;
    char tenant[NAME_SIZE];
    struct shard_name name;
};

struct shard_header {
    struct shard_key key;
    struct shape shape;
    uint32_t length; /* of the lane */
    uint32_t index_length;
    struct digest index;
};

static inline uint64_t shard_file_size(uint32_t length, uint32_t index_length)
{
    return SHARD_HEADER_SIZE + (uint64_t)length + index_length + 4 * divide_up(length, CELL_SIZE);
}

/* Always SHARD_HEADER_SIZE bytes, into an empty buffer. */
void shard_header_encode(struct buffer *out, const struct shard_header *header);
/* DAMAGED unless it is a sound header. */
MUST_USE status shard_header_decode(struct span bytes, struct shard_header *header);
