/* An open object of numbered blocks: its index, and the plans that reach them. */
#pragma once

#include "libclient/blocks/index.h"
#include "libclient/read/stream.h"

enum { PAGES_KEPT = 32 };

struct sheaf_blocks {
    struct stream stream; /* reads the index, and holds the lease */
    struct index_entry *entries;
    uint64_t count;
    uint32_t block_size; /* of an object without an index, else 0 */
    bool finished;
    struct description description;
    struct page *pages[PAGES_KEPT]; /* the latest used first */
};

/* For AUTO. */
void blocks_close(struct sheaf_blocks **blocks);

/* NOT_FOUND past the last. */
MUST_USE status blocks_entry(const struct sheaf_blocks *blocks, uint64_t number,
                             struct index_entry *entry);
/* One block by itself, with no list. */
MUST_USE status blocks_read(struct sheaf_blocks *blocks, uint64_t number, struct buffer *out);
/* A page that plans that byte, borrowed until the next call. It may have to ask the manager. */
MUST_USE status blocks_page(struct sheaf_blocks *blocks, uint64_t offset, struct page **page);
/* Its shards may have moved. */
void blocks_forget_page(struct sheaf_blocks *blocks, const struct page *page);
