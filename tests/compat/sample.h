/* Samples of all that Sheaf sends, made from fixed keys and held to a release's recorded bytes. */
#pragma once

#include "security/keys/signing.h"

#define FILL(lvalue, byte) memset(&(lvalue), byte, sizeof(lvalue))

#define EXPECT(condition) \
    TRY((condition) ? OK : fail(FAILED, "%s:%d: not so: %s", __FILE__, __LINE__, #condition))

/* Makes the version at the start of `buffer` a later one, which `call` must then name. */
#define EXPECT_NEWER(buffer, call) \
    EXPECT(((buffer).data[0]++, (call) != OK) && strstr(error_text(), "needs a newer Sheaf"))

/* The identity whose seed is that byte over and over: a throwaway key, which protects nothing. */
enum person { ROOT = 1, TOKEN_KEY, SERVER, OWNER, HOLDER, GUEST, PERSON_COUNT };
const struct identity *person(enum person who);
#define PUBLIC(who) (*identity_public(person(who)))

/* Records these bytes, or requires that they are the recorded ones. */
MUST_USE status sample_same(const char *name, struct span made);
/* For what has random parts: records the bytes, or puts the recorded ones in their place. */
MUST_USE status sample_swap(const char *name, struct buffer *made);

static inline bool same_bytes(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

MUST_USE status sample_wire(void);
MUST_USE status sample_statements(void);
MUST_USE status sample_keys(void);
