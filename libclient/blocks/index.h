/*
 * What makes an object numbered blocks: records among its own bytes that say where each lies. They
 * are thus sealed like the rest, and the manager knows nothing of them. See docs/formats.md.
 */
#pragma once

#include "common/base/buffer.h"

enum { INDEX_ENTRY_SIZE = 20, INDEX_FOOTER_SIZE = 8 + 4 + 1 + 4 * 8 + 32, RECORDS_MAX = 32 };

struct index_entry {
    uint64_t offset;
    uint32_t length;
    int64_t time;
};

/* What an access method says of the whole object. The first byte tells which. */
struct description {
    uint8_t bytes[32];
};
enum { DESCRIBES_NOTHING, DESCRIBES_TILES };

/* It ends a record, which has the entries from `first` up to `count`. */
struct index_footer {
    bool finished;
    uint64_t first, count;
    uint64_t previous; /* where the record that ends at `first` ends, or 0 */
    struct description description;
    uint64_t start; /* of the record, so that one in an object inside another is not taken */
};

void index_encode(struct buffer *out, const struct index_entry *entries,
                  const struct index_footer *footer);
/* NOT_FOUND if it is no footer at all. `end` is where it ends in the object. */
MUST_USE status index_decode_footer(struct span bytes, uint64_t end, struct index_footer *footer);
/* Of a block that lies before `end`. */
MUST_USE status index_decode_entry(struct reader *in, uint64_t end, struct index_entry *entry);
