/* What a crate says of itself. Its manifest names objects, so it is sealed to the recovery key. */
#pragma once

#include "common/format/layout.h"
#include "daemons/manager/core/dataset.h"

enum { CRATE_HEADER_SIZE = 8 + 4 + sizeof(struct sign_public) + sizeof(struct id) + 8 };

void crate_header_encode(struct buffer *out, const struct sign_public *manager,
                         const struct id *crate, uint64_t manifest_at);

/* The first two members are given, and the rest are zero. */
struct manifest {
    struct call *call;
    const struct dataset *set;
    json_t *runs;
    struct id write; /* of the latest run */
};

void manifest_free(struct manifest *manifest);
MUST_USE status manifest_add(struct manifest *manifest, uint64_t number, const struct run *run,
                             uint32_t at);
MUST_USE status manifest_seal(const struct manifest *manifest, const struct id *crate,
                              struct buffer *out);
