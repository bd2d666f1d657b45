/*
 * Committing fixed content. The manager cannot see whether a chunk is what its leaf says, so it
 * lets no writer's claim stand in for another's bytes.
 */
#pragma once

#include "daemons/manager/transfer/commit.h"

/* Makes the node's extents of its own and its borrowed chunks, and checks its descriptor. */
MUST_USE status fixed_fill(struct commit *commit, const json_t *message, struct node *node,
                           struct digest *address);

/*
 * For a node whose name is taken: CONFLICT unless it has the same address. It is dropped if it has
 * the same chunks too, and else kept as a twin, for readers to turn to if the first proves false.
 */
MUST_USE status fixed_meet(struct commit *commit, const struct node *old, const struct node *node);
