/* sheaf tiles: images in, and regions of them out. */
#include "admin/sheaf/verbs.h"

#include "admin/cli/interrupt.h"
#include "admin/cli/output.h"
#include "admin/cli/progress.h"
#include "admin/media/helper.h"
#include "admin/media/pyramid.h"
#include "admin/tree/target.h"
#include "common/system/file.h"

#include <fcntl.h>
#include <unistd.h>

enum { BYTES_AT_ONCE = 32 << 20 };

struct import {
    const char *path;
    struct helper helper;
    int rows; /* from the helper, until all have been read */
    struct pyramid pyramid;
    struct progress progress;
};

static void import_free(struct import *import)
{
    interrupt_cuts(-1);
    close_descriptor(&import->rows);
    helper_stop(&import->helper);
    pyramid_free(&import->pyramid);
}

static status end_decoding(struct import *import)
{
    interrupt_cuts(-1);
    close_descriptor(&import->rows);
    status result = helper_finish(&import->helper);
    return result == OK || result == INTERRUPTED
               ? result
               : fail(result, "cannot read %s: %s", import->path, error_text());
}

static status take(struct import *import, void *out, size_t length)
{
    size_t got = 0;

    if (file_read_at(import->rows, out, length, -1, &got) == OK && got == length)
        return OK;
    TRY(end_decoding(import));
    return fail(FAILED, "sheaf-tiler gave only a part of %s", import->path);
}

static status begin_decoding(struct import *import, struct picture_header *header)
{
    AUTO(close_descriptor) int file = -1;
    int ends[2];

    TRY(source_open(import->path, &file));
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(FAILED, "cannot make a pipe: %m");
    import->rows = ends[0];
    status started = helper_start(&import->helper, "decode", NULL, file, ends[1]);
    close_descriptor(&ends[1]);
    TRY(started);
    TRY(take(import, header, sizeof *header));
    if (header->version != PICTURE_VERSION)
        return fail(FAILED, "sheaf-tiler is not of the same version as sheaf");
    return image_describe(&header->image, &(struct description){0});
}

static status decode_all(struct import *import)
{
    const struct sheaf_image *image = &import->pyramid.image;

    interrupt_cuts(import->rows);
    for (uint32_t y = 0; y < image->height; y++) {
        TRY(take(import, pyramid_row(&import->pyramid), image->width * sheaf_pixel_size(image)));
        TRY(pyramid_add(&import->pyramid));
    }
    return end_decoding(import);
}

/* The long decoding waits for the first tile, by when the write has been permitted. */
static int paint(void *context, const struct sheaf_region *tile, void *pixels)
{
    struct import *import = context;
    size_t length = sheaf_pixel_size(&import->pyramid.image) * tile->width * tile->height;

    if (import->rows >= 0)
        TRY(decode_all(import));
    progress_update(&import->progress, import->progress.done + length);
    return pyramid_read(&import->pyramid, tile, pixels);
}

status verb_tiles_put(struct command *command)
{
    AUTO(import_free)
    struct import import = {command->operands[0], HELPER_NONE, -1, PYRAMID_NONE};
    struct picture_header header;
    struct operand object;

    TRY(operand_parse(command->operands[1], OPERAND_OBJECT, &object));
    TRY(operand_place(&object, import.path));
    TRY(begin_decoding(&import, &header));
    TRY(pyramid_begin(&import.pyramid, &header.image));
    if (header.pages > 1)
        complain("warning: %s has %u pages, and only the first is stored", import.path,
                 header.pages);
    TRY(command_connect(command));
    import.progress = progress_start(true);
    TRY(sheaf_tiles_store(command->session, object.name, &header.image, paint, &import));
    progress_finish(&import.progress, "stored", 1);
    return OK;
}

static status open_image(struct command *command, struct operand *object,
                         struct sheaf_tiles **tiles)
{
    TRY(operand_parse(command->operands[0], OPERAND_OBJECT, object));
    TRY(command_connect(command));
    return sheaf_tiles_open(command->session, object->name, tiles);
}

status verb_tiles_info(struct command *command)
{
    static const char *const samples[] = {"u8", "i8", "u16", "i16", "u32", "i32", "f32", "f64"};
    static const char *const colours[] = {"bands", "grey", "rgb", "cmyk"};
    AUTO(tiles_close) struct sheaf_tiles *tiles = NULL;
    struct operand object;

    TRY(open_image(command, &object, &tiles));
    const struct sheaf_image *image = sheaf_tiles_image(tiles);
    uint32_t levels = sheaf_image_levels(image);
    if (output_style.json)
        return PRINT_FIELDS({"width", VAL(image->width)}, {"height", VAL(image->height)},
                            {"bands", VAL(image->bands)}, {"sample", VAL(samples[image->sample])},
                            {"colour", VAL(colours[image->colour])}, {"levels", VAL(levels)});
    print_line("%u x %u pixels of %u x %s (%s), in %u level%s", image->width, image->height,
               image->bands, samples[image->sample], colours[image->colour], levels,
               plural(levels));
    return OK;
}

/* Getting */

static const struct format {
    const char *suffix;
    const char *options; /* for libvips; NULL for bare pixels */
    bool of_anything, of_16_bits, with_alpha, only_grey;
} formats[] = {
    {".png", ".png", .of_16_bits = true, .with_alpha = true},
    {".tif", ".tif", .of_anything = true},
    {".tiff", ".tif", .of_anything = true},
    {".jpg", ".jpg[Q=90]"},
    {".jpeg", ".jpg[Q=90]"},
    {".webp", ".webp[lossless]"},
    {".ppm", ".ppm", .of_16_bits = true},
    {".pgm", ".pgm", .of_16_bits = true, .only_grey = true},
    {".raw", NULL, .of_anything = true},
};

