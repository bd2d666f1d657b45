/* Tiles and frames. Nothing is decoded here: the page draws them. */
#include "common/base/text.h"
#include "daemons/web/routes/picture.h"
#include "daemons/web/routes/routes.h"
#include "daemons/web/routes/viewers.h"
#include "libclient/blocks/tiles.h"
#include "libclient/catalogue/card.h"

#define BARE_BYTES "application/octet-stream"

static status take(struct exchange *exchange, bool of_tiles, struct viewer **viewer)
{
    struct view view = {.of_tiles = of_tiles};

    TEXT_COPY(view.name, exchange->name);
    TRY(exchange_number(exchange, "view", INT64_MAX, &view.number));
    return viewer_take(exchange->viewers, &view, viewer);
}

/* Its lease may be lost for good, so after a failure the next request starts afresh. */
static status shut_unless_ok(struct viewer *viewer, status result)
{
    struct error failure = {OK};

    if (result == OK)
        return OK;
    error_keep(&failure, result);
    viewer_shut(viewer);
    ignore(error_raise(&failure));
    return result;
}

status serve_image(struct exchange *exchange)
{
    static const char *const samples[] = {"u8", "i8", "u16", "i16", "u32", "i32", "f32", "f64"};
    static const char *const colours[] = {"bands", "grey", "rgb", "cmyk"};
    AUTO(viewer_return) struct viewer *viewer = NULL;
    json_auto_t *reply = json_object();

    TRY(take(exchange, true, &viewer));
    const struct sheaf_image *image = sheaf_tiles_image(viewer->tiles);
    TRY(MESSAGE_PUT(reply, {"width", VAL(image->width)}, {"height", VAL(image->height)},
                    {"bands", VAL(image->bands)}, {"sample", VAL(samples[image->sample])},
                    {"colour", VAL(colours[image->colour])},
                    {"levels", VAL(sheaf_image_levels(image))}, {"side", VAL(SHEAF_TILE_SIDE)}));
    return answer_json(exchange, reply);
}

status serve_tile(struct exchange *exchange)
{
    AUTO(viewer_return) struct viewer *viewer = NULL;
    AUTO(buffer_free) struct buffer pixels = {0};
    uint64_t level = 0, column = 0, row = 0;

    TRY(take(exchange, true, &viewer));
    const struct sheaf_tiles *tiles = viewer->tiles;
    TRY(exchange_number(exchange, "level", tiles->level_count - 1, &level));
    TRY(exchange_number(exchange, "column", tiles->levels[level].columns - 1, &column));
    TRY(exchange_number(exchange, "row", tiles->levels[level].rows - 1, &row));

    struct sheaf_region region =
        tile_region(&tiles->image, (struct tile){(uint16_t)column, (uint16_t)row, (uint8_t)level});
    if (!buffer_extend(&pixels, sheaf_pixel_size(&tiles->image) * region.width * region.height))
        return fail_memory();
    TRY(shut_unless_ok(viewer, sheaf_tiles_read(viewer->tiles, &region, pixels.data)));
    viewer_return(&viewer);
    return answer_bytes(exchange, FROM_STORAGE, BARE_BYTES, buffer_span(&pixels));
}

status serve_recording(struct exchange *exchange)
{
    AUTO(viewer_return) struct viewer *viewer = NULL;
    json_auto_t *reply = json_object();

    TRY(take(exchange, false, &viewer));
    TRY(shut_unless_ok(viewer, sheaf_blocks_refresh(viewer->frames)));
    const struct sheaf_blocks *frames = viewer->frames;
    int64_t last = frames->count > 0 ? frames->entries[frames->count - 1].time : 0;
    TRY(MESSAGE_PUT(reply, {"frames", VAL(frames->count)}, {"last", VAL(last)},
                    {"finished", VAL(frames->finished)}));
    return answer_json(exchange, reply);
}

/* With a time too, it is the later of the two, so that a player that has fallen behind skips. */
static status choose_frame(const struct exchange *exchange, const struct sheaf_blocks *frames,
                           uint64_t *number)
{
    uint64_t time = 0;
    uint64_t due;

    TRY(exchange_number(exchange, "number", SHEAF_BLOCK_COUNT_MAX, number));
    TRY(exchange_number(exchange, "time", INT64_MAX, &time));
    if (*exchange_text(exchange, "time") && sheaf_blocks_find(frames, (int64_t)time, &due) == OK)
        *number = MAX(*number, due);
    return OK;
}

static const char *type_of_frame(struct span frame)
{
    const char *type = picture_type(frame, FRAME_PIXELS_MAX);
    return type ? type : BARE_BYTES;
}

/* A frame can be large, so it keeps its viewer until it is sent: that bounds their number. */
status serve_frame(struct exchange *exchange)
{
    AUTO(viewer_return) struct viewer *viewer = NULL;
    AUTO(buffer_free) struct buffer frame = {0};
    uint64_t number = 0;
    int64_t time;

    TRY(take(exchange, false, &viewer));
    TRY(choose_frame(exchange, viewer->frames, &number));
    TRY(sheaf_blocks_describe(viewer->frames, number, NULL, &time));
    TRY(shut_unless_ok(viewer, blocks_read(viewer->frames, number, &frame)));
    buffer_print(&exchange->fields, "Sheaf-Frame: %ju\r\nSheaf-Time: %jd\r\n", (uintmax_t)number,
                 (intmax_t)time);
    return answer_bytes(exchange, FROM_STORAGE, type_of_frame(buffer_span(&frame)),
                        buffer_span(&frame));
}
