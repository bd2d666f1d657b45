/* The verbs of sheaf-lab(1). */
#pragma once

#include "admin/cli/command.h"
#include "common/base/text.h"

MUST_USE status verb_lifelines(struct command *command);
MUST_USE status verb_load(struct command *command);
MUST_USE status verb_probe(struct command *command);
MUST_USE status verb_plan(struct command *command);

/* SplitMix64: for loads and models, which must repeat. Never for a secret. */
static inline uint64_t dice_roll(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15U;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9U;
    z = (z ^ z >> 27) * 0x94d049bb133111ebU;
    return z ^ z >> 31;
}
