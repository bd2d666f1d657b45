/* The catalog's schema, as the steps that lead from each version to the next. */
#pragma once

#include <stddef.h>

extern const char *const schema_steps[];
extern const size_t schema_step_count;
