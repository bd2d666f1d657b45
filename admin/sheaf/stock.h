/* What is stored below a name already, so that put -r --resume can pass over it. */
#pragma once

#include "common/base/buffer.h"
#include "libclient/sheaf.h"

/* A zeroed one holds nothing. Each object takes 16 bytes, however long its name. */
struct stock {
    size_t prefix; /* the length of the name that it was taken of */
    struct buffer digests;
};

MUST_USE status stock_take(struct stock *stock, struct sheaf *session, const char *name);

/* Whether `path`, below that name, has this type, size and time. */
bool stock_has(const struct stock *stock, const char *path, uint64_t size,
               const struct sheaf_attributes *attributes);

void stock_free(struct stock *stock);
