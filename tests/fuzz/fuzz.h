/* What a fuzz target is written against. The same targets serve "replay" and libFuzzer. */
#pragma once

#include "common/base/buffer.h"

/* A process runs one target, in a private working directory that is removed afterwards. */
struct fuzz_target {
    const char *name;
    /* Runs once, and gives valid inputs to fuzz_seed(). May be NULL. */
    void (*prepare)(void);
    void (*run)(struct span input);
};

#define FUZZ_TARGET(name, prepare, run)                                 \
    __attribute__((constructor)) static void register_##name(void)      \
    {                                                                   \
        static const struct fuzz_target target = {#name, prepare, run}; \
        fuzz_register(&target);                                         \
    }

void fuzz_register(const struct fuzz_target *target);

/* Copies the input. */
void fuzz_seed(struct span input);

/* How many mutations "replay" tries. `prepare` sets it to what takes half a second under ASan. */
extern unsigned fuzz_mutations;

#define fuzz_require(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
#define fuzz_ok(call) fuzz_require((call) == OK)
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* Replaces a file, without waiting for the disk. */
void fuzz_write(const char *path, struct span bytes);

/* Appends a file of the source tree, named from its top. */
void fuzz_source(const char *path, struct buffer *out);

static inline bool fuzz_same(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}
