/* Finding the dimensions in a JPEG or PNG header. */
#include "daemons/web/routes/picture.h"

#include "libclient/catalogue/card.h"

enum {
    PNG_SIZE_AT = 16,
    JPEG_FIRST_FRAME = 0xffc0,
    JPEG_PROGRESSIVE_FRAME = 0xffc2,
    JPEG_FIRST_NOTE = 0xffe0
};

static uint64_t pixels_of_png(struct reader in)
{
    reader_take(&in, PNG_SIZE_AT);
    uint64_t width = reader_u32(&in);
    return width * reader_u32(&in);
}

/* Only tables and notes may come before the frame, so that no decoder finds another one first. */
static uint64_t pixels_of_jpeg(struct reader in)
{
    reader_u16(&in);
    while (!in.failed) {
        unsigned marker = reader_u16(&in);
        size_t length = reader_u16(&in);
        if (marker >= JPEG_FIRST_FRAME && marker <= JPEG_PROGRESSIVE_FRAME) {
            reader_u8(&in);
            uint64_t height = reader_u16(&in);
            return height * reader_u16(&in);
        }
        bool table = marker == 0xffc4 || marker == 0xffdb || marker == 0xffdd;
        if (reader_require(&in, length >= 2 &&
                                    (table || (marker >= JPEG_FIRST_NOTE && marker < 0xffff))))
            reader_take(&in, length - 2);
    }
    return 0;
}

const char *picture_type(struct span bytes, uint64_t most_pixels)
{
    const char *type = bytes.length > 0 ? type_of(bytes) : NULL;
    uint64_t pixels = 0;

    if (type && strcmp(type, "image/png") == 0)
        pixels = pixels_of_png((struct reader){bytes});
    else if (type && strcmp(type, "image/jpeg") == 0)
        pixels = pixels_of_jpeg((struct reader){bytes});
    return pixels > 0 && pixels <= most_pixels ? type : NULL;
}
