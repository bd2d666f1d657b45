/* What an access method needs of a writer beyond sheaf.h. */
#pragma once

#include "libclient/blocks/index.h"
#include "libclient/sheaf.h"

/* For AUTO. */
void writer_discard(struct sheaf_writer **writer);
void writer_describe(struct sheaf_writer *writer, const struct description *description,
                     const struct sheaf_image *image);
