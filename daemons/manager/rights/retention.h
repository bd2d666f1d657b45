/* Retention and legal holds, which bind whoever has any right. */
#pragma once

#include "daemons/manager/core/dataset.h"

/* CONFLICT if the node, or anything below it, may not be removed, moved or changed now. */
MUST_USE status retention_check(struct call *call, const struct dataset *set,
                                const struct node *node);

/* Until when a file or link that arrives now is retained, or 0. */
int64_t retention_of_arrival(const struct call *call, const struct dataset *set);

/* Appends the holds on the path and on the directories above it, each with "path" and "principal".
 */
MUST_USE status holds_list(struct call *call, const struct dataset *set, const char *path,
                           json_t *holds);
