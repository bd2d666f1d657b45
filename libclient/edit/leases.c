/* Taking leases on ranges and giving them back, and advisory locks. */
#include "libclient/edit/private.h"

#include <errno.h>

enum {
    CONTENDED_FOR = 10 * SECOND,
    CONTENDED_REACH = 64 << 20,
    HELD_BEFORE_YIELDING = HELD_RANGES_MAX / 4,
    PAUSE_LONGEST = 50,
};

static void note_contention(struct editor *editor)
{
    editor->contended_until = clock_steady() + CONTENDED_FOR;
    editor->steward->alert_until = clock_steady() + SECOND;
}

status leases_take_list(struct editor *editor, const json_t *reply)
{
    json_t *list;
    bool called;

    editor->held_count = 0;
    TRY(message_list(reply, "held", HELD_RANGES_MAX, &list));
    TRY(MESSAGE_GET(reply, {"called", INTO(called)}, {"lost", INTO(editor->lost)}));
    if (called)
        editor->called = true;
    struct leased *held = reallocarray(editor->held, json_array_size(list) + 1, sizeof *held);
    if (!held)
        return fail_memory();
    editor->held = held;
    for (; editor->held_count < json_array_size(list); editor->held_count++, held++)
        TRY(MESSAGE_GET(json_array_get(list, editor->held_count), {"from", INTO(held->from)},
                        {"to", INTO(held->to)}, {"exclusive", INTO(held->exclusive)}));
    return OK;
}

/* They are in the order of their starts. */
bool leases_cover(const struct editor *editor, struct leased range)
{
    for (size_t i = 0; i < editor->held_count && editor->held[i].from <= range.from; i++) {
        if (editor->held[i].exclusive || !range.exclusive)
            range.from = MAX(range.from, editor->held[i].to);
    }
    return range.from >= range.to;
}

/* After a revocation, a new connection, or a silence in which a lease might soon be broken. */
static bool has_lost_touch(const struct editor *editor)
{
    int64_t heard_at = editor->steward->heard_at;

    return editor->doubts != editor->session->doubts || editor->dials != editor->session->dials ||
           clock_steady() - MAX(heard_at, editor->confirmed_at) > CALL_BACK_WITHIN / 2;
}

bool leases_are_doubtful(const struct editor *editor)
{
    return editor->called || has_lost_touch(editor);
}

static status give(struct editor *editor, bool pinned, bool all)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;

    editor->held_count = 0;
    editor->generation++;
    if (editor->opening.on_stale)
        editor->opening.on_stale(editor->opening.context);
    TRY(MESSAGE_PUT(request, {"pinned", VAL(pinned)}, {"all", VAL(all)}));
    TRY(editor_ask(editor, "range.give", request, &reply));
    return leases_take_list(editor, reply);
}

/* Changes that cannot be stored must not keep others waiting, so the leases go in any case. */
static status leases_yield(struct editor *editor, bool all)
{
    unsigned doubts = editor->session->doubts;
    unsigned dials = editor->session->dials;
    int64_t began = clock_steady();

    editor->called = false;
    ignore(flush_all(editor));
    TRY(give(editor, false, all || editor->failure.code != OK));
    editor->doubts = doubts;
    editor->dials = dials;
    editor->confirmed_at = began;
    return error_raise(&editor->failure);
}

status leases_end(struct editor *editor)
{
    TRY(leases_yield(editor, true));
    return give(editor, true, true);
}

status leases_heed(struct editor *editor)
{
    if (!leases_are_doubtful(editor))
        return error_raise(&editor->failure);
    if (editor->called)
        note_contention(editor);
    return leases_yield(editor, has_lost_touch(editor));
}

static status ask(struct editor *editor, json_t *request, bool *granted)
{
    json_auto_t *reply = NULL;
    uint64_t reach = clock_steady() < editor->contended_until ? CONTENDED_REACH : OFFSET_END;

    TRY(MESSAGE_PUT(request, {"reach", VAL(reach)}));
    TRY(editor_ask(editor, "range.take", request, &reply));
    TRY(MESSAGE_GET(reply, {"granted", INTO(*granted)}));
    return editor_take_state(editor, reply);
}

static status check_not_lost(const struct editor *editor)
{
    return editor->lost
               ? fail(CONFLICT,
                      "a lease on %s was broken, since another client had waited %d s for it",
                      editor->name.path, CALL_BACK_WITHIN / SECOND)
               : OK;
}

