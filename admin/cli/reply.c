/* Reading usage, lists and unreached servers from replies. */
#include "admin/cli/reply.h"

#include "admin/cli/output.h"
#include "common/format/name.h"

status reply_usage(const json_t *reply, json_t *row)
{
    uint64_t used;
    int64_t quota;

    TRY(MESSAGE_GET(reply, {"used_bytes", INTO(used)}, {"quota_bytes", INTO(quota)}));
    return MESSAGE_PUT(row, {"used_bytes", VAL(used)},
                       {"quota_bytes", quota < 0 ? VAL(json_null()) : VAL(quota)});
}

status reply_rows(const json_t *reply, const char *field, row_maker *make_row, json_t *rows)
{
    json_t *entries;

    TRY(message_list(reply, field, SIZE_MAX, &entries));
    for (size_t i = 0; i < json_array_size(entries); i++)
        TRY(make_row(json_array_get(entries, i), message_append(rows)));
    return OK;
}

status reply_warn_unmet(const json_t *reply)
{
    char why[ERROR_TEXT_SIZE] = "";

    TRY(MESSAGE_GET(reply, {"unmet", INTO_PATH(why), OPTIONAL}));
    if (*why)
        complain("warning: nothing can be stored in it, or moved, for now: %s", why);
    return OK;
}

status reply_confirm(const json_t *reply, json_t *result)
{
    const json_t *servers = json_object_get(reply, "unreached");
    json_t *names = message_array(result, "unreached");

    if (!names)
        return fail_memory();
    for (size_t i = 0; i < json_array_size(servers); i++) {
        char name[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(servers, i), {"name", INTO_TEXT(name)}));
        complain("warning: %s was not reached, and may honour earlier tokens until they expire",
                 name);
        if (json_array_append_new(names, json_string(name)) != 0)
            return fail_memory();
    }
    if (json_object_get(reply, "journalled"))
        TRY(MESSAGE_PUT(result, {"journalled", VAL(json_object_get(reply, "journalled"))}));
    return output_style.json ? print_json(result) : OK;
}

status ask_to_revoke(struct sheaf *session, const char *op, const struct field_out *fields,
                     size_t count)
{
    json_auto_t *reply = NULL, *result = json_object();
    TRY(session_ask(session, op, &reply, fields, count));
    return reply_confirm(reply, result);
}
