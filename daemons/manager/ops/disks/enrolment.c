/* Enrolling and retiring disk servers. */
#include "common/base/text.h"
#include "daemons/manager/core/presence.h"
#include "daemons/manager/journal/journal.h"
#include "daemons/manager/journal/keepers.h"
#include "daemons/manager/mend/watch.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/placement.h"
#include "daemons/manager/transfer/reclaim.h"
#include "daemons/manager/work/chores.h"

enum leaving { STAYING, DRAINING, REMOVING };

status op_disk_add(struct call *call)
{
    char name[NAME_SIZE];
    char domain[NAME_SIZE];
    struct public_key key;

    TRY(MESSAGE_GET(call->request, {"name", INTO_TEXT(name)}, {"key", INTO_RAW(key)}));
    TEXT_COPY(domain, name);
    TRY(MESSAGE_GET(call->request, {"domain", INTO_TEXT(domain), OPTIONAL}));
    TRY(name_check("disk server", name));
    TRY(name_check("failure domain", domain));
    TEXT_COPY(call->object, name);
    call_detail(call, "%s, in %s", public_key_word(&key).text, domain);

    /* Adding it again calls off a drain. */
    status added = DB_ROW(
        call->db,
        SQL("INSERT INTO disk VALUES (?1, ?2, ?3, '', 0, 0, 0, x'', 0, 0, 0, 0, 0) ON CONFLICT "
            "(name)"
            " DO UPDATE SET leaving = 0 WHERE disk.key = ?2 AND disk.domain = ?3 RETURNING 1",
            VAL(name), VAL_RAW(key.sign), VAL(domain)));
    if (added == CONFLICT || added == NOT_FOUND)
        return fail(CONFLICT, "a disk server has that name or key already");
    TRY(added);
    return chores_retry(call);
}

status disk_requested(struct call *call, char name[NAME_SIZE])
{
    TRY(MESSAGE_GET(call->request, {"name", {SLOT_TEXT, name, NAME_SIZE}}));
    TEXT_COPY(call->object, name);
    return OR_ELSE(DB_ROW(call->db, SQL("SELECT 1 FROM disk WHERE name = ?1", VAL(name))),
                   NOT_FOUND, "there is no disk server %s", name);
}

/* The labels are named, so that the server cannot change them between showing and confirming. */
status op_disk_confirm(struct call *call)
{
    char name[NAME_SIZE];
    struct label label;
    json_t *labels;

    TRY(disk_requested(call, name));
    TRY(message_list(call->request, "labels", LABELS_MAX, &labels));
    for (size_t i = 0; i < json_array_size(labels); i++) {
        char so_far[sizeof call->detail];
        TRY(MESSAGE_GET(json_array_get(labels, i), {"name", INTO_TEXT(label.name)},
                        {"value", INTO_TEXT(label.value)}));
        TRY(OR_ELSE(DB_ROW(call->db, SQL("UPDATE label SET confirmed = 1 WHERE disk = ?1 AND name "
                                         "= ?2 AND value = ?3 RETURNING 1",
                                         VAL(name), VAL(label.name), VAL(label.value))),
                    CONFLICT, "%s does not claim the label %s=%s", name, label.name, label.value));
        TEXT_COPY(so_far, call->detail);
        call_detail(call, "%s%s%s=%s", so_far, i > 0 ? ", " : "", label.name, label.value);
    }
    TRY(chores_retry(call));
    return chores_add_of_disk(call, name);
}

static status send_away(struct call *call, enum leaving how)
{
    char name[NAME_SIZE];
    bool force = false;

    TRY(disk_requested(call, name));
    TRY(MESSAGE_GET(call->request, {"force", INTO(force), OPTIONAL}));
    TRY(db_run(call->db, SQL("UPDATE disk SET leaving = greatest(leaving, ?2) WHERE name = ?1",
                             VAL(name), VAL((int)how))));
    TRY(chores_add_of_disk(call, name));
    if (how != REMOVING || !force)
        return OK;
    call_detail(call, "giving up its shards");
    TRY(db_run(call->db, SQL("DELETE FROM deletion WHERE disk = ?1", VAL(name))));
    return db_run(call->db, SQL("UPDATE shard SET disk = '' WHERE disk = ?1", VAL(name)));
}

status op_disk_drain(struct call *call)
{
    return send_away(call, DRAINING);
}

status op_disk_remove(struct call *call)
{
    return send_away(call, REMOVING);
}
