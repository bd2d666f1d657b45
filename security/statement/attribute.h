/* An authority's signed word that a principal has an attribute. The authority needs no account. */
#pragma once

#include "common/format/name.h"
#include "security/keys/signing.h"

#define ATTRIBUTE_FILE_LABEL "sheaf-attribute-1"

enum { ATTRIBUTE_TEXT_SIZE = 256, ATTRIBUTE_FILE_MAX = 16 << 10 };

struct attribute_statement {
    struct sign_public manager; /* "user:alice" means someone else in another cluster */
    struct public_key authority;
    char principal[PRINCIPAL_SIZE];
    char name[ATTRIBUTE_TEXT_SIZE], value[ATTRIBUTE_TEXT_SIZE];
    int64_t expires;
    struct id id; /* a digest of the rest */
};

/* The statement's own `authority` and `id` are not read. */
MUST_USE status attribute_sign(struct buffer *out, const struct attribute_statement *statement,
                               const struct identity *authority);

/* Checks the signature of the authority that it names. Whether that one counts is a policy's word.
 */
MUST_USE status attribute_decode(struct span bytes, struct attribute_statement *statement);
