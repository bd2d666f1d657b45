/* Segments are stepped over by their lengths, so a thumbnail's end is not taken for the image's. */
#include "admin/media/mjpeg.h"

#include "libclient/sheaf.h"

enum { MARKER = 0xff, RESTART_0 = 0xd0, START = 0xd8, END = 0xd9, SCAN = 0xda, TEMPORARY = 0x01 };

static void drop_the_used(struct mjpeg *stream)
{
    size_t used = stream->in_frame ? stream->start : stream->position;

    if (used == 0)
        return;
    memmove(stream->bytes.data, stream->bytes.data + used, stream->bytes.length - used);
    stream->bytes.length -= used;
    stream->position -= used;
    stream->start = 0;
}

status mjpeg_next(struct mjpeg *stream, struct span *frame)
{
    const uint8_t *bytes = stream->bytes.data;
    size_t length = stream->bytes.length;

    while (stream->position + 2 <= length) {
        const uint8_t *at = bytes + stream->position;
        /* If no marker follows a segment, it may have been cut off by the next image. */
        size_t back = at[0] == MARKER ? 0 : stream->segment;
        const uint8_t *next = back > 0 ? memmem(at - back, back + 2, "\xff\xd8\xff", 3) : NULL;
        stream->segment = 0;
        if (next) {
            stream->position = (size_t)(next - bytes);
        } else if (at[0] != MARKER || at[1] == MARKER || (!stream->in_frame && at[1] != START)) {
            stream->position++;
        } else if (at[1] == START) {
            /* If one was open, its camera gave it up. */
            stream->start = stream->position;
            stream->in_frame = true;
            stream->position += 2;
        } else if (at[1] == END) {
            stream->position += 2;
            stream->in_frame = false;
            *frame = (struct span){bytes + stream->start, stream->position - stream->start};
            return OK;
        } else if (at[1] <= TEMPORARY || (at[1] >= RESTART_0 && at[1] < START)) {
            stream->position += 2;
        } else if (stream->position + 4 <= length) {
            size_t size = (size_t)(at[2] << 8 | at[3]);
            stream->position += 2 + size;
            stream->segment = at[1] == SCAN ? 0 : size;
        } else {
            break;
        }
    }
    drop_the_used(stream);
    if (stream->bytes.length > SHEAF_BLOCK_SIZE_MAX)
        return fail(INVALID, "a frame is longer than %u bytes", SHEAF_BLOCK_SIZE_MAX);
    return NOT_FOUND;
}

void mjpeg_free(struct mjpeg *stream)
{
    buffer_free(&stream->bytes);
}
