/* What the two programs that run targets share. */
#pragma once

#include "tests/fuzz/fuzz.h"

#include <limits.h>

/* In the order of their names, and ended by NULL. */
extern const struct fuzz_target *fuzz_targets[];

extern struct buffer *fuzz_seeds;
extern size_t fuzz_seed_count;

/* The source tree. Known once fuzz_enter() has run. */
extern char fuzz_top[PATH_MAX];

/* Exits, naming the targets that there are, if this is not one. */
const struct fuzz_target *fuzz_find(const char *name);

/* Makes a temporary directory and works in it, until fuzz_leave() removes it. */
void fuzz_enter(void);
void fuzz_leave(void);
