/* Names, tags and objects as the page gets them. Their bytes need not be UTF-8, as JSON must be. */
#pragma once

#include "common/format/message.h"
#include "libclient/sheaf.h"

/* For AUTO. */
void info_free(struct sheaf_info **info);

/* Text to be read, escaped as for a terminal. */
MUST_USE status describe_text(json_t *message, const char *field, const char *text);
/* Text that may come back in a request: "shown" as above, and "key" in percent-encoding. */
MUST_USE status describe_word(json_t *message, const char *text);
/* An array of words. `texts` ends with NULL, and may be NULL. */
MUST_USE status describe_words(json_t *message, const char *field, const char *const *texts);
/* Its name as a word, "type", "size", "modified" in seconds, and "tags". */
MUST_USE status describe_entry(json_t *message, const struct sheaf_info *info);
