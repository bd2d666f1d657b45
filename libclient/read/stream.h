/* Reading in order: bands are fetched ahead, on all workers, and handed over one slice at a time.
 */
#pragma once

#include "common/system/pace.h"
#include "libclient/read/page.h"

/* Authenticated bytes of one object. They last until the next call on the stream. */
struct slice {
    const struct page_object *object; /* NULL at the end of the stream */
    struct span bytes;                /* without data for a hole, if the stream skips those */
    bool first, last;                 /* of that object */
};

struct batch;

struct stream {
    struct sheaf *session;
    struct object_name name;
    bool skips_holes;
    bool at_once;           /* as in struct wanted */
    bool keeps_to_its_copy; /* else fixed content that proves false is read from another with its
                               address */
    size_t window_limit;    /* or 0 */

    /* How far fetching has come. */
    struct page *page;
    struct page *detail; /* plans the current object, where the page does not */
    size_t object;
    uint64_t position, end;
    bool begun;           /* the object has had a slice */
    struct error failure; /* met there, and reported when the reader gets that far */

    STAILQ_HEAD(, batch) batches;
    size_t batch_count, band_count, cost;
    size_t window; /* the cost that may be under way */
    struct pace pace;

    /* A band that failed is planned anew, in case its shards have moved. */
    struct error setback;
    struct digest failed_route;
    unsigned replans;    /* since the last slice */
    uint64_t copy_tried; /* the version of the latest such copy */
    bool jumped;         /* it has not planned since it was sent elsewhere */

    /* For stream_read(): what is left of the latest slice, and where that begins. */
    bool in_step;
    struct span left;
    uint64_t left_at;
};

/* A stream starts as {0}, and is closed after a failure too. */
MUST_USE status stream_open(struct stream *stream, struct sheaf *session, const char *name,
                            uint64_t from, uint64_t to);
MUST_USE status stream_open_address(struct stream *stream, struct sheaf *session, const char *set,
                                    const struct digest *address, uint64_t from, uint64_t to);
MUST_USE status stream_open_tree(struct stream *stream, struct sheaf *session, const char *name);
/* Takes over a page of one object. */
void stream_adopt(struct stream *stream, const struct object_name *name, struct page *page);
void stream_close(struct stream *stream);

MUST_USE status stream_next(struct stream *stream, struct slice *slice);

/*
 * For a stream of one object: drops what was fetched ahead, and any failure. It then fetches about
 * `expected` bytes, and more as the reader keeps going.
 */
void stream_seek(struct stream *stream, uint64_t position, size_t expected);

/*
 * For the same: copies bytes out, and fetches ahead while reads follow each other. `*got` is short
 * only at the object's end or on failure. `expected` is what the reader is likely to go on to, or
 * 0.
 */
MUST_USE status stream_read(struct stream *stream, uint64_t offset, size_t expected, void *buffer,
                            size_t length, size_t *got);
