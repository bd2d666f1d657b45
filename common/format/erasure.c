/* Erasure coding and CRCs, on ISA-L. */
#include "common/format/erasure.h"

#include <isa-l/crc.h>
#include <isa-l/erasure_code.h>

/*
 * One row for each lane, saying how it is made from the data lanes. This is part of the stored
 * format. A Cauchy matrix, unlike ISA-L's other one, can be inverted for every set of survivors.
 */
static void make_generator(struct layout layout, uint8_t *matrix)
{
    if (layout.data == 1) /* copies are the same bytes, so any of them can be read as it is */
        memset(matrix, 1, layout_width(layout));
    else
        gf_gen_cauchy1_matrix(matrix, (int)layout_width(layout), layout.data);
}

void coder_for_parity(struct coder *coder, struct layout layout)
{
    uint8_t generator[GROUP_LANES_MAX * DATA_LANES_MAX];
    size_t k = layout.data;

    make_generator(layout, generator);
    coder->inputs = layout.data;
    coder->outputs = layout.parity;
    ec_init_tables(layout.data, layout.parity, generator + k * k, coder->tables);
}

status coder_for_rebuild(struct coder *coder, struct layout layout, uint32_t present,
                         uint32_t wanted)
{
    uint8_t generator[GROUP_LANES_MAX * DATA_LANES_MAX];
    uint8_t survivors[DATA_LANES_MAX * DATA_LANES_MAX];
    uint8_t inverse[DATA_LANES_MAX * DATA_LANES_MAX];
    uint8_t rows[PARITY_LANES_MAX * DATA_LANES_MAX] = {0};
    size_t k = layout.data;

    if ((size_t)__builtin_popcount(present) != k || (present & wanted) != 0 ||
        (present | wanted) >> layout_width(layout) != 0)
        return fail(FAILED, "these lanes cannot be rebuilt from those");
    make_generator(layout, generator);
    for (size_t lane = 0, row = 0; row < k; lane++) {
        if (present >> lane & 1)
            memcpy(survivors + k * row++, generator + k * lane, k);
    }
    if (gf_invert_matrix(survivors, inverse, layout.data) != 0)
        return fail(FAILED, "the coding matrix is singular");

    coder->inputs = layout.data;
    coder->outputs = 0;
    for (size_t lane = 0; lane < layout_width(layout); lane++) {
        if (!(wanted >> lane & 1))
            continue;
        uint8_t *row = rows + k * coder->outputs++;
        for (size_t i = 0; i < k * k; i++)
            row[i % k] ^= gf_mul(generator[k * lane + i / k], inverse[i]);
    }
    ec_init_tables(layout.data, (int)coder->outputs, rows, coder->tables);
    return OK;
}

void coder_run(const struct coder *coder, uint32_t length, uint8_t **inputs, uint8_t **outputs)
{
    if (coder->outputs > 0)
        ec_encode_data((int)length, (int)coder->inputs, (int)coder->outputs,
                       (uint8_t *)coder->tables, inputs, outputs);
}

uint32_t crc32c(struct span bytes)
{
    return ~crc32_iscsi((uint8_t *)bytes.data, (int)bytes.length, UINT32_MAX);
}