static bool format_holds(const struct format *format, const struct sheaf_image *image)
{
    uint32_t bands = image->colour == SHEAF_GREY                        ? 1
                     : image->colour == SHEAF_RGB && !format->only_grey ? 3
                                                                        : 0;

    return format->of_anything ||
           (bands > 0 && image->bands <= bands + format->with_alpha &&
            (image->sample == SHEAF_U8 || (image->sample == SHEAF_U16 && format->of_16_bits)));
}

static status format_of(const char *path, const struct format **format)
{
    const char *suffix = strrchr(basename(path), '.');

    for (*format = formats; *format < formats + COUNT_OF(formats); ++*format) {
        if (!suffix || strcasecmp(suffix, (*format)->suffix) == 0)
            return OK;
    }
    return fail(INVALID, "%s must end in .png, .tif, .jpg, .webp, .ppm, .pgm or .raw", path);
}

static status parse_region(const char *text, struct sheaf_region *region)
{
    uint32_t *parts[] = {&region->x, &region->y, &region->width, &region->height};
    const char *at = text;

    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        at += strspn(at, " ");
        size_t digits = strspn(at, "0123456789");
        if (digits == 0 || digits > 9 || at[digits] != (i + 1 < COUNT_OF(parts) ? ',' : '\0'))
            return fail(INVALID,
                        "--region takes X,Y,W,H in pixels, such as 0,0,640,480, not \"%s\"", text);
        *parts[i] = (uint32_t)strtoul(at, NULL, 10);
        at += digits + 1;
    }
    return OK;
}

/* In strips that end where tiles do, so that none is fetched twice unless the region is very wide.
 */
static status fetch_region(struct sheaf_tiles *tiles, struct sheaf_region region, int fd)
{
    size_t line = sheaf_pixel_size(sheaf_tiles_image(tiles)) * region.width;
    uint32_t most = (uint32_t)MIN(MAX(BYTES_AT_ONCE / line, (size_t)1), (size_t)region.height);
    AUTO(free_pointer) uint8_t *pixels = malloc(most * line);

    if (!pixels)
        return fail_memory();
    for (uint32_t end = region.y + region.height; region.y < end; region.y += region.height) {
        uint32_t past = (region.y + most) % SHEAF_TILE_SIDE;
        region.height = end - region.y <= most ? end - region.y : most > past ? most - past : most;
        TRY(sheaf_tiles_read(tiles, &region, pixels));
        TRY(file_write_at(fd, (struct span){pixels, region.height * line}, -1));
    }
    return OK;
}

static status make_picture(struct sheaf_tiles *tiles, const struct sheaf_region *region,
                           const struct format *format, int picture)
{
    AUTO(helper_stop) struct helper helper = HELPER_NONE;
    AUTO(close_descriptor) int pixels = -1;
    struct picture_header header = {PICTURE_VERSION, 1, *sheaf_tiles_image(tiles)};
    struct sheaf_image *image = &header.image;

    if (!format->options)
        return fetch_region(tiles, *region, picture);
    if (!format_holds(format, image))
        return fail(INVALID, "a %s file cannot hold this image's pixels: use .tif", format->suffix);
    image->width = region->width;
    image->height = region->height;
    uint64_t size = (uint64_t)image->width * image->height * sheaf_pixel_size(image);
    TRY(scratch_open(sizeof header + size, &pixels));
    TRY(file_write_at(pixels, SPAN_OF(header), -1));
    TRY(fetch_region(tiles, *region, pixels));
    bool needs_big_tiff = format->of_anything && size > INT32_MAX;
    TRY(helper_start(&helper, "encode", needs_big_tiff ? ".tif[bigtiff]" : format->options, pixels,
                     picture));
    return helper_finish(&helper);
}

static status hand_over(int picture, struct target *target)
{
    uint8_t bytes[64 << 10];
    size_t got = sizeof bytes;

    TRY(target_begin_new(target));
    for (off_t offset = 0; got == sizeof bytes; offset += (off_t)got) {
        TRY(file_read_at(picture, bytes, sizeof bytes, offset, &got));
        TRY(target_bytes(target, (struct span){bytes, got}));
    }
    TRY(target_end(target));
    return target_finish(target);
}

status verb_tiles_get(struct command *command)
{
    AUTO(target_free) struct target target = {.stream = -1};
    AUTO(tiles_close) struct sheaf_tiles *tiles = NULL;
    AUTO(close_descriptor) int picture = -1;
    struct sheaf_region region = {0};
    const struct format *format;
    struct operand object;

    TRY(command_number(command, OPTION_LEVEL, 0, LEVELS_MAX, &region.level));
    if (command_has(command, OPTION_REGION))
        TRY(parse_region(command->options[OPTION_REGION], &region));
    TRY(format_of(command->operands[1], &format));
    TRY(open_image(command, &object, &tiles));
    if (!command_has(command, OPTION_REGION))
        region = sheaf_image_level(sheaf_tiles_image(tiles), region.level);
    TRY(region_check(tiles, &region));
    TRY(target_open(&target, object.name, command->operands[1], false));
    TRY(scratch_open(0, &picture));
    TRY(make_picture(tiles, &region, format, picture));
    return hand_over(picture, &target);
}
