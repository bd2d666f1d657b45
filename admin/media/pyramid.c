/* Halving an image again and again. Each pixel is the mean of the four that it stands for. */
#include "admin/media/pyramid.h"

#include "admin/media/helper.h"
#include "common/system/file.h"

typedef void halver(const void *upper, const void *lower, size_t width, size_t bands, void *out);

/* The last column of an odd width counts twice. */
#define HALVER(name, sample, sum, mean)                                                           \
    static void name(const void *upper, const void *lower, size_t width, size_t bands, void *out) \
    {                                                                                             \
        typedef sample one;                                                                       \
        const one *a = upper;                                                                     \
        const one *b = lower;                                                                     \
        one *next = out;                                                                          \
        for (size_t x = 0; x < width; x += 2) {                                                   \
            size_t right = x + 1 < width ? bands : 0;                                             \
            for (size_t i = x * bands; i < (x + 1) * bands; i++) {                                \
                sum total = (sum)a[i] + (sum)a[i + right] + (sum)b[i] + (sum)b[i + right];        \
                *next++ = (one)(mean);                                                            \
            }                                                                                     \
        }                                                                                         \
    }
HALVER(halve_u8, uint8_t, int64_t, (total + 2) >> 2)
HALVER(halve_i8, int8_t, int64_t, (total + 2) >> 2)
HALVER(halve_u16, uint16_t, int64_t, (total + 2) >> 2)
HALVER(halve_i16, int16_t, int64_t, (total + 2) >> 2)
HALVER(halve_u32, uint32_t, int64_t, (total + 2) >> 2)
HALVER(halve_i32, int32_t, int64_t, (total + 2) >> 2)
HALVER(halve_f32, float, double, total / 4)
HALVER(halve_f64, double, double, total / 4)

static halver *const halvers[] = {
    [SHEAF_U8] = halve_u8,   [SHEAF_I8] = halve_i8,   [SHEAF_U16] = halve_u16,
    [SHEAF_I16] = halve_i16, [SHEAF_U32] = halve_u32, [SHEAF_I32] = halve_i32,
    [SHEAF_F32] = halve_f32, [SHEAF_F64] = halve_f64,
};

status pyramid_begin(struct pyramid *pyramid, const struct sheaf_image *image)
{
    size_t pixel = sheaf_pixel_size(image);
    uint64_t size = 0;

    pyramid->image = *image;
    pyramid->level_count = sheaf_image_levels(image);
    for (uint32_t i = 0; i < pyramid->level_count; i++) {
        struct sheaf_region whole = sheaf_image_level(image, i);
        struct storey *level = &pyramid->levels[i];
        *level = (struct storey){whole.width,
                                 whole.height,
                                 0,
                                 size,
                                 {calloc(whole.width, pixel), calloc(whole.width, pixel)}};
        if (!level->rows[0] || !level->rows[1])
            return fail_memory();
        size += (uint64_t)whole.width * whole.height * pixel;
    }
    return scratch_open(size, &pyramid->fd);
}

void pyramid_free(struct pyramid *pyramid)
{
    for (size_t i = 0; i < LEVELS_MAX; i++) {
        free(pyramid->levels[i].rows[0]);
        free(pyramid->levels[i].rows[1]);
    }
    close_descriptor(&pyramid->fd);
}

static uint8_t *next_row(const struct storey *level)
{
    return level->rows[level->rows_done % 2];
}

uint8_t *pyramid_row(const struct pyramid *pyramid)
{
    return next_row(pyramid->levels);
}

status pyramid_add(struct pyramid *pyramid)
{
    for (struct storey *level = pyramid->levels;; level++) {
        size_t length = level->width * sheaf_pixel_size(&pyramid->image);
        const uint8_t *row = next_row(level);

        TRY(file_write_at(pyramid->fd, (struct span){row, length},
                          (off_t)(level->offset + level->rows_done * length)));
        level->rows_done++;
        if (level + 1 == pyramid->levels + pyramid->level_count ||
            (level->rows_done % 2 == 1 && level->rows_done < level->height))
            return OK;
        halvers[pyramid->image.sample](level->rows[0], row, level->width, pyramid->image.bands,
                                       next_row(level + 1));
    }
}

status pyramid_read(const struct pyramid *pyramid, const struct sheaf_region *region,
                    uint8_t *pixels)
{
    const struct storey *level = &pyramid->levels[region->level];
    size_t pixel = sheaf_pixel_size(&pyramid->image);
    size_t length = region->width * pixel;

    for (uint64_t y = region->y; y < region->y + region->height; y++, pixels += length) {
        size_t got;
        TRY(file_read_at(pyramid->fd, pixels, length,
                         (off_t)(level->offset + (y * level->width + region->x) * pixel), &got));
        if (got < length)
            return fail(FAILED, "the scratch file is cut short");
    }
    return OK;
}
