/* An image's pyramid, and storing it. */
#include "libclient/blocks/tiles.h"

#include "libclient/blocks/tiling.h"
#include "libclient/blocks/writer.h"

#include <endian.h>

size_t sheaf_pixel_size(const struct sheaf_image *image)
{
    static const uint8_t sizes[] = {1, 1, 2, 2, 4, 4, 4, 8};
    return (size_t)image->sample < sizeof sizes ? (size_t)sizes[image->sample] * image->bands : 0;
}

struct sheaf_region sheaf_image_level(const struct sheaf_image *image, uint32_t level)
{
    uint64_t scale = (uint64_t)1 << MIN(level, 32U);
    return (struct sheaf_region){level, 0, 0, (uint32_t)divide_up(image->width, scale),
                                 (uint32_t)divide_up(image->height, scale)};
}

uint32_t sheaf_image_levels(const struct sheaf_image *image)
{
    uint32_t levels = 1;

    while (divide_up(MAX(image->width, image->height), (uint64_t)1 << (levels - 1)) >
           SHEAF_TILE_SIDE)
        levels++;
    return levels;
}

struct sheaf_region tile_region(const struct sheaf_image *image, struct tile tile)
{
    struct sheaf_region region = sheaf_image_level(image, tile.level);

    region.x = tile.column * SHEAF_TILE_SIDE;
    region.y = tile.row * SHEAF_TILE_SIDE;
    region.width = MIN(region.width - region.x, SHEAF_TILE_SIDE);
    region.height = MIN(region.height - region.y, SHEAF_TILE_SIDE);
    return region;
}

status image_describe(const struct sheaf_image *image, struct description *description)
{
    AUTO(buffer_free) struct buffer out = {0};

    if (image->width == 0 || image->height == 0 || image->bands > SHEAF_BANDS_MAX ||
        sheaf_pixel_size(image) == 0 || (unsigned)image->colour > SHEAF_CMYK)
        return fail(INVALID, "an image needs pixels, of 1 to %u bands of a known kind",
                    SHEAF_BANDS_MAX);
    if (MAX(image->width, image->height) > SHEAF_SIDE_MAX ||
        (uint64_t)image->width * image->height > SHEAF_PIXELS_MAX)
        return fail(INVALID,
                    "the image has %u by %u pixels, and the limits are %u a side and %ju in all",
                    image->width, image->height, SHEAF_SIDE_MAX, (uintmax_t)SHEAF_PIXELS_MAX);
    if (image->sample > SHEAF_I8 && htole16(1) != 1)
        return fail(INVALID, "samples of more than a byte need a little-endian host");

    buffer_put_u8(&out, DESCRIBES_TILES);
    buffer_put_u32(&out, image->width);
    buffer_put_u32(&out, image->height);
    buffer_put_u8(&out, (uint8_t)image->bands);
    buffer_put_u8(&out, (uint8_t)image->sample);
    buffer_put_u8(&out, (uint8_t)image->colour);
    buffer_put_u16(&out, SHEAF_TILE_SIDE);
    TRY(buffer_status(&out));
    *description = (struct description){0};
    memcpy(description, out.data, out.length);
    return OK;
}

struct storing {
    const struct sheaf_image *image;
    sheaf_painter *paint;
    void *context;
    struct sheaf_writer *writer;
    struct lattice lattice;
    struct tile tile;
    uint8_t *pixels;
};

static size_t place_tile(void *argument, uint64_t number, size_t server_count)
{
    struct storing *storing = argument;

    if (number == 0)
        storing->lattice = lattice_best((uint32_t)server_count);
    /* Each level starts on another server, or the small ones would all lie on the first. */
    return (lattice_server(storing->lattice, storing->tile.column, storing->tile.row) +
            storing->tile.level) %
           server_count;
}

static status store_tile(void *argument, uint32_t column, uint32_t row)
{
    struct storing *storing = argument;

    storing->tile.column = (uint16_t)column;
    storing->tile.row = (uint16_t)row;
    struct sheaf_region region = tile_region(storing->image, storing->tile);
    TRY(storing->paint(storing->context, &region, storing->pixels));
    return sheaf_writer_add(storing->writer, storing->pixels,
                            sheaf_pixel_size(storing->image) * region.width * region.height, 0);
}

int sheaf_tiles_store(struct sheaf *session, const char *name, const struct sheaf_image *image,
                      sheaf_painter *paint, void *context)
{
    AUTO(writer_discard) struct sheaf_writer *writer = NULL;
    struct storing storing = {image, paint, context};
    struct description description;

    TRY(image_describe(image, &description));
    AUTO(free_pointer)
    uint8_t *pixels = malloc(sheaf_pixel_size(image) * SHEAF_TILE_SIDE * SHEAF_TILE_SIDE);
    if (!pixels)
        return fail_memory();
    TRY(sheaf_writer_new(session, name, place_tile, &storing, &writer));
    writer_describe(writer, &description, image);
    storing.writer = writer;
    storing.pixels = pixels;
    for (; storing.tile.level < sheaf_image_levels(image); storing.tile.level++) {
        struct sheaf_region level = sheaf_image_level(image, storing.tile.level);
        TRY(hilbert_walk(tiles_across(level.width), tiles_across(level.height), store_tile,
                         &storing));
    }
    return sheaf_writer_finish(TAKE(writer));
}
