/* Opening an object as blocks, and following it while it grows. */
#include "libclient/blocks/blocks.h"

#include "common/base/text.h"

/* Pages start at multiples of this, so that a reader who moves backwards needs few of them. */
enum { PAGE_ALIGNMENT = 32 << 20, ENTRIES_AT_ONCE = 1 << 16 };

static const struct entry *entry_of(const struct stream *stream)
{
    return &stream->page->objects->entry;
}

static status read_range(struct stream *stream, uint64_t from, size_t length, struct buffer *out)
{
    buffer_reset(out);
    stream->end = from + length;
    stream_seek(stream, from, length);
    while (out->length < length) {
        struct slice slice;
        TRY(stream_next(stream, &slice));
        buffer_put(out, slice.bytes);
        TRY(buffer_status(out));
    }
    return OK;
}

static status read_footer(struct stream *stream, uint64_t end, struct index_footer *footer)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    if (end < INDEX_FOOTER_SIZE)
        return fail(NOT_FOUND, "it has no index of blocks");
    TRY(read_range(stream, end - INDEX_FOOTER_SIZE, INDEX_FOOTER_SIZE, &bytes));
    return index_decode_footer(buffer_span(&bytes), end, footer);
}

/* Those from `first` on, of the record that ends at `end`. */
static status read_entries(struct stream *stream, const struct index_footer *footer, uint64_t end,
                           uint64_t first, struct index_entry *entries)
{
    AUTO(buffer_free) struct buffer bytes = {0};

    while (first < footer->count) {
        uint64_t left = footer->count - first;
        TRY(read_range(stream, end - INDEX_FOOTER_SIZE - left * INDEX_ENTRY_SIZE,
                       MIN(left, (uint64_t)ENTRIES_AT_ONCE) * INDEX_ENTRY_SIZE, &bytes));
        for (struct reader in = {buffer_span(&bytes)}; in.rest.length > 0; first++)
            TRY(index_decode_entry(&in, end, &entries[first]));
    }
    return OK;
}

/* From the last record back, as far as the blocks that are known already. */
static status read_index(struct sheaf_blocks *blocks, struct stream *stream)
{
    uint64_t end = entry_of(stream)->size;
    struct index_footer last;

    TRY(read_footer(stream, end, &last));
    if (last.count < blocks->count)
        return fail(DAMAGED, "it has fewer blocks than before");
    struct index_entry *entries = reallocarray(blocks->entries, last.count + 1, sizeof *entries);
    if (!entries)
        return fail_memory();
    blocks->entries = entries;

    struct index_footer footer = last;
    for (size_t records = 1;; records++) {
        TRY(read_entries(stream, &footer, end, MAX(footer.first, blocks->count), entries));
        if (footer.first <= blocks->count)
            break;
        uint64_t expected = footer.first;
        end = footer.previous;
        status found = read_footer(stream, end, &footer);
        if (found == NOT_FOUND || (found == OK && footer.count != expected) ||
            records == RECORDS_MAX)
            return fail(DAMAGED, "its index of blocks is malformed");
        TRY(found);
    }
    blocks->count = last.count;
    blocks->finished = last.finished;
    blocks->description = last.description;
    return OK;
}

static status take_stored_blocks(struct sheaf_blocks *blocks)
{
    uint64_t size = entry_of(&blocks->stream)->size;
    struct page *page = NULL;

    if (size > 0)
        TRY(blocks_page(blocks, 0, &page));
    blocks->block_size = page && page->objects->extent_count > 0
                             ? page->objects->extents->run.block_size
                             : BLOCK_SIZE_DEFAULT;
    blocks->count = divide_up(size, blocks->block_size);
    blocks->finished = true;
    return OK;
}

int sheaf_blocks_open(struct sheaf *session, const char *name, struct sheaf_blocks **blocks)
{
    AUTO(blocks_close) struct sheaf_blocks *made = calloc(1, sizeof *made);

    *blocks = NULL;
    if (!made)
        return fail_memory();
    TRY(stream_open(&made->stream, session, name, 0, 0));
    status result = read_index(made, &made->stream);
    if (result == NOT_FOUND)
        result = take_stored_blocks(made);
    if (result != OK)
        return fail(result, "cannot open %s: %s", name, error_text());
    *blocks = TAKE(made);
    return OK;
}

