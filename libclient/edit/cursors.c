/* Reading an editor: committed bytes come through streams, and pending changes are laid over them.
 */
#include "libclient/edit/private.h"

enum { READ_AHEAD_TOTAL = 64 << 20, FIRST_WINDOW = 1 << 20 };

status cursor_open_stream(struct editor *editor, struct stream *stream)
{
    struct page *page = NULL;

    TRY(page_of_nothing(editor->handle, &editor->object, &page));
    stream_adopt(stream, &editor->name, page);
    return OK;
}

static void mark_open(struct editor *editor, struct cursor *cursor)
{
    cursor->open = true;
    cursor->generation = editor->generation;
    cursor->used_at = clock_steady();
    editor->steward->cursor_count++;
}

void cursors_adopt(struct editor *editor, struct page *page)
{
    stream_adopt(&editor->cursors->stream, &editor->name, page);
    mark_open(editor, editor->cursors);
}

static void close_cursor(struct editor *editor, struct cursor *cursor)
{
    if (!cursor->open)
        return;
    stream_close(&cursor->stream);
    cursor->open = false;
    editor->steward->cursor_count--;
}

bool cursors_close_idle(struct editor *editor, int64_t since)
{
    bool any = false;

    for (struct cursor *cursor = editor->cursors; cursor < editor->cursors + CURSORS_MAX;
         cursor++) {
        if (!cursor->busy && cursor->used_at <= since)
            close_cursor(editor, cursor);
        any |= cursor->open;
    }
    return any;
}

/* One that is reading ahead for somebody is the last to be given to a read elsewhere. */
static int64_t worth_of(const struct cursor *cursor)
{
    return !cursor->open ? 1 : cursor->sequential ? 2 + cursor->used_at : 0;
}

/* NULL if the read should wait. */
static struct cursor *choose(struct editor *editor, uint64_t offset)
{
    struct cursor *best = NULL;

    for (struct cursor *cursor = editor->cursors; cursor < editor->cursors + CURSORS_MAX;
         cursor++) {
        if (cursor->open && cursor->next == offset)
            return cursor->busy ? NULL : cursor;
        if (!cursor->busy && (!best || worth_of(cursor) < worth_of(best)))
            best = cursor;
    }
    return best;
}

static status read_stored(struct editor *editor, struct cursor *cursor, uint64_t offset,
                          uint8_t *out, size_t length, bool unlocked)
{
    size_t got;

    if (cursor->generation != editor->generation)
        close_cursor(editor, cursor);
    if (!cursor->open) {
        TRY(cursor_open_stream(editor, &cursor->stream));
        mark_open(editor, cursor);
    }
    cursor->busy = true;
    cursor->sequential = cursor->next == offset;
    cursor->next = offset + length;
    size_t cursors = editor->steward->cursor_count;
    cursor->stream.window_limit = READ_AHEAD_TOTAL / MAX(cursors, (size_t)1);

    if (unlocked)
        pthread_mutex_unlock(&editor->lock);
    status result =
        stream_read(&cursor->stream, offset, offset == 0 ? FIRST_WINDOW : 0, out, length, &got);
    if (unlocked)
        pthread_mutex_lock(&editor->lock);

    memset(out + got, 0, length - got);
    cursor->busy = false;
    cursor->used_at = clock_steady();
    pthread_cond_broadcast(&editor->changed);
    return result;
}

/* Leases the range, and cuts `*length` to the object. */
static status prepare(struct editor *editor, uint64_t offset, size_t *length)
{
    uint64_t end = offset + MIN((uint64_t)*length, OFFSET_END - offset);

    if (end <= editor_extent(editor))
        TRY(leases_ensure(editor, (struct leased){offset, end}, LEASE_PATIENCE));
    if (end > editor_extent(editor))
        TRY(leases_ensure_tail(editor, offset, false));
    end = MIN(end, editor_extent(editor));
    *length = end > offset ? (size_t)(end - offset) : 0;
    return *length > 0 && changes_touch(&editor->sent, offset, end) ? flush_all(editor) : OK;
}

/* Reads run beside each other and beside writes. One that a commit has overtaken is done again
 * alone. */
status editor_read(struct editor *editor, uint64_t offset, void *buffer, size_t length, size_t *got)
{
    *got = 0;
    if (offset >= OFFSET_END)
        return OK;
    LOCKED(&editor->lock);
    for (bool unlocked = true;;) {
        size_t wanted = length;
        editor_note_use(editor);
        TRY(prepare(editor, offset, &wanted));
        if (wanted > 0 && !changes_fill(&editor->dirty, offset, offset + wanted)) {
            uint64_t generation = editor->generation;
            struct cursor *cursor = choose(editor, offset);
            if (!cursor) {
                pthread_cond_wait(&editor->changed, &editor->lock);
                continue;
            }
            status result = read_stored(editor, cursor, offset, buffer, wanted, unlocked);
            unlocked = false;
            if (generation != editor->generation || editor->failure.code != OK ||
                changes_touch(&editor->sent, offset, offset + wanted))
                continue;
            TRY(result);
        }
        changes_apply(&editor->dirty, offset, buffer, wanted);
        *got = wanted;
        return OK;
    }
}
