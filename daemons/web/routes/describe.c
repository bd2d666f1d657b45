/* Putting anyone's bytes into JSON. */
#include "daemons/web/routes/describe.h"

#include "common/base/text.h"

#include <event2/http.h>

void info_free(struct sheaf_info **info)
{
    sheaf_info_free(*info);
}

status describe_text(json_t *message, const char *field, const char *text)
{
    char shown[4 * ERROR_TEXT_SIZE];

    return MESSAGE_PUT(message, {field, VAL(text_escape(shown, sizeof shown, text))});
}

status describe_word(json_t *message, const char *text)
{
    AUTO(free_pointer) char *key = evhttp_uriencode(text, -1, false);

    if (!key)
        return fail_memory();
    TRY(MESSAGE_PUT(message, {"key", VAL(key)}));
    return describe_text(message, "shown", text);
}

status describe_words(json_t *message, const char *field, const char *const *texts)
{
    json_t *words = message_array(message, field);

    for (; texts && *texts; texts++)
        TRY(describe_word(message_append(words), *texts));
    return words ? OK : fail_memory();
}

status describe_entry(json_t *message, const struct sheaf_info *info)
{
    enum sheaf_type type = info->attributes.type;
    const char *word = type == SHEAF_DIRECTORY ? "dir" : type == SHEAF_LINK ? "link" : "file";

    TRY(describe_word(message, info->name));
    TRY(MESSAGE_PUT(message, {"type", VAL(word)}, {"size", VAL(info->size)},
                    {"modified", VAL(info->attributes.modified_seconds)}));
    return describe_words(message, "tags", info->tags);
}
