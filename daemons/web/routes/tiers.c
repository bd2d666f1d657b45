/* Having objects archived or staged. The manager does the work, and the page asks how far it is. */
#include "daemons/web/routes/describe.h"
#include "daemons/web/routes/routes.h"
#include "libclient/control.h"

enum { PAUSE_FIRST = 20, PAUSE_LONGEST = 1000 };

struct moves {
    uint64_t pending, failed;
    char reason[ERROR_TEXT_SIZE]; /* of one that failed */
};

static status ask_for_moves(const struct exchange *exchange, bool to_archive, struct moves *moves)
{
    const struct object_name *name = &exchange->parts;
    json_auto_t *reply = NULL;

    TRY(SESSION_ASK(exchange->session, "tier.work", &reply, {"tenant", VAL(name->tenant)},
                    {"set", VAL(name->set)}, {"path", VAL_PATH(name->path)},
                    {"archived", VAL(to_archive)}));
    return MESSAGE_GET(reply, {"pending", INTO(moves->pending)}, {"failed", INTO(moves->failed)},
                       {"reason", INTO_PATH(moves->reason)});
}

static status answer_moves(struct exchange *exchange, bool to_archive)
{
    json_auto_t *reply = json_object();
    struct moves moves;

    TRY(ask_for_moves(exchange, to_archive, &moves));
    TRY(MESSAGE_PUT(reply, {"pending", VAL(moves.pending)}, {"failed", VAL(moves.failed)}));
    TRY(describe_text(reply, "reason", moves.reason));
    return answer_json(exchange, reply);
}

status serve_archive(struct exchange *exchange)
{
    TRY(sheaf_set_tier(exchange->session, exchange->name, SHEAF_ARCHIVED, SHEAF_NO_WAIT));
    return answer_moves(exchange, true);
}

status serve_stage(struct exchange *exchange)
{
    TRY(sheaf_set_tier(exchange->session, exchange->name, SHEAF_ONLINE, SHEAF_NO_WAIT));
    return answer_moves(exchange, false);
}

status serve_moves(struct exchange *exchange)
{
    const char *of = exchange_text(exchange, "of");

    if (strcmp(of, "archive") != 0 && strcmp(of, "stage") != 0)
        return fail(INVALID, "\"of\" is \"archive\" or \"stage\"");
    return answer_moves(exchange, strcmp(of, "archive") == 0);
}

/* A read would wait too, but could not be given up. If staging fails, the read says why. */
status await_staging(struct exchange *exchange)
{
    struct moves moves;

    TRY(sheaf_set_tier(exchange->session, exchange->name, SHEAF_ONLINE, SHEAF_NO_WAIT));
    for (int pause = PAUSE_FIRST;; pause = MIN(pause + pause / 4, (int)PAUSE_LONGEST)) {
        TRY(exchange_linger(exchange, pause));
        TRY(ask_for_moves(exchange, false, &moves));
        if (moves.pending == 0)
            return OK;
    }
}
