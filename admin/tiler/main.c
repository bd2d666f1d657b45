/* sheaf-tiler(1): all that touches an image file, in a process with no key, file or network. */
#include "admin/media/preview.h"
#include "common/system/file.h"
#include "common/system/handover.h"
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
    {SHEAF_MULTIBAND, VIPS_INTERPRETATION_MULTIBAND, VIPS_INTERPRETATION_MULTIBAND},
    {SHEAF_GREY, VIPS_INTERPRETATION_B_W, VIPS_INTERPRETATION_GREY16},
    {SHEAF_RGB, VIPS_INTERPRETATION_sRGB, VIPS_INTERPRETATION_RGB16},
    {SHEAF_CMYK, VIPS_INTERPRETATION_CMYK, VIPS_INTERPRETATION_CMYK},
};

enum { THUMBNAIL_SIDE = 192 };

static const char *const loaders[] = {"VipsForeignLoadJpeg", "VipsForeignLoadPng",
                                      "VipsForeignLoadTiff", "VipsForeignLoadWebp"};

static void unref(void *object)
{
    g_clear_object((GObject **)object);
}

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

static status load(VipsSource *source, VipsImage **image)
{
    const char *loader = source ? vips_foreign_find_load_source(source) : NULL;
    bool known = false;
    for (size_t i = 0; loader && i < COUNT_OF(loaders); i++)
        known |= g_str_has_prefix(loader, loaders[i]);
    if (!known)
        return fail(INVALID, "it is no TIFF, PNG, JPEG or WebP image");

    /* libjpeg only warns of corrupt data, and makes pixels up. */
    VipsFailOn fail_on =
        g_str_has_prefix(loader, "VipsForeignLoadJpeg") ? VIPS_FAIL_ON_WARNING : VIPS_FAIL_ON_ERROR;
    *image = vips_image_new_from_source(source, "", "access", VIPS_ACCESS_SEQUENTIAL, "fail_on",
                                        fail_on, NULL);
    return *image ? OK : fail_as_vips(INVALID);
}

/* In one pass from top to bottom, so the image need not fit in memory. */
static status decode(void)
{
    struct picture_header header;
    VipsImage *loaded;
    VipsImage *image;

    TRY(load(vips_source_new_from_descriptor(STDIN_FILENO), &loaded));
    if (vips_image_decode(loaded, &image) != 0)
        return fail_as_vips(INVALID);
    TRY(describe(image, &header));
    TRY(file_write_at(STDOUT_FILENO, SPAN_OF(header), -1));
    return vips_sink_disc(image, send_rows, NULL) == 0 ? OK : fail_as_vips(INVALID);
}

static void make_thumbnail(VipsSource *source, struct preview *preview)
{
    AUTO(unref) VipsImage *small = NULL;
    AUTO(unref) VipsImage *pixels = NULL;
    AUTO(unref) VipsImage *plain = NULL;

    if (vips_thumbnail_source(source, &small, THUMBNAIL_SIDE, "size", VIPS_SIZE_DOWN, NULL) != 0 ||
        vips_colourspace(small, &plain, VIPS_INTERPRETATION_sRGB, NULL) != 0 ||
        !(pixels = vips_image_copy_memory(plain)))
        return;
    VipsArrayDouble *white = vips_array_double_newv(1, 255.0);
    for (int quality = 75; quality > 0 && preview->length == 0; quality -= 35) {
        g_autofree void *jpeg = NULL;
        size_t length;
        if (vips_jpegsave_buffer(pixels, &jpeg, &length, "Q", quality, "strip", TRUE,
                                 "optimize_coding", TRUE, "background", white, NULL) == 0 &&
            length <= sizeof preview->jpeg) {
            memcpy(preview->jpeg, jpeg, length);
            preview->length = (uint32_t)length;
        }
    }
    vips_area_unref(VIPS_AREA(white));
}

static void look_at(int fd, struct preview *preview)
{
    AUTO(unref) VipsSource *source = vips_source_new_from_descriptor(fd);
    AUTO(unref) VipsImage *image = NULL;
    struct stat facts;

    if (fstat(fd, &facts) != 0 || load(source, &image) != OK)
        return;
    bool turned = vips_image_get_orientation_swap(image);
    preview->width = (uint32_t)(turned ? image->Ysize : image->Xsize);
    preview->height = (uint32_t)(turned ? image->Xsize : image->Ysize);
    if (facts.st_size <= PREVIEW_BYTES_MAX &&
        (uint64_t)preview->width * preview->height <= PREVIEW_PIXELS_MAX)
        make_thumbnail(source, preview);
}

/* Answers for each file that it is handed, until sheaf hangs up. */
static status preview_all(void)
{
    vips_cache_set_max(0);
    vips_concurrency_set(1);
    for (;;) {
        AUTO(close_descriptor) int fd = -1;
        struct preview preview = {PICTURE_VERSION};
        char question;
        TRY(handover_receive(STDIN_FILENO, &question, sizeof question, &fd));
        look_at(fd, &preview);
        vips_error_clear();
        TRY(handover_send(STDOUT_FILENO, SPAN_OF(preview), -1));
    }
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

static status print(const char *line)
{
    return puts(line) >= 0 && fflush(stdout) == 0 ? OK : fail(FAILED, "cannot print: %m");
}

static status run(int argc, char **argv)
{
    static const char purpose[] = "sheaf-tiler is a helper of \"sheaf tiles\"; see sheaf-tiler(1)";
    struct sandbox sandbox = {-1, .offline = true};
    bool decodes = argc == 2 && strcmp(argv[1], "decode") == 0;
    bool previews = argc == 2 && strcmp(argv[1], "preview") == 0;

    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return print("sheaf-tiler " PACKAGE_VERSION);
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return print(purpose);
    if (!decodes && !previews && (argc != 3 || strcmp(argv[1], "encode") != 0))
        return fail(INVALID, "%s", purpose);
    TRY(sandbox_drop_privilege("", "/"));
    TRY(sandbox_enter(&sandbox));
    g_log_set_default_handler(stay_silent, NULL);
    if (VIPS_INIT(argv[0]) != 0)
        return fail_as_vips(FAILED);
    vips_operation_block_set("VipsForeignLoad", TRUE);
    for (size_t i = 0; i < COUNT_OF(loaders); i++)
        vips_operation_block_set(loaders[i], FALSE);
    return previews ? preview_all() : decodes ? decode() : encode(argv[2]);
}

/* It ends with its work, so little is freed, and libvips' threads are not waited for. */
int main(int argc, char **argv)
{
    status result = run(argc, argv);

    if (result != OK)
        ignore(fprintf(stderr, "%s\n", error_text()));
    _exit((int)result);
}
