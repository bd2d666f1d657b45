/* The way of a change: into memory, then to an upload, then into a commit. */
#include "libclient/edit/private.h"

#include <errno.h>

enum {
    PIECE_MAX = 1 << 20,
    DIRTY_MAX = 8 << 20,
    SENT_MAX = 256 << 20,
    SPOOLED_MAX = 3 * SPOOL_SIZE,
    SESSION_MEMORY_MAX = 128 << 20,
    UPLOAD_LIFETIME = 30 * SECOND, /* so that a new key takes hold, and dead segments can go */
    STALE_TRIES = 100,
};

static void recharge(struct editor *editor)
{
    size_t memory = editor->dirty.memory +
                    (editor->upload ? (size_t)MIN(editor->upload->bytes_stored + editor->sent_bytes,
                                                  (uint64_t)SPOOLED_MAX)
                                    : 0);

    editor->steward->write_memory += memory - editor->charged;
    editor->charged = memory;
}

void flush_forget(struct editor *editor)
{
    changes_clear(&editor->dirty);
    changes_clear(&editor->sent);
    editor->touch = (struct touch){0};
    editor->sent_bytes = 0;
    sheaf_upload_discard(TAKE(editor->upload));
    recharge(editor);
}

bool flush_is_pending(const struct editor *editor)
{
    return editor->dirty.count > 0 || editor->sent.count > 0 || editor->touch.has_mode ||
           editor->touch.has_time;
}

/* Changes that were accepted are lost now, so nothing may succeed any more. */
static status outcome(struct editor *editor, status result)
{
    error_keep(&editor->failure, result);
    if (result != OK)
        flush_forget(editor);
    recharge(editor);
    return error_raise(&editor->failure);
}

static status begin_upload(struct editor *editor)
{
    const struct object_name *name = &editor->name;
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;
    char text[OBJECT_NAME_SIZE];

    TRY(MESSAGE_PUT(request, {"bytes", VAL(0)}, {"lease", VAL_RAW(editor->handle->id)}));
    TRY(upload_open(editor->session, object_name_format(text, name->tenant, name->set, name->path),
                    request, &reply, &editor->upload));
    editor->upload_began = clock_steady();
    return upload_begin_change(editor->upload, &editor->object.entry.object);
}

status flush_send(struct editor *editor, uint64_t offset, struct span bytes)
{
    if (!editor->upload)
        TRY(begin_upload(editor));
    TRY(changes_note(&editor->sent, offset, offset + bytes.length, false));
    editor->sent_bytes += bytes.length;
    return upload_append_at(editor->upload, offset, bytes);
}

/* What the object is after a commit of all that was sent, if nobody else has changed it. */
static struct page_object foresee(const struct editor *editor, const json_t *request)
{
    struct page_object object = editor->object;
    const json_t *size = json_object_get(request, "size");
    const struct touch *touch = &editor->touch;
    struct entry *entry = &object.entry;

    entry->size =
        size ? (uint64_t)json_integer_value(size) : MAX(entry->size, changes_end(&editor->sent));
    entry->mode = touch->has_mode ? touch->mode : entry->mode;
    entry->seconds = touch->has_time ? touch->seconds : entry->seconds;
    entry->nanoseconds = touch->has_time ? touch->nanoseconds : entry->nanoseconds;
    object.attestation.sparse |=
        !changes_fill(&editor->sent, editor->object.entry.size, entry->size);
    for (size_t i = 0; i < editor->sent.count; i++)
        object.attestation.sparse |= editor->sent.items[i].hole;
    return object;
}

static status put_attestation(struct editor *editor, struct page_object *object, json_t *request)
{
    struct attestation_bytes signed_bytes;
    const struct identity *writer;

    TRY(custody_writer(editor->session, editor->custody, &writer));
    object->attestation.epoch = editor->custody->epoch;
    TRY(attestation_sign(&signed_bytes, &object->attestation, &editor->custody->set, &object->entry,
                         writer));
    return MESSAGE_PUT(request, {"attestation", VAL_RAW(signed_bytes)},
                       {"revision", VAL(object->entry.revision)});
}

