/* Plans for reading: objects, their extents, the keys that open them, and tokens for their blocks.
 */
#pragma once

#include "daemons/manager/plan/plan.h"
#include "security/cipher/seal.h"

struct planner {
    struct call *call;
    struct lease lease; /* these two are the caller's to fill in */
    struct access access;

    json_t *objects;
    size_t extent_count;
    struct planned_segment *segments;
    size_t segment_count;
    struct buffer keys; /* one for each extent, if the manager holds the set's keys */

    /* The latest used, since neighbours mostly share them. */
    struct id write;
    struct write_secret secret;
};

/* A range of a version, as it was at one revision. */
struct view {
    uint64_t version, revision;
    uint64_t from, to;
    bool around; /* for a random read: only a few extents, but all of the first */
    bool waited; /* for it to be staged */
};

MUST_USE status planner_new(struct call *call, struct planner **planner);
void planner_free(struct planner **planner);

/* Adds an object, with its entry unless `node` is NULL, and plans as much as there is room for. */
MUST_USE status planner_add(struct planner *planner, const struct node *node, struct view view);
bool planner_is_full(const struct planner *planner);

/* What a key derives from, and how a reader can tell that it is the writer's. */
struct key_origin {
    struct id write, object;
    struct digest commitment;
    struct voucher voucher;
    bool vouched;
};

/* Releases the key, or says in `message` how a member finds it. planner_add() does this itself. */
MUST_USE status planner_add_key(struct planner *planner, const struct key_origin *origin,
                                json_t *message);
/* Sets "keys" and "custody". planner_finish() does this itself. */
MUST_USE status planner_put_keys(struct planner *planner);

/* Completes the reply. The caller has checked the right to read all that was added. */
MUST_USE status planner_finish(struct planner *planner);
