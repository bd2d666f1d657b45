/* Lengthening retention, and placing and releasing legal holds. */
#include "common/config/quantity.h"
#include "daemons/manager/ops/ops.h"

status retain_requested(struct call *call, int64_t *duration)
{
    TRY(MESSAGE_GET(call->request, {"retain", INTO(*duration), OPTIONAL}));
    return *duration >= 0 && *duration <= RETAIN_MAX
               ? OK
               : fail(INVALID, "retention lasts at most 1,000 years");
}

/* A data set keeps the length for what arrives later. */
static status lengthen_default(struct call *call, const struct dataset *set, int64_t duration)
{
    if (duration < set->retain)
        return fail(CONFLICT, "%s retains for %s, and that can only be lengthened", call->object,
                    duration_text(set->retain).text);
    return db_run(call->db, SQL("UPDATE dataset SET retain = ?2 WHERE id = ?1", VAL_RAW(set->id),
                                VAL(duration)));
}

status op_retain_set(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    struct walk range;
    char path[PATH_SIZE];
    int64_t duration = 0;

    TRY(dataset_requested_path(call, &set, path));
    TRY(retain_requested(call, &duration));
    int64_t until = call->now + duration;
    TRY(MESSAGE_GET(call->request, {"until", INTO(until), OPTIONAL}));
    if (until <= call->now || until > call->now + RETAIN_MAX)
        return fail(INVALID, "retention ends in the future, within 1,000 years");
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_ADMIN, path));
    TRY(dataset_find(call, &set, path, &node));
    TRY(access_require_below(&access, RIGHT_ADMIN, path));
    if (until < node.retained)
        return fail(CONFLICT, "%s is retained until %s, and that can only be lengthened",
                    call->object, time_text(node.retained).text);
    if (!*path && duration > 0)
        TRY(lengthen_default(call, &set, duration));

    walk_bound(&range, path);
    call_detail(call, "until %s", time_text(until).text);
    TRY(MESSAGE_PUT(call->reply, {"until", VAL(until)}));
    /* A file that is still arriving is exempt from its set's retention, but not from this. */
    TRY(db_run(call->db,
               SQL("UPDATE pin SET creator = 0 WHERE creator = 1 AND version IN (SELECT version "
                   "FROM entry"
                   " WHERE dataset = ?1 AND path >= ?2 AND path < ?4 AND (path = ?2 OR path > ?3))",
                   VAL_RAW(set.id), VAL_PATH(path), VAL_PATH(range.from), VAL_PATH(range.to))));
    return db_run(
        call->db,
        SQL("UPDATE entry SET retained = ?5 WHERE dataset = ?1 AND path >= ?2 AND path < ?4"
            " AND (path = ?2 OR path > ?3) AND type <> 1 AND retained < ?5",
            VAL_RAW(set.id), VAL_PATH(path), VAL_PATH(range.from), VAL_PATH(range.to), VAL(until)));
}

status op_hold_add(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    char path[PATH_SIZE];

    TRY(dataset_requested_path(call, &set, path));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_ADMIN, path));
    TRY(dataset_find(call, &set, path, &node));
    TRY(access_require_below(&access, RIGHT_ADMIN, path));
    return db_run(call->db, SQL("INSERT INTO legal_hold VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING",
                                VAL_RAW(set.id), VAL_PATH(path), VAL(call->session->principal)));
}

/* It takes no right, so no policy can make a hold permanent, and none lets another end it. */
status op_hold_release(struct call *call)
{
    struct dataset set;
    struct access access;
    char path[PATH_SIZE];
    char other[PRINCIPAL_SIZE];
    bool recovery = call->session->recovery;
    bool released;

    TRY(dataset_requested_path(call, &set, path));
    TRY(db_exists(call->db,
                  SQL("DELETE FROM legal_hold WHERE dataset = ?1 AND path = ?2 AND (principal = ?3 "
                      "OR ?4 = 1) RETURNING 1",
                      VAL_RAW(set.id), VAL_PATH(path), VAL(call->session->principal),
                      VAL((int)recovery)),
                  &released));
    if (released && recovery)
        call_detail(call, "with the recovery key");
    if (released)
        return OK;

    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_ADMIN, path));
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT principal FROM legal_hold WHERE dataset = ?1 AND path = ?2",
                           VAL_RAW(set.id), VAL_PATH(path)),
                       INTO_TEXT(other)),
                NOT_FOUND, "no hold was placed on %s itself", call->object));
    return fail(DENIED, "the hold on %s was placed by %s, who alone can release it", call->object,
                other);
}