static status put_changes(struct editor *editor, json_t *request)
{
    const struct touch *touch = &editor->touch;
    json_t *ranges = message_array(request, "ranges");

    for (size_t i = 0; i < editor->sent.count; i++) {
        const struct change *change = &editor->sent.items[i];
        TRY(MESSAGE_APPEND(ranges, {"from", VAL(change->from)}, {"to", VAL(change->to)},
                           {"hole", VAL(change->hole)}));
    }
    if (touch->has_mode)
        TRY(MESSAGE_PUT(request, {"mode", VAL(touch->mode)}));
    if (touch->has_time)
        TRY(MESSAGE_PUT(request, {"seconds", VAL(touch->seconds)},
                        {"nanoseconds", VAL(touch->nanoseconds)}));
    TRY(MESSAGE_PUT(request, {"nameless", VAL(editor->opening.outlives_name)}));
    if (editor->sent_bytes == 0)
        return OK;

    struct sheaf_upload *upload = editor->upload;
    struct digest commitment = object_key_commitment(&upload->key);
    TRY(upload_settle(upload));
    return MESSAGE_PUT(request, {"write", VAL_RAW(upload->lease->id)},
                       {"commitment", VAL_RAW(commitment)},
                       {"secret", VAL(buffer_span(&upload->sealed_secret))});
}

static status try_commit(struct editor *editor, json_t *request, bool *stale)
{
    json_auto_t *reply = NULL;
    struct page_object foreseen = foresee(editor, request);

    if (foreseen.attested)
        TRY(put_attestation(editor, &foreseen, request));
    TRY(MESSAGE_PUT(request, {"number", VAL(++editor->commits)}));
    editor->generation++;
    TRY(editor_ask(editor, "edit.commit", request, &reply));
    *stale = json_is_true(json_object_get(reply, "stale"));
    return editor_take_state(editor, reply);
}

status flush_commit(struct editor *editor, json_t *request)
{
    bool stale = true;

    TRY(put_changes(editor, request));
    for (unsigned tries = 0; stale; tries++) {
        if (tries == STALE_TRIES)
            return fail(CONFLICT, "%s keeps changing while this client signs it",
                        editor->name.path);
        TRY(try_commit(editor, request, &stale));
    }
    changes_clear(&editor->sent);
    editor->sent_bytes = 0;
    editor->touch = (struct touch){0};
    editor->dirty_since = clock_steady();
    if (editor->dirty_since - editor->upload_began > UPLOAD_LIFETIME)
        sheaf_upload_discard(TAKE(editor->upload));
    return OK;
}

static status commit_sent(struct editor *editor)
{
    json_auto_t *request = json_object();
    return flush_commit(editor, request);
}

/* A commit finds runs by their offsets, so no two in it may overlap. */
static status send_dirty(struct editor *editor)
{
    struct changes *dirty = &editor->dirty;
    struct touch touch = editor->touch;

    for (size_t i = 0; i < dirty->count; i++) {
        if (changes_touch(&editor->sent, dirty->items[i].from, dirty->items[i].to))
            TRY(commit_sent(editor));
    }
    editor->touch = touch;
    for (size_t i = 0; i < dirty->count; i++) {
        const struct change *change = &dirty->items[i];
        TRY(change->hole
                ? changes_note(&editor->sent, change->from, change->to, true)
                : flush_send(editor, change->from,
                             (struct span){change->bytes, (size_t)(change->to - change->from)}));
    }
    changes_clear(dirty);
    return OK;
}

status flush_all(struct editor *editor)
{
    if (editor->failure.code != OK || !flush_is_pending(editor))
        return error_raise(&editor->failure);
    TRY(outcome(editor, send_dirty(editor)));
    return outcome(editor, commit_sent(editor));
}

static void note_change(struct editor *editor)
{
    int64_t now = clock_nanoseconds();

    if (!flush_is_pending(editor))
        editor->dirty_since = clock_steady();
    editor->touch.has_time = editor->wrote = true;
    editor->touch.seconds = now / 1000000000;
    editor->touch.nanoseconds = (uint32_t)(now % 1000000000);
    editor_note_use(editor);
}

