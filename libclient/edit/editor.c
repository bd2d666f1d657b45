/* Opening and closing an editor, and keeping up with what the manager says of its object. */
#include "libclient/edit/private.h"
#include "libclient/read/unlock.h"

#include <errno.h>

status editor_ask(struct editor *editor, const char *op, json_t *request, json_t **reply)
{
    TRY(MESSAGE_PUT(request, {"lease", VAL_RAW(editor->handle->id)}));
    return session_call(editor->session, op, request, reply);
}

static status follow_custody(struct editor *editor, uint64_t serial)
{
    struct custody *custody = NULL;

    if (!editor->custody ? editor->generation > 0 && serial == 0
                         : serial == editor->custody->serial)
        return OK;
    TRY(custody_fetch(editor->session, &editor->name, serial, &custody));
    custody_free(&editor->custody);
    editor->custody = custody;
    return OK;
}

status editor_take_state(struct editor *editor, const json_t *reply)
{
    const json_t *state = json_object_get(reply, "state");
    struct page_object object = {editor->name.path};
    const struct entry *known = &editor->object.entry;
    char path[PATH_SIZE];
    uint64_t serial;

    TRY(MESSAGE_GET(reply, {"custody", INTO(serial)}, {"orphan", INTO(editor->orphan)}));
    TRY(follow_custody(editor, serial));
    TRY(entry_get(state, path, &object.entry));
    TRY(MESSAGE_GET(state, {"cuts", INTO(editor->cuts)}));
    TRY(unlock_object(editor->custody, state, &object));
    if (editor->generation > 0 &&
        (!SAME(object.entry.object, known->object) || object.entry.type != known->type))
        return fail(DAMAGED, "the manager has put another object in the place of %s", path);
    /* A writer of blocks lengthens its object within one revision. */
    if (editor->generation == 0 || object.entry.revision != known->revision ||
        object.entry.size != known->size)
        editor->generation++;
    editor->object = object;
    return leases_take_list(editor, reply);
}

/* Where the owner holds the keys, even a file without content needs a writer's signature. */
static status sign_new(struct sheaf *session, const struct object_name *name, uint64_t serial,
                       const struct entry *entry, json_t *message)
{
    AUTO(custody_free) struct custody *custody = NULL;
    const struct identity *writer;
    struct attestation_bytes signed_bytes;

    TRY(custody_fetch(session, name, serial, &custody));
    if (!custody)
        return fail(FAILED, "the manager asks for a signature, and shows no keys");
    TRY(custody_writer(session, custody, &writer));
    TRY(attestation_sign(&signed_bytes,
                         &(struct attestation){.epoch = custody->epoch, .sparse = entry->size > 0},
                         &custody->set, entry, writer));
    return MESSAGE_PUT(message, {"attestation", VAL_RAW(signed_bytes)});
}

static status ask_to_make(struct sheaf *session, const char *op, const struct object_name *name,
                          struct entry entry, json_t *request, json_t **reply)
{
    json_auto_t *made = json_object();
    int64_t now = clock_nanoseconds();
    uint64_t serial = 0;

    entry.object = random_id();
    entry.seconds = now / 1000000000;
    entry.nanoseconds = (uint32_t)(now % 1000000000);
    TRY(entry_put(made, name->path, &entry));
    TRY(MESSAGE_PUT(request, {"make", VAL(made)}));
    TRY(session_call(session, op, request, reply));
    TRY(MESSAGE_GET(*reply, {"sign_for", INTO(serial), OPTIONAL}));
    if (serial == 0)
        return OK;
    json_decref(TAKE(*reply));
    TRY(sign_new(session, name, serial, &entry, made));
    return session_call(session, op, request, reply);
}

status name_make(struct sheaf *session, const char *text, struct entry *entry)
{
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    struct object_name name;
    char path[PATH_SIZE];

    TRY(object_name_parse_in_set(text, &name));
    if (entry->size > OFFSET_END)
        return fail_as(INVALID, EFBIG, "an object has at most %ju bytes", (uintmax_t)OFFSET_END);
    TRY(request_about(&name, &request));
    TRY(ask_to_make(session, "name.make", &name, *entry, request, &reply));
    return entry_get(reply, path, entry);
}

static status put_intent(json_t *request, unsigned flags)
{
    bool reads = (flags & SHEAF_READS) != 0;
    bool writes = (flags & SHEAF_WRITES) != 0;
    return MESSAGE_PUT(request, {"reads", VAL(reads)}, {"writes", VAL(writes)});
}

