/* Changing an object's tags, and handing out its card. */
#include "daemons/manager/catalog/notes.h"

#include "daemons/manager/ops/ops.h"
#include "daemons/manager/plan/planner.h"

status op_tag_set(struct call *call)
{
    struct dataset set;
    struct access access;
    struct node node;
    struct tags tags;
    char path[PATH_SIZE];
    json_t *unwanted;
    uint64_t count;

    TRY(dataset_requested_path(call, &set, path));
    TRY(tags_get(call->request, &tags));
    TRY(message_list(call->request, "remove", TAGS_MAX, &unwanted));
    TRY(access_open(&access, call, &set));
    TRY(access_require(&access, RIGHT_WRITE | RIGHT_DELETE, path));
    TRY(dataset_find(call, &set, path, &node));

    struct value version = VAL(node.entry.version);
    for (size_t i = 0; i < json_array_size(unwanted); i++) {
        char key[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(unwanted, i), {"key", INTO_PATH(key)}));
        TRY(OR_ELSE(
            DB_ROW(call->db, SQL("DELETE FROM tag WHERE version = ?1 AND key = ?2 RETURNING 1",
                                 version, VAL_PATH(key))),
            NOT_FOUND, "%s has no tag \"%s\"", call->object, key));
    }
    TRY(tags_store(call->db, &set.id, node.entry.version, &tags));
    TRY(DB_ROW(call->db, SQL("SELECT count(*) FROM tag WHERE version = ?1", version), INTO(count)));
    if (count > TAGS_MAX)
        return fail(INVALID, "an object has at most %d tags", TAGS_MAX);
    return search_forget(call->db, node.entry.version);
}

status op_card_get(struct call *call)
{
    AUTO(planner_free) struct planner *planner = NULL;
    AUTO(buffer_free) struct buffer sealed = {0};
    struct key_origin origin = {0};
    struct node node;

    TRY(planner_new(call, &planner));
    struct dataset *set = &planner->lease.set;
    TRY(dataset_requested_path(call, set, planner->lease.path));
    TRY(access_open(&planner->access, call, set));
    TRY(access_require(&planner->access, RIGHT_READ, planner->lease.path));
    TRY(dataset_find(call, set, planner->lease.path, &node));

    status found =
        DB_ROW(call->db,
               SQL("SELECT write, sealed, commitment, voucher FROM card WHERE version = ?1",
                   VAL(node.entry.version)),
               INTO_RAW(origin.write), INTO(sealed), INTO_RAW(origin.commitment),
               INTO_RAW_IF(origin.voucher, origin.vouched));
    if (found != OK)
        return if_any(found);
    origin.object = node.entry.object;
    TRY(dataset_put_node(call, set, &node, call->reply));
    TRY(MESSAGE_PUT(call->reply, {"card", VAL(buffer_span(&sealed))},
                    {"write", VAL_RAW(origin.write)}));
    TRY(planner_add_key(planner, &origin, call->reply));
    return planner_put_keys(planner);
}
