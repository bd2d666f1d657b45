/* Reading usage and unreached servers from replies. */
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

status reply_warn_unreached(const json_t *reply)
{
    const json_t *servers = json_object_get(reply, "unreached");

    for (size_t i = 0; i < json_array_size(servers); i++) {
        char name[NAME_SIZE];
        TRY(MESSAGE_GET(json_array_get(servers, i), {"name", INTO_TEXT(name)}));
        complain("warning: %s was not reached, and may honour earlier tokens until they expire",
                 name);
    }
    return OK;
}
