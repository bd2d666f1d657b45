/* Tags, which people write as KEY=VALUE, and their form in control messages. */
#pragma once

#include "common/format/message.h"
#include "common/format/name.h"

enum { TAGS_MAX = 32, TAG_VALUE_SIZE = 256 };

struct tag {
    char key[NAME_SIZE], value[TAG_VALUE_SIZE];
};

/* No two have the same key. Starts as {0}. */
struct tags {
    size_t count;
    struct tag items[TAGS_MAX];
};

struct tag_text {
    char text[sizeof(struct tag)];
};
struct tag_text tag_text(const struct tag *tag);

MUST_USE status tag_key_check(const char *key);
/* Adds KEY=VALUE. INVALID if it is malformed, repeats a key or is one too many. */
MUST_USE status tags_add(struct tags *tags, const char *text);
/* The list ends with NULL, and may be NULL. */
MUST_USE status tags_add_all(struct tags *tags, const char *const *texts);

/* As the field "tags", which may be missing. */
MUST_USE status tags_put(json_t *message, const struct tags *tags);
MUST_USE status tags_get(const json_t *message, struct tags *tags);

/* For a signed statement. */
void tags_encode(struct buffer *out, const struct tags *tags);
void tags_decode(struct reader *in, struct tags *tags);
bool tags_equal(const struct tags *a, const struct tags *b);
