/* Building JSON a member at a time. As in message.h, a NULL parent is out of memory. */
#pragma once

#include "common/format/message.h"

/* A new, empty object that `parent` owns, or NULL. */
static inline json_t *render_object(json_t *parent, const char *key)
{
    json_t *object = json_object();
    return json_object_set_new(parent, key, object) == 0 ? object : NULL;
}

/* The list `key`, made on first use, so that one with nothing in it is left out. */
static inline json_t *render_list(json_t *parent, const char *key)
{
    json_t *list = json_object_get(parent, key);
    return list ? list : message_array(parent, key);
}

static inline MUST_USE status render_text(json_t *parent, const char *key, const char *text)
{
    json_t *list = render_list(parent, key);
    return json_array_append_new(list, json_string(text)) == 0 ? OK : fail_memory();
}

/* Appends names[i] for each bit i that is set. */
static inline MUST_USE status render_bits(json_t *parent, const char *key, unsigned bits,
                                          const char *const *names)
{
    for (; bits != 0; bits &= bits - 1)
        TRY(render_text(parent, key, names[__builtin_ctz(bits)]));
    return OK;
}
