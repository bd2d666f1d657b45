/* Binary statements as text files that survive mail and editors: a label, then lines of base64. */
#pragma once

#include "common/system/file.h"

/* `label` names the format and its version, such as "sheaf-grant-1". */
MUST_USE status armor_save(const char *path, const char *label, struct span bytes,
                           enum file_mode how);

/* Appends to `out`. NOT_FOUND if there is no such file, INVALID if it is not of that format. */
MUST_USE status armor_load(const char *path, const char *label, size_t most, struct buffer *out);
