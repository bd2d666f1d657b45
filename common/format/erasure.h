/* Reed-Solomon coding within one group of lanes, and CRC-32C. */
#pragma once

#include "common/format/layout.h"

/* Computes some lanes of a group from `layout.data` others. Read-only once prepared. */
struct coder {
    unsigned inputs, outputs;
    uint8_t tables[32 * DATA_LANES_MAX * PARITY_LANES_MAX];
};

/* Parity lanes from data lanes. */
void coder_for_parity(struct coder *coder, struct layout layout);

/* The lanes in the bit set `wanted` from those in `present`, which names `layout.data` others. */
MUST_USE status coder_for_rebuild(struct coder *coder, struct layout layout, uint32_t present,
                                  uint32_t wanted);

/* Inputs and outputs are each in lane order, and all `length` bytes long. */
void coder_run(const struct coder *coder, uint32_t length, uint8_t **inputs, uint8_t **outputs);

uint32_t crc32c(struct span bytes);
