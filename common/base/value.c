/* Making values, and checking them into slots. */
#include "common/base/value.h"

struct value value_of_signed(int64_t number)
{
    return (struct value){.kind = VALUE_NUMBER, .number = number};
}

struct value value_of_unsigned(uint64_t number)
{
    return value_of_signed((int64_t)MIN(number, (uint64_t)INT64_MAX));
}

struct value value_of_flag(bool flag)
{
    return (struct value){.kind = VALUE_FLAG, .number = flag};
}

struct value value_of_text(const char *text)
{
    return (struct value){.kind = VALUE_TEXT, .bytes = span_of_text(text)};
}

struct value value_of_bytes(struct span bytes)
{
    return (struct value){.kind = VALUE_BYTES, .bytes = bytes.data ? bytes : span_of_text("")};
}

struct value value_of_json(json_t *json)
{
    return (struct value){.kind = VALUE_JSON, .json = json};
}

static status fill_unsigned(struct slot slot, int64_t number)
{
    if (number < 0 || (slot.size < 8 && number >> (8 * slot.size) != 0))
        return fail(INVALID, "is out of range");
    if (slot.size == 1)
        *(uint8_t *)slot.at = (uint8_t)number;
    else if (slot.size == 2)
        *(uint16_t *)slot.at = (uint16_t)number;
    else if (slot.size == 4)
        *(uint32_t *)slot.at = (uint32_t)number;
    else
        *(uint64_t *)slot.at = (uint64_t)number;
    return OK;
}

static status fill_string(struct slot slot, struct span text)
{
    if (text.length >= slot.size)
        return fail(INVALID, "is longer than %zu bytes", slot.size - 1);
    if (memchr(text.data, 0, text.length))
        return fail(INVALID, "holds a NUL byte");
    memcpy(slot.at, text.data, text.length);
    ((char *)slot.at)[text.length] = '\0';
    return OK;
}

status slot_fill(struct slot slot, struct value value)
{
    static const enum value_kind takes[] = {
        [SLOT_SIGNED] = VALUE_NUMBER, [SLOT_UNSIGNED] = VALUE_NUMBER, [SLOT_FLAG] = VALUE_FLAG,
        [SLOT_TEXT] = VALUE_TEXT,     [SLOT_PATH] = VALUE_BYTES,      [SLOT_RAW] = VALUE_BYTES,
        [SLOT_BUFFER] = VALUE_BYTES,  [SLOT_JSON] = VALUE_JSON,
    };
    if (value.kind != takes[slot.kind])
        return fail(INVALID, "has the wrong type");

    switch (slot.kind) {
    case SLOT_SIGNED:
        *(int64_t *)slot.at = value.number;
        break;
    case SLOT_UNSIGNED:
        return fill_unsigned(slot, value.number);
    case SLOT_FLAG:
        *(bool *)slot.at = value.number != 0;
        break;
    case SLOT_TEXT:
    case SLOT_PATH:
        return fill_string(slot, value.bytes);
    case SLOT_RAW:
        if (slot.present && !(*slot.present = value.bytes.length > 0))
            break;
        if (value.bytes.length != slot.size)
            return fail(INVALID, "is not %zu bytes long", slot.size);
        memcpy(slot.at, value.bytes.data, slot.size);
        break;
    case SLOT_BUFFER:
        buffer_reset(slot.at);
        buffer_put(slot.at, value.bytes);
        return buffer_status(slot.at);
    case SLOT_JSON:
        *(json_t **)slot.at = value.json;
        break;
    }
    return OK;
}
