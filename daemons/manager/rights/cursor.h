/* Where the next page of a walk starts. It is encrypted, since it may be a name that is hidden. */
#pragma once

#include "daemons/manager/core/dataset.h"

/* From the request's "cursor". Without one, `*first` is true and `after` is empty. */
MUST_USE status cursor_get(struct call *call, const struct dataset *set, char after[PATH_SIZE],
                           bool *first);
MUST_USE status cursor_put(struct call *call, const struct dataset *set, const char *after);