static status open_handle(struct editor *editor)
{
    const struct opening *opening = &editor->opening;
    bool exclusive = (opening->flags & SHEAF_EXCLUSIVE) != 0;
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    struct page *page = NULL;

    TRY(request_about(&editor->name, &request));
    TRY(put_intent(request, opening->flags));
    TRY(MESSAGE_PUT(request, {"version", VAL(opening->version)}, {"exclusive", VAL(exclusive)}));
    editor->doubts = editor->session->doubts;
    editor->dials = editor->session->dials;
    editor->confirmed_at = clock_steady();
    TRY(opening->flags & SHEAF_CREATES
            ? ask_to_make(editor->session, "edit.open", &editor->name,
                          (struct entry){.mode = opening->mode}, request, &reply)
            : session_call(editor->session, "edit.open", request, &reply));
    TRY(lease_adopt(editor->session, reply, &editor->handle));
    TRY(editor_take_state(editor, reply));
    editor->version = editor->object.entry.version;

    /* Its making is durable only with its first commit. */
    if (json_is_true(json_object_get(reply, "made")))
        editor->touch = (struct touch){.has_mode = true, .mode = opening->mode};
    if (json_array_size(json_object_get(reply, "segments")) == 0)
        return OK;
    TRY(page_of_reply(&editor->name, editor->handle, &editor->object, reply, &page));
    cursors_adopt(editor, page);
    return OK;
}

void editor_free(struct editor *editor)
{
    flush_forget(editor);
    cursors_close_idle(editor, INT64_MAX);
    lease_release(&editor->handle);
    custody_free(&editor->custody);
    free(editor->held);
    free(editor);
}

status editor_open(struct sheaf *session, const char *name, const struct opening *opening,
                   struct editor **editor)
{
    struct editor *made = malloc(sizeof *made);
    if (!made)
        return fail_memory();
    *made = (struct editor){session,
                            session->steward,
                            .opening = *opening,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .changed = PTHREAD_COND_INITIALIZER,
                            .dirty_since = clock_steady(),
                            .due = INT64_MAX};
    editor_note_use(made);

    status result = object_name_parse_in_set(name, &made->name);
    if (result == OK)
        result = open_handle(made);
    if (result == OK)
        result = steward_enrol(made->steward, made);
    if (result == OK)
        *editor = made;
    else
        editor_free(made);
    return result;
}

static status check(struct editor *editor, unsigned flags)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    TRY(error_raise(&editor->failure));
    TRY(put_intent(request, flags));
    TRY(editor_ask(editor, "edit.check", request, &reply));
    return editor_take_state(editor, reply);
}

status editor_reopen(struct editor *editor, unsigned flags)
{
    LOCKED(&editor->lock);
    return check(editor, flags);
}

void editor_discard(struct editor **editor)
{
    if (!*editor)
        return;
    steward_dismiss((*editor)->steward, *editor);
    editor_free(TAKE(*editor));
}

static status wind_up(struct editor *editor, bool *worth_merging)
{
    LOCKED(&editor->lock);
    editor->opening.on_stale = NULL;
    TRY(flush_all(editor));
    *worth_merging = merge_is_due(editor) && leases_end(editor) == OK;
    return OK;
}

status editor_close(struct editor *closed)
{
    AUTO(editor_discard) struct editor *editor = closed;
    bool worth_merging = false;

    TRY(wind_up(editor, &worth_merging));
    if (worth_merging && steward_inherit(editor->steward, editor))
        editor = NULL;
    return OK;
}

bool editor_has_failed(struct editor *editor)
{
    LOCKED(&editor->lock);
    return editor->failure.code != OK;
}

void editor_note_use(struct editor *editor)
{
    editor->used_at = clock_steady();
    if (editor->due == INT64_MAX)
        editor->due = editor->used_at + IDLE_AFTER;
}

uint64_t editor_extent(const struct editor *editor)
{
    uint64_t pending = MAX(changes_end(&editor->dirty), changes_end(&editor->sent));
    return MAX(editor->object.entry.size, pending);
}

static void amend(const struct editor *editor, struct entry *entry)
{
    const struct touch *touch = &editor->touch;

    if (editor->object.entry.revision > entry->revision)
        *entry = editor->object.entry;
    entry->size = MAX(entry->size, MAX(changes_end(&editor->dirty), changes_end(&editor->sent)));
    entry->bytes = MIN(entry->size, entry->bytes + editor->dirty.memory + editor->sent_bytes);
    if (touch->has_mode)
        entry->mode = touch->mode;
    if (touch->has_time) {
        entry->seconds = touch->seconds;
        entry->nanoseconds = touch->nanoseconds;
    }
}

void editor_amend(struct editor *editor, struct entry *entry)
{
    LOCKED(&editor->lock);
    amend(editor, entry);
}

void editor_last_known(struct editor *editor, struct entry *entry)
{
    LOCKED(&editor->lock);
    *entry = editor->object.entry;
    amend(editor, entry);
}

status editor_stat(struct editor *editor, struct entry *entry)
{
    LOCKED(&editor->lock);
    uint64_t size = MIN(editor_extent(editor), OFFSET_END - 1);
    bool leased = !leases_are_doubtful(editor) &&
                  leases_cover(editor, (struct leased){size - (size > 0), OFFSET_END});

    if (!leased && editor->failure.code == OK)
        TRY(check(editor, 0));
    *entry = editor->object.entry;
    amend(editor, entry);
    return OK;
}

status editor_size(struct editor *editor, uint64_t *size)
{
    LOCKED(&editor->lock);
    TRY(leases_ensure_tail(editor, OFFSET_END, false));
    *size = editor_extent(editor);
    return OK;
}
