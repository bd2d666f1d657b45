/* Having objects archived or staged, and waiting for that. */
#include "libclient/session/session.h"

enum { PAUSE_FIRST = 10, PAUSE_LONGEST = 500, FREEING_AWAITED = 10 * SECOND };

/* The wishes stay with the manager, so an interrupt ends only the waiting. */
static status await_tier(struct sheaf *session, const char *name, json_t *request)
{
    int64_t done_at = 0;

    for (int64_t pause = PAUSE_FIRST;; pause = MIN(pause + pause / 4, (int64_t)PAUSE_LONGEST)) {
        json_auto_t *reply = NULL;
        char reason[ERROR_TEXT_SIZE];
        uint64_t pending;
        uint64_t failed;
        uint8_t code;
        bool freeing;

        TRY(session_call(session, "tier.work", request, &reply));
        TRY(MESSAGE_GET(reply, {"pending", INTO(pending)}, {"failed", INTO(failed)},
                        {"code", INTO(code)}, {"reason", INTO_PATH(reason)},
                        {"freeing", INTO(freeing)}));
        bool archives = json_is_true(json_object_get(request, "archived"));
        if (pending == 0 && failed > 0)
            return fail(code > OK && code <= CONFLICT ? code : FAILED,
                        "cannot %s %ju object%s of %s: %s", archives ? "archive" : "stage",
                        (uintmax_t)failed, failed == 1 ? "" : "s", name, reason);
        if (pending == 0 && done_at == 0)
            done_at = clock_steady();
        if (pending == 0 && (!archives || !freeing || clock_steady() - done_at > FREEING_AWAITED))
            return OK;
        clock_sleep(pause);
    }
}

int sheaf_set_tier(struct sheaf *session, const char *text, enum sheaf_tier tier, unsigned flags)
{
    json_auto_t *request = NULL;
    struct object_name name;
    bool archived = tier == SHEAF_ARCHIVED;

    if ((!archived && tier != SHEAF_ONLINE) || (flags & ~(unsigned)SHEAF_NO_WAIT))
        return fail(INVALID, "sheaf_set_tier() does not take that tier, or those flags");
    TRY(object_name_parse_in_set(text, &name));
    TRY(request_about(&name, &request));
    TRY(MESSAGE_PUT(request, {"archived", VAL(archived)}));
    TRY(session_call(session, "tier.set", request, NULL));
    return flags & SHEAF_NO_WAIT ? OK : await_tier(session, text, request);
}

void sheaf_watch_staging(struct sheaf *session, sheaf_notice *notice, void *context)
{
    session->on_staging = notice;
    session->staging_context = context;
}
