/* Picking the manager's key and the identity out of a client config. */
#include "admin/cli/recorded.h"

#include "common/config/config.h"
#include "common/format/message.h"

status recorded_load(const char *path, struct recorded *recorded)
{
    AUTO(config_free) struct config file = {0};
    struct key_word word;

    TRY(config_load(path, &file));
    const json_t *manager = json_array_get(json_object_get(file.json, "managers"), 0);
    recorded->identity[0] = '\0';
    if (MESSAGE_GET(file.json, {"identity", INTO_TEXT(recorded->identity), OPTIONAL}) != OK ||
        MESSAGE_GET(manager, {"key", INTO_TEXT(word.text)}) != OK ||
        public_key_parse(word.text, &recorded->manager) != OK)
        return fail(INVALID, "%s is not a client's config: %s", path, error_text());
    return OK;
}