/* It returns without heeding a new call, so that each lease is good for at least one use. */
static status take(struct editor *editor, json_t *request, int64_t patience)
{
    int64_t began = clock_steady();

    for (;;) {
        bool granted;
        TRY(ask(editor, request, &granted));
        if (granted)
            return OK;
        TRY(check_not_lost(editor));
        note_contention(editor);
        int64_t now = clock_steady();
        if (now - began >= patience)
            return fail_as(CONFLICT, EBUSY,
                           "another client holds a lease on %s, and does not give it up",
                           editor->name.path);
        condition_wait(&editor->changed, &editor->lock,
                       now + MIN(2 + (now - began) / 8, (int64_t)PAUSE_LONGEST));
        TRY(leases_heed(editor));
    }
}

static status put_range(json_t *ranges, struct leased range)
{
    return MESSAGE_APPEND(ranges, {"from", VAL(range.from)}, {"to", VAL(range.to)},
                          {"exclusive", VAL(range.exclusive)});
}

status leases_ensure(struct editor *editor, struct leased range, int64_t patience)
{
    TRY(leases_heed(editor));
    TRY(check_not_lost(editor));
    if (leases_cover(editor, range))
        return OK;
    if (editor->held_count >= HELD_BEFORE_YIELDING)
        TRY(leases_yield(editor, true));

    json_auto_t *request = json_object();
    TRY(put_range(message_array(request, "ranges"), range));
    TRY(MESSAGE_PUT(request, {"pinned", VAL((bool)false)}));
    return take(editor, request, patience);
}

/* The lease may bring a smaller size, and then begins too late. */
status leases_ensure_tail(struct editor *editor, uint64_t from, bool exclusive)
{
    for (;;) {
        uint64_t size = editor_extent(editor);
        /* With its last byte, so that nobody can shorten it. */
        struct leased tail = {MIN(from, size - (size > 0 && !exclusive)), OFFSET_END, exclusive};
        tail.from = MIN(tail.from, OFFSET_END - 1);
        TRY(leases_ensure(editor, tail, LEASE_PATIENCE));
        if (editor_extent(editor) >= tail.from)
            return OK;
    }
}

status editor_lease(struct editor *editor, const struct sheaf_range *ranges, size_t count,
                    int64_t patience)
{
    json_auto_t *request = json_object();
    json_t *list = message_array(request, "ranges");

    if (count == 0 || count > GROUP_RANGES_MAX)
        return fail(INVALID, "a group has 1 to %d ranges", GROUP_RANGES_MAX);
    for (const struct sheaf_range *range = ranges; range < ranges + count; range++) {
        uint64_t from = MIN(range->offset, OFFSET_END);
        TRY(put_range(list, (struct leased){from, from + MIN(range->length, OFFSET_END - from),
                                            range->writes != 0}));
    }
    TRY(MESSAGE_PUT(request, {"pinned", VAL((bool)true)}));

    LOCKED(&editor->lock);
    TRY(leases_heed(editor));
    return take(editor, request, patience);
}

status editor_unlease(struct editor *editor)
{
    struct error first = {OK};

    LOCKED(&editor->lock);
    error_keep(&first, flush_all(editor));
    error_keep(&first, leases_heed(editor));
    error_keep(&first, check_not_lost(editor));
    error_keep(&first, give(editor, true, true));
    return error_raise(&first);
}

status editor_lock(struct editor *editor, struct advisory_lock lock, bool trial,
                   struct advisory_lock *obstacle)
{
    json_auto_t *request = json_object();
    json_auto_t *reply = NULL;
    uint8_t mode = LOCK_NONE;

    TRY(MESSAGE_PUT(request, {"kind", VAL((int)lock.kind)}, {"mode", VAL((int)lock.mode)},
                    {"owner", VAL((int64_t)lock.owner)}, {"from", VAL(lock.from)},
                    {"to", VAL(lock.to)}, {"trial", VAL(trial)}));
    /* What was written under a lock must be stored while the manager can tell that it was held. */
    if (lock.mode == LOCK_NONE)
        ignore(editor_sync(editor));
    TRY(editor_ask(editor, "lock.set", request, &reply));
    *obstacle = lock;
    TRY(MESSAGE_GET(reply, {"mode", INTO(mode), OPTIONAL}, {"from", INTO(obstacle->from), OPTIONAL},
                    {"to", INTO(obstacle->to), OPTIONAL}));
    obstacle->mode = (enum lock_mode)MIN(mode, (uint8_t)LOCK_EXCLUSIVE);
    return OK;
}
