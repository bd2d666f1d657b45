/* Where an object has data, and writing its fragmented parts anew, a window at a time. */
#include "libclient/edit/private.h"

enum {
    WINDOW = SPOOL_SIZE,
    STEP_TIME = 50,
    CUTS_BEFORE_MERGING = 256,
    EXTENT_COST = 16 << 10, /* a request costs about as much as moving this many bytes */
    /* What a window may waste, in eighths of its bytes, before it is written anew. */
    TOLERATED_ON_DEMAND = 1,
    TOLERATED_UNASKED = 24,
};

struct survey {
    struct changes data;
    uint64_t bytes, waste; /* in blocks that are partly dead, and in extents that could be joined */
    uint64_t end;          /* how far it goes */
};

static void survey_free(struct survey *survey)
{
    changes_clear(&survey->data);
}

/* Adds one reply's worth, from the survey's end on. */
static status survey_further(struct editor *editor, uint64_t to, uint32_t most,
                             struct survey *survey)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;
    uint64_t from = survey->end;
    json_t *extents;

    TRY(MESSAGE_PUT(request, {"from", VAL(from)}, {"to", VAL(to)}, {"most", VAL(most)}));
    TRY(editor_ask(editor, "edit.map", request, &reply));
    TRY(MESSAGE_GET(reply, {"mapped", INTO(survey->end)}));
    TRY(message_list(reply, "extents", most, &extents));
    if (survey->end <= from || survey->end > to)
        return fail(FAILED, "the manager's map is not of the range that was asked for");
    for (size_t i = 0; i < json_array_size(extents); i++) {
        uint64_t start;
        uint32_t length;
        uint32_t slack;
        TRY(MESSAGE_GET(json_array_get(extents, i), {"start", INTO(start)},
                        {"length", INTO(length)}, {"slack", INTO(slack)}));
        uint64_t end = MIN(start + length, survey->end);
        start = MAX(start, from);
        if (start >= end)
            return fail(FAILED, "the manager's map has an extent outside its range");
        survey->waste +=
            slack + (survey->bytes > 0 && start == changes_end(&survey->data) ? EXTENT_COST : 0);
        survey->bytes += end - start;
        TRY(changes_note(&survey->data, start, end, false));
    }
    return OK;
}

static status map_further(struct editor *editor, uint64_t to, struct survey *survey)
{
    LOCKED(&editor->lock);
    TRY(leases_ensure(editor, (struct leased){survey->end, to}, LEASE_PATIENCE));
    if (changes_touch(&editor->dirty, survey->end, to) ||
        changes_touch(&editor->sent, survey->end, to))
        TRY(flush_all(editor));
    if (!editor->object.attested || editor->object.attestation.sparse)
        return survey_further(editor, to, PLAN_EXTENTS_MAX, survey);

    /* Its writers have signed that it has no holes, so the manager is not asked. */
    uint64_t from = survey->end;
    survey->end = to;
    return from < editor_extent(editor)
               ? changes_note(&survey->data, from, MIN(to, editor_extent(editor)), false)
               : OK;
}

status editor_map(struct editor *editor, uint64_t offset, uint64_t length, sheaf_stretch *visit,
                  void *context)
{
    AUTO(survey_free) struct survey survey = {.end = MIN(offset, OFFSET_END)};
    uint64_t to = survey.end + MIN(length, OFFSET_END - survey.end);

    while (survey.end < to) {
        changes_clear(&survey.data);
        TRY(map_further(editor, to, &survey));
        for (size_t i = 0; i < survey.data.count; i++)
            TRY(visit(context, survey.data.items[i].from,
                      survey.data.items[i].to - survey.data.items[i].from));
    }
    return OK;
}

/* Unasked, it runs on the steward's thread, which no archive may hold up. */
static status copy_window(struct editor *editor, uint64_t from, bool asked)
{
    AUTO(stream_close) struct stream stream = {0};
    struct slice slice = {0};

    TRY(cursor_open_stream(editor, &stream));
    stream_seek(&stream, from, WINDOW);
    stream.end = from + WINDOW;
    stream.skips_holes = true;
    stream.at_once = !asked;
    for (; !slice.last; from += slice.bytes.length) {
        TRY(stream_next(&stream, &slice));
        if (slice.bytes.data && slice.bytes.length > 0)
            TRY(flush_send(editor, from, slice.bytes));
        if (editor->sent.count >= CHANGES_MAX || (slice.last && editor->sent.count > 0)) {
            json_auto_t *request = json_object();
            TRY(MESSAGE_PUT(request, {"merging", VAL((bool)true)}));
            TRY(flush_commit(editor, request));
        }
    }
    return OK;
}

/* The lease sees to it that nobody changes the window between its reading and the commit. */
static status merge_window(struct editor *editor, uint64_t from, bool asked)
{
    TRY(leases_ensure(editor, (struct leased){from, MIN(from + WINDOW, OFFSET_END), true},
                      asked ? LEASE_PATIENCE : 0));
    TRY(flush_all(editor));
    status result = copy_window(editor, from, asked);
    if (result != OK)
        flush_forget(editor);
    return result;
}

static status finish_pass(struct editor *editor)
{
    json_auto_t *request = json_object();

    TRY(flush_all(editor));
    TRY(MESSAGE_PUT(request, {"merged", VAL((bool)true)}));
    return editor->cuts > 0 ? flush_commit(editor, request) : OK;
}

/* Deals with the next window from `*position` on that has data. OFFSET_END means that none is left.
 */
static status merge_next(struct editor *editor, uint64_t *position, bool asked)
{
    AUTO(survey_free) struct survey first = {.end = *position};

    TRY(survey_further(editor, OFFSET_END, 1, &first));
    if (first.data.count == 0) {
        *position = OFFSET_END;
        return finish_pass(editor);
    }
    uint64_t from = first.data.items->from - first.data.items->from % WINDOW;
    AUTO(survey_free) struct survey window = {.end = from};
    *position = MIN(from + WINDOW, OFFSET_END);
    while (window.end < *position && window.data.count < WINDOW / BLOCK_SIZE_MIN)
        TRY(survey_further(editor, *position, PLAN_EXTENTS_MAX, &window));
    if (8 * window.waste <= window.bytes * (asked ? TOLERATED_ON_DEMAND : TOLERATED_UNASKED))
        return OK;
    return merge_window(editor, from, asked);
}

status editor_compact(struct editor *editor)
{
    for (uint64_t position = 0; position < OFFSET_END;) {
        LOCKED(&editor->lock);
        editor_note_use(editor);
        TRY(flush_all(editor));
        TRY(merge_next(editor, &position, true));
    }
    return OK;
}

bool merge_is_due(const struct editor *editor)
{
    return editor->wrote && editor->cuts >= CUTS_BEFORE_MERGING && !editor->orphan &&
           editor->failure.code == OK;
}

/* It gives up at any trouble, such as another user of the object, and tries again after the next
 * write. */
void merge_step(struct editor *editor)
{
    for (int64_t until = clock_steady() + STEP_TIME; editor->wrote && clock_steady() < until;) {
        if (merge_next(editor, &editor->merged_to, false) != OK ||
            editor->merged_to == OFFSET_END) {
            editor->merged_to = 0;
            editor->wrote = false;
        }
    }
}
