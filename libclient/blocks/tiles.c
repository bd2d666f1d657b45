/* Opening an image, and reading a region of it. */
#include "libclient/blocks/tiles.h"

#include "libclient/blocks/tiling.h"

enum { TILES_AT_ONCE = 1024 };

static status take_description(struct sheaf_tiles *tiles)
{
    struct reader in = {SPAN_OF(tiles->blocks->description)};
    struct sheaf_image *image = &tiles->image;
    struct description again;

    if (reader_u8(&in) != DESCRIBES_TILES)
        return fail(INVALID, "it is not a tiled image");
    image->width = reader_u32(&in);
    image->height = reader_u32(&in);
    image->bands = reader_u8(&in);
    image->sample = reader_u8(&in);
    image->colour = reader_u8(&in);
    TRY(image_describe(image, &again));
    return SAME(again, tiles->blocks->description) ? OK
                                                   : fail(FAILED, "its tiles need a newer Sheaf");
}

/* A block of another length than its tile's would be read past its end. */
static status number_tile(void *argument, uint32_t column, uint32_t row)
{
    struct sheaf_tiles *tiles = argument;
    struct level *level = &tiles->levels[tiles->level_count];
    struct tile tile = {(uint16_t)column, (uint16_t)row, (uint8_t)tiles->level_count};
    struct sheaf_region region = tile_region(&tiles->image, tile);
    struct index_entry entry;

    if (blocks_entry(tiles->blocks, tiles->count, &entry) != OK ||
        entry.length != sheaf_pixel_size(&tiles->image) * region.width * region.height)
        return fail(DAMAGED, "its blocks are not the tiles that it describes");
    level->numbers[(size_t)row * level->columns + column] = tiles->count;
    tiles->by_number[tiles->count++] = tile;
    return OK;
}

status tiles_lay_out(struct sheaf_tiles *tiles)
{
    TRY(take_description(tiles));
    tiles->by_number = calloc(tiles->blocks->count + 1, sizeof *tiles->by_number);
    for (; tiles->level_count < sheaf_image_levels(&tiles->image); tiles->level_count++) {
        struct sheaf_region whole = sheaf_image_level(&tiles->image, tiles->level_count);
        struct level *level = &tiles->levels[tiles->level_count];
        *level = (struct level){tiles_across(whole.width), tiles_across(whole.height)};
        level->numbers = calloc((size_t)level->columns * level->rows, sizeof *level->numbers);
        if (!level->numbers || !tiles->by_number)
            return fail_memory();
        TRY(hilbert_walk(level->columns, level->rows, number_tile, tiles));
    }
    return OK;
}

int sheaf_tiles_open(struct sheaf *session, const char *name, struct sheaf_tiles **tiles)
{
    AUTO(tiles_close) struct sheaf_tiles *made = calloc(1, sizeof *made);

    *tiles = NULL;
    if (!made)
        return fail_memory();
    TRY(sheaf_blocks_open(session, name, &made->blocks));
    status result = tiles_lay_out(made);
    if (result != OK)
        return fail(result, "cannot open %s: %s", name, error_text());
    *tiles = TAKE(made);
    return OK;
}

void tiles_close(struct sheaf_tiles **tiles)
{
    sheaf_tiles_close(*tiles);
}

void sheaf_tiles_close(struct sheaf_tiles *tiles)
{
    if (!tiles)
        return;
    sheaf_receiver_free(tiles->receiver);
    sheaf_blocks_close(tiles->blocks);
    for (size_t i = 0; i < LEVELS_MAX; i++)
        free(tiles->levels[i].numbers);
    free(tiles->by_number);
    free(tiles);
}

const struct sheaf_image *sheaf_tiles_image(const struct sheaf_tiles *tiles)
{
    return &tiles->image;
}

int sheaf_tiles_locate(const struct sheaf_tiles *tiles, uint64_t number, struct sheaf_region *tile)
{
    if (number >= tiles->count)
        return fail(NOT_FOUND, "the image has %u tiles, and so no tile %ju", tiles->count,
                    (uintmax_t)number);
    *tile = tile_region(&tiles->image, tiles->by_number[number]);
    return OK;
}

static void paste(const struct sheaf_tiles *tiles, const struct sheaf_arrival *arrival,
                  const struct sheaf_region *region, uint8_t *pixels)
{
    struct sheaf_region tile =
        tile_region(&tiles->image, tiles->by_number[arrival->request.number]);
    const uint8_t *bytes = arrival->bytes;
    size_t size = sheaf_pixel_size(&tiles->image);
    size_t left = MAX(tile.x, region->x);
    size_t right = MIN(tile.x + tile.width, region->x + region->width);

    for (size_t y = MAX(tile.y, region->y);
         y < MIN(tile.y + tile.height, region->y + region->height); y++)
        memcpy(pixels + ((y - region->y) * region->width + left - region->x) * size,
               bytes + ((y - tile.y) * tile.width + left - tile.x) * size, (right - left) * size);
}

static status fetch(struct sheaf_tiles *tiles, const struct sheaf_request *list, size_t count,
                    const struct sheaf_region *region, uint8_t *pixels)
{
    TRY(sheaf_request_list(tiles->receiver, list, count));
    for (;;) {
        const struct sheaf_arrival *arrival;
        TRY(sheaf_receive(tiles->receiver, -1, &arrival));
        if (!arrival)
            return OK;
        if (arrival->outcome != SHEAF_DELIVERED)
            return arrival->status != OK
                       ? fail(arrival->status, "%s", arrival->why)
                       : fail(UNAVAILABLE, "a disk server dropped a tile unasked");
        paste(tiles, arrival, region, pixels);
    }
}

static status fetch_all(struct sheaf_tiles *tiles, const struct sheaf_region *region,
                        uint8_t *pixels)
{
    const struct level *level = &tiles->levels[region->level];
    struct sheaf_request list[TILES_AT_ONCE];
    size_t count = 0;

    for (size_t row = region->y / SHEAF_TILE_SIDE; row < tiles_across(region->y + region->height);
         row++) {
        for (size_t column = region->x / SHEAF_TILE_SIDE;
             column < tiles_across(region->x + region->width); column++) {
            if (count == TILES_AT_ONCE)
                TRY(fetch(tiles, list, count, region, pixels));
            count %= TILES_AT_ONCE;
            list[count++] = (struct sheaf_request){
                tiles->blocks, level->numbers[row * level->columns + column], SHEAF_MEDIUM};
        }
    }
    return fetch(tiles, list, count, region, pixels);
}

status region_check(const struct sheaf_tiles *tiles, const struct sheaf_region *region)
{
    struct sheaf_region whole = sheaf_image_level(&tiles->image, region->level);

    if (region->level >= tiles->level_count)
        return fail(INVALID, "the image has levels 0 to %u", tiles->level_count - 1);
    if (region->width == 0 || region->height == 0 ||
        (uint64_t)region->x + region->width > whole.width ||
        (uint64_t)region->y + region->height > whole.height)
        return fail(INVALID, "the region is empty, or not within the %u by %u pixels of level %u",
                    whole.width, whole.height, whole.level);
    return OK;
}

int sheaf_tiles_read(struct sheaf_tiles *tiles, const struct sheaf_region *region, void *pixels)
{
    TRY(region_check(tiles, region));
    if (!tiles->receiver)
        TRY(sheaf_receiver_new(tiles->blocks->stream.session, 0, &tiles->receiver));

    status result = fetch_all(tiles, region, pixels);
    if (result != OK) /* so that what is left of this region does not turn up in the next */
        sheaf_receiver_free(TAKE(tiles->receiver));
    return result;
}
