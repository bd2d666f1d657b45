/* Control messages to and from typed fields and bytes. */
#include "common/format/message.h"

#include "common/base/text.h"

/* A parsed value costs about a hundred times its shortest spelling, so their number is capped. */
enum { VALUES_MAX = 200000 };

static json_t *to_json(struct value value)
{
    AUTO(buffer_free) struct buffer text = {0};

    switch (value.kind) {
    case VALUE_NUMBER:
        return json_integer(value.number);
    case VALUE_FLAG:
        return json_boolean(value.number);
    case VALUE_TEXT:
        return json_stringn((const char *)value.bytes.data, value.bytes.length);
    case VALUE_BYTES:
        base64_encode(&text, value.bytes);
        return text.failed ? NULL : json_stringn_nocheck((const char *)text.data, text.length);
    case VALUE_JSON:
        return json_incref(value.json);
    }
    return NULL;
}

status message_put(json_t *message, const struct field_out *fields, size_t count)
{
    if (!message)
        return fail_memory();
    for (size_t i = 0; i < count; i++) {
        if (json_object_set_new_nocheck(message, fields[i].name, to_json(fields[i].value)) == 0)
            continue;
        if (fields[i].value.kind == VALUE_TEXT)
            return fail(INVALID, "the %s is not valid UTF-8", fields[i].name);
        return fail_memory();
    }
    return OK;
}

static status fill_from_json(struct slot slot, json_t *json)
{
    if (json_is_integer(json))
        return slot_fill(slot, value_of_signed(json_integer_value(json)));
    if (json_is_boolean(json))
        return slot_fill(slot, value_of_flag(json_is_true(json)));
    if (json_is_array(json) || json_is_object(json))
        return slot_fill(slot, value_of_json(json));
    if (!json_is_string(json))
        return fail(INVALID, "has the wrong type");
    if (slot.kind == SLOT_TEXT)
        return slot_fill(slot, value_of_text(json_string_value(json)));

    AUTO(buffer_free) struct buffer bytes = {0};
    TRY(base64_decode(&bytes, span_of_text(json_string_value(json))));
    return slot_fill(slot, value_of_bytes(buffer_span(&bytes)));
}

status message_get(const json_t *message, const struct field_in *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        json_t *json = json_object_get(message, fields[i].name);
        if (!json && fields[i].optional)
            continue;
        if (!json)
            return fail(INVALID, "the field \"%s\" is missing", fields[i].name);
        status filled = fill_from_json(fields[i].slot, json);
        if (filled != OK)
            return fail(filled, "the field \"%s\": %s", fields[i].name, error_text());
    }
    return OK;
}

json_t *message_append(json_t *array)
{
    json_t *member = json_object();
    return json_array_append_new(array, member) == 0 ? member : NULL;
}

json_t *message_array(json_t *message, const char *name)
{
    json_t *member = json_array();
    return json_object_set_new_nocheck(message, name, member) == 0 ? member : NULL;
}

status message_list(const json_t *message, const char *name, size_t most, json_t **list)
{
    *list = json_object_get(message, name);
    if (!json_is_array(*list))
        return fail(INVALID, "the list \"%s\" is missing", name);
    if (json_array_size(*list) > most)
        return fail(INVALID, "the list \"%s\" has more than %zu entries", name, most);
    return OK;
}

static int append_text(const char *text, size_t length, void *out)
{
    buffer_put(out, (struct span){(const uint8_t *)text, length});
    return 0;
}

status message_encode(const json_t *message, struct buffer *out)
{
    if (json_dump_callback(message, append_text, out, JSON_COMPACT) != 0)
        return fail_memory();
    if (out->length > MESSAGE_MAX)
        return fail(INVALID, "a message of %zu bytes is over the limit of %d", out->length,
                    MESSAGE_MAX);
    return buffer_status(out);
}

status message_decode(struct span bytes, json_t **message)
{
    size_t values = 0;
    for (size_t i = 0; i < bytes.length; i++)
        values += bytes.data[i] == ',' || bytes.data[i] == '[' || bytes.data[i] == '{';
    if (values > VALUES_MAX)
        return fail(INVALID, "a message holds more than %d values", VALUES_MAX);

    json_error_t error;
    json_auto_t *json =
        json_loadb((const char *)bytes.data, bytes.length, JSON_REJECT_DUPLICATES, &error);
    if (!json_is_object(json))
        return fail(INVALID, "a message is not a JSON object");
    *message = TAKE(json);
    return OK;
}
