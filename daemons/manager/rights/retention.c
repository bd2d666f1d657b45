/* Finding what retains or holds a name. */
#include "daemons/manager/rights/retention.h"

#include "common/base/text.h"
#include "common/config/quantity.h"

#include <errno.h>

enum { HOLDS_SHOWN = 64 };

int64_t retention_of_arrival(const struct call *call, const struct dataset *set)
{
    return set->retain > 0 ? call->now + set->retain : 0;
}

static status list_holds_on(struct call *call, const struct dataset *set, const char *path,
                            json_t *holds)
{
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT principal FROM legal_hold WHERE dataset = ?1 AND path = ?2"
                              " ORDER BY principal LIMIT ?3",
                              VAL_RAW(set->id), VAL_PATH(path), VAL((int)HOLDS_SHOWN)));
    char principal[PRINCIPAL_SIZE];

    while (json_array_size(holds) < HOLDS_SHOWN && ROWS_NEXT(&rows, INTO_TEXT(principal)))
        TRY(MESSAGE_APPEND(holds, {"path", VAL_PATH(path)}, {"principal", VAL(principal)}));
    return rows.result;
}

status holds_list(struct call *call, const struct dataset *set, const char *path, json_t *holds)
{
    char above[PATH_SIZE];
    bool any;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM legal_hold WHERE dataset = ?1 LIMIT 1", VAL_RAW(set->id)),
                  &any));
    TEXT_COPY(above, path);
    while (any) {
        TRY(list_holds_on(call, set, above, holds));
        char *slash = strrchr(above, '/');
        any = *above != '\0';
        *(slash ? slash : above) = '\0';
    }
    return OK;
}

status retention_check(struct call *call, const struct dataset *set, const struct node *node)
{
    bool directory = node->entry.type == ENTRY_DIRECTORY;
    json_auto_t *holds = json_array();
    int64_t until = node->retained;
    bool held_below = false;
    struct walk range;

    TRY(holds_list(call, set, node->path, holds));
    walk_bound(&range, node->path);
    if (directory)
        TRY(DB_ROW(call->db,
                   SQL("SELECT coalesce(max(retained), 0), EXISTS (SELECT 1 FROM legal_hold"
                       "  WHERE dataset = ?1 AND path > ?2 AND path < ?3)"
                       " FROM entry WHERE dataset = ?1 AND path > ?2 AND path < ?3",
                       VAL_RAW(set->id), VAL_PATH(range.from), VAL_PATH(range.to)),
                   INTO(until), INTO(held_below)));
    if (json_array_size(holds) > 0 || held_below)
        return fail_as(CONFLICT, EPERM, "%s%s is under a legal hold",
                       held_below ? "something in " : "", dataset_name(set, node->path).text);
    if (until > call->now)
        return fail_as(CONFLICT, EPERM, "%s%s is retained until %s",
                       directory ? "something in " : "", dataset_name(set, node->path).text,
                       time_text(until).text);
    return OK;
}
