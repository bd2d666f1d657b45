/* One reply to a read: some objects, their extents with keys, and the plan that reaches them. */
#pragma once

#include "libclient/session/session.h"
#include "security/cipher/seal.h"

struct extent {
    uint64_t start; /* in the object */
    uint32_t length;
    uint32_t skip; /* in the run */
    struct run run;
    uint64_t written_at; /* where in its object the run began */
    struct plan_segment *segment;
    struct object_key key;
    const struct content_key *content_key; /* its page's, if it is a chunk of fixed content: */
    struct digest leaf;
};

struct page_object {
    char *path;
    struct entry entry;
    uint64_t from, planned; /* the extents cover this range; what they leave out is zeros */
    struct extent *extents; /* in order, and apart */
    size_t extent_count;
    bool attested; /* by its writer, in an owner-keyed set. */
    struct attestation attestation;
    bool fixed;
    struct digest address;
    bool staging; /* what follows `planned` is on its way from the archive */
};

/* Counted, by one thread. */
struct page {
    unsigned references;
    struct lease *lease;
    struct plan *plan;
    struct page_object *objects;
    size_t object_count;
    struct content_key content_key;
    bool outdated;  /* shards have moved since, so each object is planned anew */
    json_t *cursor; /* of the tree's next page, or NULL */
};

struct wanted {
    uint64_t from, to;
    bool around;  /* for a random read: a small plan, which may begin earlier */
    bool at_once; /* UNAVAILABLE in place of a wait for the archive */
};

/* Begins a lease: on a range of one object, or on the part of a tree after `cursor` (or NULL). */
MUST_USE status page_of_object(struct sheaf *session, const struct object_name *name, uint64_t from,
                               uint64_t to, struct page **page);
/* Of the first object or twin with that address whose version is above `after`. */
MUST_USE status page_of_address(struct sheaf *session, const struct object_name *set,
                                const struct digest *address, uint64_t after, struct wanted range,
                                struct page **page);
MUST_USE status page_of_tree(struct sheaf *session, const struct object_name *name, json_t *cursor,
                             struct page **page);

/* For a handle: the page that came with it, or one that plans nothing and has no plan. */
MUST_USE status page_of_reply(const struct object_name *name, struct lease *lease,
                              const struct page_object *object, const json_t *reply,
                              struct page **page);
MUST_USE status page_of_nothing(struct lease *lease, const struct page_object *object,
                                struct page **page);

/* Another range of one of a page's objects, in the same version. It waits for the archive. */
MUST_USE status page_of_more(const struct object_name *set, const struct page *earlier,
                             const struct page_object *object, struct wanted range,
                             struct page **page);

/* NULL is allowed. */
struct page *page_hold(struct page *page);
void page_release(struct page **page);

/* The extent that holds `position`, else the next one, else NULL. */
const struct extent *extent_at(const struct page_object *object, uint64_t position);

/* DAMAGED if the object is fixed, or its writers have signed that it has no hole. */
MUST_USE status hole_check(const struct page_object *object);

/* The block that holds one of an extent's bytes, and how much of it is the extent's from there on.
 */
struct block_part {
    struct block_name name;
    struct place place;
    uint32_t skip, length;
};
struct block_part extent_block(const struct extent *extent, uint64_t position);
