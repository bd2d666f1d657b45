/* Finding the JPEG images in a stream. Pure. */
#pragma once

#include "common/base/buffer.h"

/* Starts as {0}. */
struct mjpeg {
    struct buffer bytes; /* the caller appends to it */
    size_t start, position;
    size_t segment; /* the length of the one in the header that was just stepped over, or 0 */
    bool in_frame;
};

/*
 * The next whole image, borrowed until the next call or addition; NOT_FOUND if more is needed. What
 * lies between images, such as a camera's HTTP headers, is passed over.
 */
MUST_USE status mjpeg_next(struct mjpeg *stream, struct span *frame);
void mjpeg_free(struct mjpeg *stream);