int sheaf_blocks_refresh(struct sheaf_blocks *blocks)
{
    AUTO(stream_close) struct stream fresh = {0};
    const struct object_name *name = &blocks->stream.name;
    char text[OBJECT_NAME_SIZE];

    if (blocks->finished)
        return OK;
    TRY(stream_open(&fresh, blocks->stream.session,
                    object_name_format(text, name->tenant, name->set, name->path), 0, 0));
    if (!SAME(entry_of(&fresh)->object, entry_of(&blocks->stream)->object))
        return fail(CONFLICT, "%s has been replaced", text);
    if (entry_of(&fresh)->size <= entry_of(&blocks->stream)->size)
        return OK;
    TRY(read_index(blocks, &fresh));

    /* The pages that are kept hold on to their own leases, and what they plan has not changed. */
    struct page *page = page_hold(fresh.page);
    stream_close(&blocks->stream);
    blocks->stream.page = page;
    return OK;
}

void blocks_close(struct sheaf_blocks **blocks)
{
    sheaf_blocks_close(*blocks);
}

void sheaf_blocks_close(struct sheaf_blocks *blocks)
{
    if (!blocks)
        return;
    for (size_t i = 0; i < PAGES_KEPT; i++)
        page_release(&blocks->pages[i]);
    stream_close(&blocks->stream);
    free(blocks->entries);
    free(blocks);
}

status blocks_entry(const struct sheaf_blocks *blocks, uint64_t number, struct index_entry *entry)
{
    if (number >= blocks->count)
        return fail(NOT_FOUND, "%s has %ju blocks, and so no block %ju", blocks->stream.name.path,
                    (uintmax_t)blocks->count, (uintmax_t)number);
    if (blocks->block_size == 0) {
        *entry = blocks->entries[number];
        return OK;
    }
    *entry = (struct index_entry){number * blocks->block_size};
    entry->length =
        (uint32_t)MIN(entry_of(&blocks->stream)->size - entry->offset, blocks->block_size);
    return OK;
}

status blocks_read(struct sheaf_blocks *blocks, uint64_t number, struct buffer *out)
{
    struct index_entry entry;

    TRY(blocks_entry(blocks, number, &entry));
    return read_range(&blocks->stream, entry.offset, entry.length, out);
}

uint64_t sheaf_blocks_count(const struct sheaf_blocks *blocks)
{
    return blocks->count;
}

int sheaf_blocks_finished(const struct sheaf_blocks *blocks)
{
    return blocks->finished;
}

int sheaf_blocks_describe(const struct sheaf_blocks *blocks, uint64_t number, size_t *length,
                          int64_t *time)
{
    struct index_entry entry;

    TRY(blocks_entry(blocks, number, &entry));
    if (length)
        *length = entry.length;
    if (time)
        *time = entry.time;
    return OK;
}

int sheaf_blocks_find(const struct sheaf_blocks *blocks, int64_t time, uint64_t *number)
{
    uint64_t low = 0;

    for (uint64_t high = blocks->count; low < high;) {
        uint64_t middle = low + (high - low) / 2;
        if ((blocks->block_size == 0 ? blocks->entries[middle].time : 0) <= time)
            low = middle + 1;
        else
            high = middle;
    }
    *number = low - 1;
    return low > 0 ? OK : fail(NOT_FOUND, "%s has no block that early", blocks->stream.name.path);
}

/* Plans */

static void put_first(struct sheaf_blocks *blocks, size_t index, struct page *page)
{
    for (; index > 0; index--)
        blocks->pages[index] = blocks->pages[index - 1];
    blocks->pages[0] = page;
}

status blocks_page(struct sheaf_blocks *blocks, uint64_t offset, struct page **page)
{
    const struct stream *stream = &blocks->stream;
    uint64_t from = offset - offset % PAGE_ALIGNMENT;

    for (size_t i = 0; i < PAGES_KEPT; i++) {
        const struct page_object *kept = blocks->pages[i] ? blocks->pages[i]->objects : NULL;
        if (!kept || kept->from > offset)
            continue;
        if (offset < kept->planned) {
            put_first(blocks, i, *page = blocks->pages[i]);
            return OK;
        }
        from = MAX(from, kept->planned);
    }
    for (; from <= offset; from = (*page)->objects->planned) {
        TRY(page_of_more(&stream->name, stream->page, stream->page->objects,
                         (struct wanted){from, entry_of(stream)->size}, page));
        page_release(&blocks->pages[PAGES_KEPT - 1]);
        put_first(blocks, PAGES_KEPT - 1, *page);
    }
    return OK;
}

void blocks_forget_page(struct sheaf_blocks *blocks, const struct page *page)
{
    for (size_t i = 0; i < PAGES_KEPT; i++) {
        if (blocks->pages[i] == page)
            page_release(&blocks->pages[i]);
    }
}
