/* The changes that an input makes to a message or a frame. */
#include "common/base/text.h"
#include "security/cipher/gcm.h"
#include "tests/fuzz/cluster/cluster.h"

enum { NODES_MAX = 512, DATAGRAM_CLEAR = 20 };

struct edit edit_read(struct reader *in)
{
    struct edit edit = {reader_u8(in)};
    uint8_t kind = reader_u8(in);

    edit.kind = kind & 31;
    edit.everywhere = kind & 32;
    edit.joined = kind & 64;
    edit.instead = kind & 128;
    edit.place = reader_u16(in);
    edit.value = reader_u64(in);
    return edit;
}

/* A power of two or a number beside it, of either sign. */
static int64_t extreme(uint64_t choice)
{
    uint64_t number = ((uint64_t)1 << choice % 64) - 1 + choice / 64 % 3;

    if (choice / 256 % 4 == 0)
        number = choice / 1024 % 2 ? INT64_MAX - choice % 2 : choice % 4;
    return (int64_t)(choice / 2048 % 8 == 0 ? ~number : number);
}

static void overwrite(struct buffer *bytes, size_t at, uint64_t value, size_t width)
{
    for (size_t i = 0; i < width && at + i < bytes->length; i++)
        bytes->data[at + i] = (uint8_t)(value >> 8 * (width - 1 - i));
}

void edit_bytes(struct buffer *bytes, const struct edit *edit)
{
    static const char *const endings[] = {"/", "/..", "/.", "//", "/d", "/d/f", "\n", "\xff", "%"};
    size_t at = edit->value % (bytes->length + 1);
    uint64_t value = edit->value >> 16;
    size_t length = (size_t)extreme(value) % 5000;

    switch (edit->place / 256 % 8) {
    case 0:
        bytes->length = at;
        break;
    case 1:
        buffer_put(bytes, span_of_text(endings[value % COUNT_OF(endings)]));
        break;
    case 2:
        while (bytes->length < length && !bytes->failed)
            buffer_put_u8(bytes, value & 1 << 20 && bytes->length % 2 ? '/' : 'x');
        break;
    case 3:
        overwrite(bytes, at, (uint64_t)extreme(value), 4);
        break;
    case 4:
        overwrite(bytes, at, (uint64_t)extreme(value), 8);
        break;
    case 5:
        overwrite(bytes, at, value, 1);
        break;
    default:
        if (at < bytes->length)
            bytes->data[at] ^= (uint8_t)(1U << value % 8);
    }
}

void datagram_forge(const struct datagram_keys *keys, struct buffer *packet)
{
    struct reader head = {buffer_span(packet)};
    uint8_t tag[GCM_TAG_SIZE];

    reader_take(&head, DATAGRAM_CLEAR - sizeof(uint64_t));
    uint64_t number = reader_u64(&head);
    if (head.failed)
        return;
    fuzz_ok(gcm_seal(&(struct gcm_job){&keys->key,
                                       keys->at_server,
                                       number,
                                       {packet->data, DATAGRAM_CLEAR},
                                       packet->data + DATAGRAM_CLEAR,
                                       head.rest.length},
                     tag));
    buffer_put(packet, SPAN_OF(tag));
}

/* A value within a message: a field, or else an element. */
struct node {
    json_t *parent, *value;
    const char *name;
    size_t index;
};

struct nodes {
    struct node items[NODES_MAX];
    size_t count;
};

static void list_children(struct nodes *nodes, json_t *parent)
{
    const char *name;
    json_t *value;

    json_object_foreach (parent, name, value) {
        if (nodes->count < NODES_MAX)
            nodes->items[nodes->count++] = (struct node){parent, value, name};
    }
    for (size_t i = 0; i < json_array_size(parent) && nodes->count < NODES_MAX; i++)
        nodes->items[nodes->count++] = (struct node){parent, json_array_get(parent, i), .index = i};
}

/* The first with that name from there on, if `name` is given and any has it. */
static struct node pick(json_t *message, size_t number, const char *name)
{
    static struct nodes nodes;

