/* sheaf-tiler(1): all that touches an image file, in a process with no key, file or network. */
#include "admin/media/helper.h"
#include "common/system/file.h"
#include "security/sandbox.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <vips/vips.h>

static const VipsBandFormat formats[] = {
    [SHEAF_U8] = VIPS_FORMAT_UCHAR,   [SHEAF_I8] = VIPS_FORMAT_CHAR,
    [SHEAF_U16] = VIPS_FORMAT_USHORT, [SHEAF_I16] = VIPS_FORMAT_SHORT,
    [SHEAF_U32] = VIPS_FORMAT_UINT,   [SHEAF_I32] = VIPS_FORMAT_INT,
    [SHEAF_F32] = VIPS_FORMAT_FLOAT,  [SHEAF_F64] = VIPS_FORMAT_DOUBLE,
};

static const struct {
    enum sheaf_colour colour;
    VipsInterpretation usual, of_16_bits;
} colours[] = {
    {SHEAF_BANDS, VIPS_INTERPRETATION_MULTIBAND, VIPS_INTERPRETATION_MULTIBAND},
    {SHEAF_GREY, VIPS_INTERPRETATION_B_W, VIPS_INTERPRETATION_GREY16},
    {SHEAF_RGB, VIPS_INTERPRETATION_sRGB, VIPS_INTERPRETATION_RGB16},
    {SHEAF_CMYK, VIPS_INTERPRETATION_CMYK, VIPS_INTERPRETATION_CMYK},
};

static const char *const loaders[] = {"VipsForeignLoadJpeg", "VipsForeignLoadPng",
                                      "VipsForeignLoadTiff", "VipsForeignLoadWebp"};

static status fail_as_vips(status code)
{
    return fail(code, "%s", *vips_error_buffer() ? vips_error_buffer() : "libvips gives no reason");
}

static status describe(VipsImage *image, struct picture_header *header)
{
    size_t sample = 0;

    while (sample < COUNT_OF(formats) && formats[sample] != vips_image_get_format(image))
        sample++;
    if (sample == COUNT_OF(formats))
        return fail(INVALID, "its samples are complex numbers");
    *header = (struct picture_header){
        PICTURE_VERSION,
        (uint32_t)vips_image_get_n_pages(image),
        {(uint32_t)vips_image_get_width(image), (uint32_t)vips_image_get_height(image),
         (uint32_t)vips_image_get_bands(image), (enum sheaf_sample)sample}};
    for (size_t i = 0; i < COUNT_OF(colours); i++) {
        VipsInterpretation meaning = vips_image_get_interpretation(image);
        if (meaning == colours[i].usual || meaning == colours[i].of_16_bits)
            header->image.colour = colours[i].colour;
    }
    return OK;
}

static int send_rows(VipsRegion *region, VipsRect *area, void *unused)
{
    const uint8_t *first =
        region->data + (size_t)(area->top - region->valid.top) * (size_t)region->bpl;
    size_t length =
        vips_format_sizeof(region->im->BandFmt) * (size_t)region->im->Bands * (size_t)area->width;

    (void)unused;
    for (size_t y = 0; y < (size_t)area->height; y++) {
        struct span row = {first + y * (size_t)region->bpl, length};
        if (file_write_at(STDOUT_FILENO, row, -1) != OK)
            return -1;
    }
    return 0;
}

/* In one pass from top to bottom, so the image need not fit in memory. */
static status decode(void)
{
    VipsSource *source = vips_source_new_from_descriptor(STDIN_FILENO);
    struct picture_header header;
    VipsImage *image;

    vips_operation_block_set("VipsForeignLoad", TRUE);
    for (size_t i = 0; i < COUNT_OF(loaders); i++)
        vips_operation_block_set(loaders[i], FALSE);
    const char *loader = source ? vips_foreign_find_load_source(source) : NULL;
    bool known = false;
    for (size_t i = 0; loader && i < COUNT_OF(loaders); i++)
        known |= g_str_has_prefix(loader, loaders[i]);
    if (!known)
        return fail(INVALID, "it is no TIFF, PNG, JPEG or WebP image");

    /* libjpeg only warns of corrupt data, and makes pixels up. */
    VipsFailOn fail_on =
        g_str_has_prefix(loader, "VipsForeignLoadJpeg") ? VIPS_FAIL_ON_WARNING : VIPS_FAIL_ON_ERROR;
    VipsImage *loaded = vips_image_new_from_source(source, "", "access", VIPS_ACCESS_SEQUENTIAL,
                                                   "fail_on", fail_on, NULL);
    if (!loaded || vips_image_decode(loaded, &image) != 0)
        return fail_as_vips(INVALID);
    TRY(describe(image, &header));
    TRY(file_write_at(STDOUT_FILENO, SPAN_OF(header), -1));
    return vips_sink_disc(image, send_rows, NULL) == 0 ? OK : fail_as_vips(INVALID);
}

static status encode(const char *suffix)
{
    struct picture_header header;
    const struct sheaf_image *shape = &header.image;
    struct stat facts;

    const uint8_t *bytes = fstat(STDIN_FILENO, &facts) == 0 && facts.st_size > (off_t)sizeof header
                               ? mmap(NULL, (size_t)facts.st_size, PROT_READ, MAP_SHARED, 0, 0)
                               : MAP_FAILED;
    if (bytes == MAP_FAILED)
        return fail(FAILED, "cannot map the pixels");
    memcpy(&header, bytes, sizeof header);
    if (header.version != PICTURE_VERSION || (size_t)shape->sample >= COUNT_OF(formats) ||
        (size_t)shape->colour >= COUNT_OF(colours))
        return fail(FAILED, "sheaf-tiler is not of the same version as sheaf");

    VipsImage *image = vips_image_new_from_memory(
        bytes + sizeof header, (size_t)facts.st_size - sizeof header, (int)shape->width,
        (int)shape->height, (int)shape->bands, formats[shape->sample]);
    VipsTarget *target = vips_target_new_to_descriptor(STDOUT_FILENO);
    if (!image || !target)
        return fail_as_vips(FAILED);
    image->Type = shape->sample == SHEAF_U16 ? colours[shape->colour].of_16_bits
                                             : colours[shape->colour].usual;
    return vips_image_write_to_target(image, suffix, target, NULL) == 0 ? OK : fail_as_vips(FAILED);
}

static void stay_silent(const char *domain, GLogLevelFlags level, const char *text, void *unused)
{
    (void)domain, (void)level, (void)text, (void)unused;
}

static status run(int argc, char **argv)
{
    struct sandbox sandbox = {-1, .offline = true};
    bool decodes = argc == 2 && strcmp(argv[1], "decode") == 0;

    if (!decodes && (argc != 3 || strcmp(argv[1], "encode") != 0))
        return fail(INVALID, "sheaf-tiler is a helper of \"sheaf tiles\"; see sheaf-tiler(1)");
    TRY(sandbox_drop_privilege("", "/"));
    TRY(sandbox_enter(&sandbox));
    g_log_set_default_handler(stay_silent, NULL);
    if (VIPS_INIT(argv[0]) != 0)
        return fail_as_vips(FAILED);
    return decodes ? decode() : encode(argv[2]);
}

/* It ends with its one image, so nothing is freed, and libvips' threads are not waited for. */
int main(int argc, char **argv)
{
    status result = run(argc, argv);

    if (result != OK)
        ignore(fprintf(stderr, "%s\n", error_text()));
    _exit((int)result);
}
