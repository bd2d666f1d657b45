/* Bounded strings, escaping, hex and base64. */
#include "common/base/text.h"

#include <stdarg.h>
#include <stdio.h>

static const char hex_digits[] = "0123456789abcdef";
static const char base64_digits[] =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

status text_format(char *out, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(out, size, format, arguments);
    va_end(arguments);
    if (length < 0 || (size_t)length >= size)
        return fail(INVALID, "\"%.60s...\" is longer than %zu bytes", out, size - 1);
    return OK;
}

void text_copy(char *out, size_t size, const char *text)
{
    size_t length = strnlen(text, size - 1);
    memmove(out, text, length);
    out[length] = '\0';
}

size_t text_character(const char *text, uint32_t *code_point)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t lead = (uint8_t)text[0];

    *code_point = lead;
    if (lead < 0x80)
        return 1;
    if (lead < 0xc0 || lead >= 0xf8)
        return 0;
    size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    uint32_t value = lead & (0xffU >> (length + 1));
    for (size_t i = 1; i < length; i++) {
        if (((uint8_t)text[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | ((uint8_t)text[i] & 0x3f);
    }
    if (value < least[length] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 0;
    *code_point = value;
    return length;
}

static bool steers_terminal(uint32_t c)
{
    return c < 0x20 || (c >= 0x7f && c < 0xa0) || c == 0x61c || c == 0x200e || c == 0x200f ||
           (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
}

const char *text_escape(char *out, size_t size, const char *text)
{
    size_t used = 0;
    while (*text && used + 4 < size) {
        uint32_t c;
        size_t length = text_character(text, &c);
        if (length == 0 || steers_terminal(c)) {
            out[used++] = '\\';
            out[used++] = 'x';
            hex_encode(out + used, (struct span){(const uint8_t *)text++, 1});
            used += 2;
            continue;
        }
        if (c == '\\')
            out[used++] = '\\';
        while (length-- > 0)
            out[used++] = *text++;
    }
    out[used] = '\0';
    return out;
}

const char *hex_encode(char *out, struct span bytes)
{
    for (size_t i = 0; i < bytes.length; i++) {
        out[2 * i] = hex_digits[bytes.data[i] >> 4];
        out[2 * i + 1] = hex_digits[bytes.data[i] & 15];
    }
    out[2 * bytes.length] = '\0';
    return out;
}

static int hex_value(char digit)
{
    return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

status hex_decode(const char *text, void *out, size_t length)
{
    if (strspn(text, hex_digits) != 2 * length || text[2 * length] != '\0')
        return fail(INVALID, "expected %zu hexadecimal digits", 2 * length);
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)out)[i] = (uint8_t)(hex_value(text[2 * i]) << 4 | hex_value(text[2 * i + 1]));
    return OK;
}

struct id_text id_text(const struct id *id)
{
    struct id_text result;
    hex_encode(result.text, SPAN_OF(*id));
    return result;
}

void base64_encode(struct buffer *out, struct span bytes)
{
    uint8_t *digit = buffer_extend(out, (bytes.length * 4 + 2) / 3);
    uint32_t bits = 0;
    unsigned count = 0;

    if (!digit)
        return;
    for (size_t i = 0; i < bytes.length; i++) {
        bits = bits << 8 | bytes.data[i];
        for (count += 8; count >= 6; count -= 6)
            *digit++ = (uint8_t)base64_digits[bits >> (count - 6) & 63];
    }
    if (count > 0)
        *digit = (uint8_t)base64_digits[bits << (6 - count) & 63];
}

static int base64_value(uint8_t digit)
{
    if (digit >= 'A' && digit <= 'Z')
        return digit - 'A';
    if (digit >= 'a' && digit <= 'z')
        return digit - 'a' + 26;
    if (digit >= '0' && digit <= '9')
        return digit - '0' + 52;
    return digit == '-' ? 62 : digit == '_' ? 63 : -1;
}

status base64_decode(struct buffer *out, struct span text)
{
    uint8_t *byte = buffer_extend(out, text.length * 3 / 4);
    uint32_t bits = 0;
    unsigned count = 0;

    if (!byte)
        return fail_memory();
    for (size_t i = 0; i < text.length; i++) {
        int value = base64_value(text.data[i]);
        if (value < 0)
            return fail(INVALID, "malformed base64");
        bits = bits << 6 | (uint32_t)value;
        count += 6;
        if (count >= 8) {
            count -= 8;
            *byte++ = (uint8_t)(bits >> count);
        }
    }
    if (count == 6 || (bits & ((1U << count) - 1)) != 0)
        return fail(INVALID, "malformed base64");
    return OK;
}

void buffer_print(struct buffer *out, const char *format, ...)
{
    char text[512];
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (length < 0 || (size_t)length >= sizeof text)
        out->failed = true;
    else
        buffer_put(out, (struct span){(const uint8_t *)text, (size_t)length + 1});
    out->length -= !out->failed;
}
