/* Reading in order: bands are fetched ahead, on all workers, and handed over one slice at a time.
 */
#pragma once

#include "common/system/pace.h"
#include "libclient/read/page.h"

/* Authenticated bytes of one object. They last until the next call on the stream. */
struct slice {
    const struct page_object *object; /* NULL at the end of the stream */
    struct span bytes;
    bool first, last; /* of that object */
};

struct batch;

struct stream {
    struct sheaf *session;
    struct object_name name;

    /* How far fetching has come. */
    struct page *page;
    struct page *detail; /* plans the current object, where the page does not */
    size_t object;
    uint64_t position, end;
    bool begun;           /* the object has had a slice */
    struct error failure; /* met there, and reported when the reader gets that far */

    STAILQ_HEAD(, batch) batches;
    size_t batch_count, cost;
    size_t window; /* the cost that may be under way */
    struct pace pace;

    /* A band that failed is planned anew, in case its shards have moved. */
    struct error setback;
    struct digest failed_route;
    unsigned replans; /* since the last slice */
};

/* A stream starts as {0}, and is closed after a failure too. */
MUST_USE status stream_open(struct stream *stream, struct sheaf *session, const char *name,
                            uint64_t from, uint64_t to);
MUST_USE status stream_open_tree(struct stream *stream, struct sheaf *session, const char *name);
void stream_close(struct stream *stream);

MUST_USE status stream_next(struct stream *stream, struct slice *slice);

/*
 * For a stream of one object: drops what was fetched ahead, and any failure. It then fetches about
 * `expected` bytes, and more as the reader keeps going.
 */
void stream_seek(struct stream *stream, uint64_t position, size_t expected);