static status keep_within_bounds(struct editor *editor)
{
    recharge(editor);
    if (editor->steward->write_memory > SESSION_MEMORY_MAX && editor->charged > 0) {
        TRY(flush_all(editor));
        flush_forget(editor);
    }
    if (editor->dirty.count + editor->sent.count >= CHANGES_MAX || editor->sent_bytes >= SENT_MAX)
        return flush_all(editor);
    return editor->dirty.memory >= DIRTY_MAX ? outcome(editor, send_dirty(editor)) : OK;
}

static status check_range(uint64_t offset, uint64_t length)
{
    return offset <= OFFSET_END && length <= OFFSET_END - offset
               ? OK
               : fail_as(INVALID, EFBIG, "an object has at most %ju bytes", (uintmax_t)OFFSET_END);
}

static status write_leased(struct editor *editor, uint64_t offset, struct span bytes)
{
    for (size_t done = 0; done < bytes.length; done += PIECE_MAX) {
        note_change(editor);
        TRY(changes_write(
            &editor->dirty, offset + done,
            (struct span){bytes.data + done, MIN(bytes.length - done, (size_t)PIECE_MAX)}));
        TRY(keep_within_bounds(editor));
    }
    return OK;
}

status editor_write(struct editor *editor, uint64_t offset, struct span bytes)
{
    TRY(check_range(offset, bytes.length));
    LOCKED(&editor->lock);
    TRY(leases_ensure(editor, (struct leased){offset, offset + bytes.length, true},
                      LEASE_PATIENCE));
    return write_leased(editor, offset, bytes);
}

status editor_append(struct editor *editor, struct span bytes, uint64_t *offset)
{
    LOCKED(&editor->lock);
    TRY(leases_ensure_tail(editor, OFFSET_END, true));
    *offset = editor_extent(editor);
    TRY(check_range(*offset, bytes.length));
    return write_leased(editor, *offset, bytes);
}

status editor_punch(struct editor *editor, uint64_t offset, uint64_t length)
{
    TRY(check_range(offset, length));
    LOCKED(&editor->lock);
    TRY(leases_ensure(editor, (struct leased){offset, offset + length, true}, LEASE_PATIENCE));
    if (offset + length > editor_extent(editor)) /* another's pending data may lie beyond */
        TRY(leases_ensure_tail(editor, offset, true));
    uint64_t end = MIN(offset + length, editor_extent(editor));
    if (end <= offset)
        return OK;
    note_change(editor);
    TRY(changes_note(&editor->dirty, offset, end, true));
    return keep_within_bounds(editor);
}

status editor_resize(struct editor *editor, uint64_t size, bool only_grow)
{
    json_auto_t *request = json_object();

    TRY(check_range(size, 0));
    TRY(MESSAGE_PUT(request, {"size", VAL(size)}));
    LOCKED(&editor->lock);
    TRY(leases_ensure_tail(editor, only_grow ? OFFSET_END : size, true));
    if (only_grow && size <= editor_extent(editor))
        return OK;
    note_change(editor);
    if (size == editor_extent(editor))
        return OK;
    TRY(outcome(editor, send_dirty(editor)));
    return outcome(editor, flush_commit(editor, request));
}

status editor_touch(struct editor *editor, struct touch touch)
{
    struct touch *pending = &editor->touch;

    LOCKED(&editor->lock);
    TRY(error_raise(&editor->failure));
    bool waits = flush_is_pending(editor);
    if (touch.has_mode)
        pending->mode = touch.mode;
    if (touch.has_time) {
        pending->seconds = touch.seconds;
        pending->nanoseconds = touch.nanoseconds;
    }
    pending->has_mode |= touch.has_mode;
    pending->has_time |= touch.has_time;
    if (waits || !flush_is_pending(editor))
        return OK;

    /* Its caller hears of a failure at once, so nothing is lost unnoticed. */
    status result = commit_sent(editor);
    *pending = (struct touch){0};
    return result;
}

status editor_sync(struct editor *editor)
{
    LOCKED(&editor->lock);
    return flush_all(editor);
}
