/* What a reader finds in another's object: indexes, tiles, cards, types and JPEG streams. */
#include "admin/media/mjpeg.h"
#include "libclient/blocks/tiles.h"
#include "libclient/catalogue/card.h"
#include "tests/fuzz/inputs.h"

enum { INDEX, TILES, CARD, TYPE, MJPEG };

static const struct object_key key = {{{1}}};

/* The input is a record, which lies after a mebibyte of blocks. */
static void take_index(struct span input)
{
    AUTO(buffer_free) struct buffer again = {0};
    struct reader in = {without_last(input, INDEX_FOOTER_SIZE)};
    struct span last = {input.data + in.rest.length, input.length - in.rest.length};
    uint64_t end = MIB + input.length;
    struct index_footer footer;

    if (last.length < INDEX_FOOTER_SIZE || index_decode_footer(last, end, &footer) != OK)
        return;
    fuzz_require(footer.previous <= footer.start && footer.start < end &&
                 footer.count <= SHEAF_BLOCK_COUNT_MAX);
    AUTO(free_pointer) struct index_entry *entries = NULL;
    if (footer.start != MIB || footer.count > 4096)
        return;
    entries = calloc(footer.count + 1, sizeof *entries);
    fuzz_require(entries);
    for (uint64_t i = footer.first; i < footer.count; i++) {
        if (index_decode_entry(&in, end, &entries[i]) != OK)
            return;
        fuzz_require(entries[i].offset <= end && entries[i].offset + entries[i].length <= end);
    }
    index_encode(&again, entries, &footer);
    fuzz_require(fuzz_same(input, buffer_span(&again)));
}

/* The input is a description, and then the length of each block. */
static status try_tiles(struct span input)
{
    AUTO(tiles_close) struct sheaf_tiles *tiles = calloc(1, sizeof *tiles);
    struct sheaf_blocks *blocks = calloc(1, sizeof *blocks);
    struct reader in = {input};

    fuzz_require(tiles && blocks);
    tiles->blocks = blocks;
    reader_copy(&in, &blocks->description, sizeof blocks->description);
    for (; !in.failed && in.rest.length > 0; blocks->count++) {
        fuzz_ok(ARRAY_GROW(blocks->entries, blocks->count));
        blocks->entries[blocks->count].length = reader_u32(&in);
    }
    TRY(tiles_lay_out(tiles));
    for (uint32_t i = 0; i < tiles->count; i++) {
        struct sheaf_region tile;
        fuzz_ok(sheaf_tiles_locate(tiles, i, &tile));
        fuzz_ok(region_check(tiles, &tile));
        fuzz_require(blocks->entries[i].length ==
                     sheaf_pixel_size(&tiles->image) * tile.width * tile.height);
    }
    return OK;
}

static void take_tiles(struct span input)
{
    ignore(try_tiles(input)); /* most are refused */
}

static struct secret card_key(void)
{
    struct secret own;

    secret_derive(&own, &key.secret, "sheaf card key", (struct span){0});
    return own;
}

static struct buffer plain_of(const struct card *card)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    struct buffer plain = {0};
    struct secret own = card_key();

    fuzz_ok(card_seal(&sealed, card, &key));
    fuzz_ok(secret_unwrap(&plain, &own, (struct span){0}, buffer_span(&sealed)));
    return plain;
}

/* The harness seals the input. A card's type ends up in an HTTP header. */
static void take_card(struct span input)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(card_free) struct card card = {0};
    struct secret own = card_key();

    secret_wrap(&sealed, &own, (struct span){0}, input);
    if (card_open(buffer_span(&sealed), &key, &card) != OK)
        return;
    AUTO(buffer_free) struct buffer again = plain_of(&card);
    fuzz_require(!strpbrk(card.type, "\r\n<\"") && fuzz_same(input, buffer_span(&again)));
}

static void take_type(struct span input)
{
    const char *type = type_of(input);

    if (type && strcmp(type, "text/plain") == 0)
        fuzz_require(!memchr(input.data, 0, MIN(input.length, (size_t)TYPE_HEAD_SIZE - 3)));
}

/* The first byte says in what pieces the rest arrives. */
static void take_mjpeg(struct span input)
{
    AUTO(mjpeg_free) struct mjpeg stream = {0};
    struct reader in = {input};
    size_t piece = (size_t)reader_u8(&in) + 1;
    size_t total = 0;

    while (!in.failed && in.rest.length > 0) {
        buffer_put(&stream.bytes, reader_take(&in, MIN(piece, in.rest.length)));
        for (struct span frame; mjpeg_next(&stream, &frame) == OK;) {
            total += frame.length;
            fuzz_require(frame.length >= 4 && total < input.length);
            fuzz_require(memcmp(frame.data, "\xff\xd8", 2) == 0 &&
                         memcmp(frame.data + frame.length - 2, "\xff\xd9", 2) == 0);
        }
    }
}

static void run(struct span input)
{
    static decoder *const decoders[] = {[INDEX] = take_index,
                                        [TILES] = take_tiles,
                                        [CARD] = take_card,
                                        [TYPE] = take_type,
                                        [MJPEG] = take_mjpeg};
    run_one_of(decoders, COUNT_OF(decoders), input);
}

static void seed_tiles(void)
{
    AUTO(buffer_free) struct buffer out = {0};
    struct sheaf_image image = {SHEAF_TILE_SIDE + 2, 2, 3};
    struct description description;

    fuzz_ok(image_describe(&image, &description));
    buffer_put(&out, SPAN_OF(description));
    buffer_put_u32(&out, SHEAF_TILE_SIDE * 2 * 3);
    buffer_put_u32(&out, 2 * 2 * 3);
    buffer_put_u32(&out, (SHEAF_TILE_SIDE / 2 + 1) * 3);
    fuzz_ok(try_tiles(buffer_span(&out)));
    seed_for(TILES, buffer_span(&out));
}

static void prepare(void)
{
    static const char frames[] = "\3--boundary\r\n\xff\xd8\xff\xe1\0\6\xff\xd8\xff\xd9"
                                 "\xff\xda\0\2scan\xff\0\xff\xd0\xff\xd9"
                                 "\xff\xd8\xff\xe0\0\7\xff\xd8\xff\xdb\0\3x\xff\xd9";
    static const struct index_entry entries[] = {{0, 100, 1}, {100, 50, 2}, {300, 9, 3}};
    AUTO(buffer_free) struct buffer out = {0};
    AUTO(card_free) struct card card = {"image/png", 640, 480};

    index_encode(&out, entries, &(struct index_footer){true, 1, 3, 200, .start = MIB});
    seed_for(INDEX, buffer_span(&out));
    seed_tiles();
    buffer_put(&card.thumbnail, span_of_text("\xff\xd8\xff\xd9"));
    AUTO(buffer_free) struct buffer plain = plain_of(&card);
    seed_for(CARD, buffer_span(&plain));
    seed_for(TYPE, span_of_text("plain text, with \u00e9 and \U0001f33e\n"));
    seed_for(TYPE, span_of_text("\x89PNG\r\n\x1a\n"));
    seed_for(MJPEG, without_last(SPAN_OF(frames), 1));
    fuzz_mutations = 20000;
}

FUZZ_TARGET(objects, prepare, run)
