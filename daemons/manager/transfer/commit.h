/* What every commit does: it takes the write's secret, and makes extents of the write's runs. */
#pragma once

#include "common/format/tag.h"
#include "daemons/manager/transfer/lease.h"
#include "security/cipher/seal.h"

struct commit {
    struct call *call;
    struct lease lease; /* of the write */
    struct access access;
    struct tree tree;
    struct tags tags;           /* for each of its files */
    struct write_secret secret; /* if the manager holds the set's keys; or else: */
    struct custody *custody;
};

void commit_wipe(struct commit *commit);

/* From the request's "secret". */
MUST_USE status commit_take_secret(struct commit *commit);

/* Who the caller is, as far as its word on chunks counts: a grant's holder is not its issuer. */
struct id commit_author(const struct call *call);

/* What the runs of that object must be committed to, where the manager holds the keys. */
struct digest commit_commitment(const struct commit *commit, const struct id *object);

struct filling {
    uint64_t from, to;
    struct digest commitment;
    bool sparse; /* the runs may leave gaps */
};

/* Fills an empty range of the node, as of its revision, and adds to its bytes. */
MUST_USE status commit_fill(struct commit *commit, struct node *node, struct filling filling);