    nodes.count = 0;
    list_children(&nodes, message);
    for (size_t i = 0; i < nodes.count; i++)
        list_children(&nodes, nodes.items[i].value);
    for (size_t i = 0; i < nodes.count; i++) {
        struct node node = nodes.items[(number + i) % nodes.count];
        if (!name || (node.name && strcmp(node.name, name) == 0))
            return node;
    }
    return (struct node){0};
}

static struct node borrow(const json_t *sources, uint64_t choice, const char *name)
{
    size_t count = json_array_size(sources);
    struct node node = {0};

    for (size_t i = 0; i < count && !node.value; i++)
        node = pick(json_array_get(sources, (choice % 4096 + i) % count), choice / 4096, name);
    return node;
}

static json_t *edited_text(const json_t *old, const struct edit *edit)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    AUTO(buffer_free) struct buffer text = {0};
    struct span was = span_of_text(json_string_value(old));

    if (edit->place & 0x8000 || base64_decode(&bytes, was) != OK) {
        buffer_put(&text, was);
        edit_bytes(&text, edit);
    } else {
        edit_bytes(&bytes, edit);
        base64_encode(&text, buffer_span(&bytes));
    }
    return json_stringn(text.length > 0 ? (const char *)text.data : "", text.length);
}

static json_t *edited_array(const json_t *old, uint64_t choice)
{
    json_t *array = choice % 4 == 0 ? json_array() : json_deep_copy(old);
    size_t size = json_array_size(array);
    size_t copies = choice % 4 == 1 ? choice / 1024 % 70 : 1;

    if (size == 0 || size > 16)
        return array;
    json_t *element = json_array_get(array, choice / 4 % size);
    while (copies-- > 0)
        json_array_append_new(array, json_deep_copy(element));
    if (choice % 4 == 2)
        json_array_remove(array, choice / 4 % size);
    return array;
}

/* Of the same type, since any other is refused at once. NULL leaves it as it is. */
static json_t *edited_value(const json_t *old, const struct edit *edit)
{
    uint64_t number = (uint64_t)json_integer_value(old);

    if (json_is_boolean(old))
        return json_boolean(json_is_false(old));
    if (json_is_string(old))
        return edited_text(old, edit);
    if (json_is_array(old))
        return edited_array(old, edit->value);
    if (!json_is_integer(old))
        return NULL;
    if (edit->kind % 4 == 0)
        return json_integer((int64_t)(number + edit->value % 256 - 128));
    return json_integer(edit->kind == 13 ? (int64_t)edit->value : extreme(edit->value));
}

static void replace(struct node node, json_t *value)
{
    if (value && node.name)
        json_object_set_new(node.parent, node.name, value);
    else if (value)
        json_array_set_new(node.parent, node.index, value);
}

/* Makes it a request for another operation, with the fields of one that was seen. */
static void change_operation(json_t *message, const struct edit *edit, const json_t *sources)
{
    json_auto_t *op = json_string(manager_operation(edit->place));
    size_t count = json_array_size(sources);

    json_object_set(message, "op", op);
    for (size_t i = 0; i < count; i++) {
        const json_t *source = json_array_get(sources, (edit->value + i) % count);
        if (!json_equal(json_object_get(source, "op"), op))
            continue;
        json_auto_t *copy = json_deep_copy(source);
        json_object_update_missing(message, copy);
        return;
    }
}

void edit_message(json_t *message, const struct edit *edit, const json_t *sources)
{
    struct node node = pick(message, edit->place, NULL);
    struct node other;

    switch (node.value ? edit->kind : 1) {
    case 0:
        if (node.name)
            json_object_del(node.parent, node.name);
        else
            json_array_remove(node.parent, node.index);
        break;
    case 1:
    case 2:
    case 3:
        other = borrow(sources, edit->value, NULL);
        if (other.name)
            json_object_set_new(node.name ? node.parent : message, other.name,
                                json_deep_copy(other.value));
        break;
    case 4:
    case 5:
    case 6:
    case 7:
    case 8:
        other = borrow(sources, edit->value, edit->kind == 4 ? NULL : node.name);
        replace(node, json_deep_copy(other.value));
        break;
    case 9:
    case 10:
        if (json_object_get(message, "op"))
            change_operation(message, edit, sources);
        break;
    default:
        replace(node, edited_value(node.value, edit));
    }
}
