/* Entries to and from control messages. */
#include "common/format/entry.h"

#include <limits.h>

status entry_check(const struct entry *entry)
{
    if (entry->type > ENTRY_LINK || entry->mode > 07777 || entry->nanoseconds >= 1000000000)
        return fail(INVALID, "an object's type, mode or time is out of range");
    if (entry->type == ENTRY_DIRECTORY && entry->size > 0)
        return fail(INVALID, "a directory has no content");
    if (entry->type == ENTRY_LINK && (entry->size == 0 || entry->size >= PATH_MAX))
        return fail(INVALID, "a link's target must have 1 to %d bytes", PATH_MAX - 1);
    return OK;
}

status entry_put(json_t *message, const char *path, const struct entry *entry)
{
    return MESSAGE_PUT(message, {"path", VAL_PATH(path)}, {"object", VAL_RAW(entry->object)},
                       {"size", VAL(entry->size)}, {"type", VAL(entry->type)},
                       {"mode", VAL(entry->mode)}, {"seconds", VAL(entry->seconds)},
                       {"nanoseconds", VAL(entry->nanoseconds)}, {"version", VAL(entry->version)},
                       {"revision", VAL(entry->revision)}, {"bytes", VAL(entry->bytes)});
}

status entry_get(const json_t *message, char path[PATH_SIZE], struct entry *entry)
{
    *entry = (struct entry){0};
    TRY(MESSAGE_GET(
        message, {"path", {SLOT_PATH, path, PATH_SIZE}}, {"object", INTO_RAW(entry->object)},
        {"size", INTO(entry->size)}, {"type", INTO(entry->type)}, {"mode", INTO(entry->mode)},
        {"seconds", INTO(entry->seconds)}, {"nanoseconds", INTO(entry->nanoseconds)},
        {"version", INTO(entry->version), OPTIONAL}, {"revision", INTO(entry->revision), OPTIONAL},
        {"bytes", INTO(entry->bytes), OPTIONAL}));
    TRY(path_check(path));
    return entry_check(entry);
}
