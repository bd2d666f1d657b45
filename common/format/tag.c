/* Checking, reading and writing tags. */
#include "common/format/tag.h"

#include "common/base/text.h"

struct tag_text tag_text(const struct tag *tag)
{
    struct tag_text whole;
    ignore(text_format(whole.text, sizeof whole.text, "%s=%s", tag->key, tag->value)); /* it fits */
    return whole;
}

status tag_key_check(const char *key)
{
    if (!*key || strlen(key) >= NAME_SIZE || strchr(key, '='))
        return fail(INVALID, "a tag's key has 1 to %d bytes, and no \"=\"", NAME_SIZE - 1);
    return OK;
}

static status add(struct tags *tags, const struct tag *tag)
{
    TRY(tag_key_check(tag->key));
    for (size_t i = 0; i < tags->count; i++) {
        if (strcmp(tags->items[i].key, tag->key) == 0)
            return fail(INVALID, "the tag \"%s\" is given twice", tag->key);
    }
    if (tags->count == TAGS_MAX)
        return fail(INVALID, "an object has at most %d tags", TAGS_MAX);
    tags->items[tags->count++] = *tag;
    return OK;
}

status tags_add(struct tags *tags, const char *text)
{
    size_t length = strcspn(text, "=");
    struct tag tag = {0};

    if (!text[length])
        return fail(INVALID, "\"%s\" is not a tag: write KEY=VALUE", text);
    if (length >= sizeof tag.key || strlen(text + length + 1) >= sizeof tag.value)
        return fail(INVALID, "a tag's key has at most %d bytes, and its value %d", NAME_SIZE - 1,
                    TAG_VALUE_SIZE - 1);
    memcpy(tag.key, text, length);
    TEXT_COPY(tag.value, text + length + 1);
    return add(tags, &tag);
}

status tags_add_all(struct tags *tags, const char *const *texts)
{
    for (; texts && *texts; texts++)
        TRY(tags_add(tags, *texts));
    return OK;
}

status tags_put(json_t *message, const struct tags *tags)
{
    json_t *list = tags->count > 0 ? message_array(message, "tags") : NULL;

    for (size_t i = 0; i < tags->count; i++)
        TRY(MESSAGE_APPEND(list, {"key", VAL_PATH(tags->items[i].key)},
                           {"value", VAL_PATH(tags->items[i].value)}));
    return OK;
}

status tags_get(const json_t *message, struct tags *tags)
{
    json_t *list = NULL;

    tags->count = 0;
    if (json_object_get(message, "tags"))
        TRY(message_list(message, "tags", TAGS_MAX, &list));
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct tag tag;
        TRY(MESSAGE_GET(json_array_get(list, i), {"key", INTO_PATH(tag.key)},
                        {"value", INTO_PATH(tag.value)}));
        TRY(add(tags, &tag));
    }
    return OK;
}

void tags_encode(struct buffer *out, const struct tags *tags)
{
    buffer_put_u8(out, (uint8_t)tags->count);
    for (size_t i = 0; i < tags->count; i++) {
        buffer_put_sized(out, span_of_text(tags->items[i].key));
        buffer_put_sized(out, span_of_text(tags->items[i].value));
    }
}

void tags_decode(struct reader *in, struct tags *tags)
{
    size_t count = reader_u8(in);

    tags->count = 0;
    for (size_t i = 0; i < count && !in->failed; i++) {
        struct tag tag;
        reader_text(in, tag.key, sizeof tag.key);
        reader_text(in, tag.value, sizeof tag.value);
        reader_require(in, !in->failed && add(tags, &tag) == OK);
    }
}

bool tags_equal(const struct tags *a, const struct tags *b)
{
    for (size_t i = 0; a->count == b->count && i < a->count; i++) {
        if (strcmp(a->items[i].key, b->items[i].key) != 0 ||
            strcmp(a->items[i].value, b->items[i].value) != 0)
            return false;
    }
    return a->count == b->count;
}
