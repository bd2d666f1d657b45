/* Writing and reading armoured files. */
#include "common/format/armor.h"

#include "common/base/text.h"

enum { LINE_BYTES = 57 };

status armor_save(const char *path, const char *label, struct span bytes, enum file_mode how)
{
    AUTO(buffer_free) struct buffer text = {0};

    buffer_put(&text, span_of_text(label));
    buffer_put_u8(&text, '\n');
    for (size_t at = 0; at < bytes.length; at += LINE_BYTES) {
        base64_encode(&text,
                      (struct span){bytes.data + at, MIN(bytes.length - at, (size_t)LINE_BYTES)});
        buffer_put_u8(&text, '\n');
    }
    TRY(buffer_status(&text));
    return file_save(path, buffer_span(&text), 0644, how);
}

/* All that matters is ASCII, so this also takes care of byte-order marks and of UTF-16. */
static void keep_printable(struct buffer *text)
{
    size_t kept = 0;
    for (size_t i = 0; i < text->length; i++) {
        if (text->data[i] > ' ' && text->data[i] < 0x7f)
            text->data[kept++] = text->data[i];
    }
    text->length = kept;
}

/* A label ends with its version, of one digit. */
static bool has_later_label(const struct buffer *text, const char *label)
{
    size_t stem = strlen(label) - 1;

    return text->length > stem && memcmp(text->data, label, stem) == 0 &&
           text->data[stem] > label[stem] && text->data[stem] <= '9';
}

status armor_load(const char *path, const char *label, size_t most, struct buffer *out)
{
    AUTO(buffer_free) struct buffer text = {0};
    size_t length = strlen(label);

    TRY(file_load(path, most, &text));
    keep_printable(&text);
    if (has_later_label(&text, label))
        return fail(INVALID, "%s is of a later version than \"%s\", and needs a newer Sheaf", path,
                    label);
    if (text.length < length || memcmp(text.data, label, length) != 0)
        return fail(INVALID, "%s does not start with \"%s\", so it is another kind of file", path,
                    label);
    status decoded = base64_decode(out, (struct span){text.data + length, text.length - length});
    return decoded == INVALID ? fail(INVALID, "%s is damaged or cut short", path) : decoded;
}
