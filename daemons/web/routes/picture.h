/* Stored images that a browser may be given to decode. A few bytes can declare gigabytes. */
#pragma once

#include "common/format/message.h"

enum { THUMBNAIL_PIXELS_MAX = 512 * 512, FRAME_PIXELS_MAX = 8192 * 8192 };

/* "image/jpeg" or "image/png", if it is one with at most that many pixels. Otherwise NULL. */
const char *picture_type(struct span bytes, uint64_t most_pixels);
