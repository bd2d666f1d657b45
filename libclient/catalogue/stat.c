/* Describing one object in full, changing its tags, and finding objects. */
#include "common/base/text.h"
#include "libclient/catalogue/card.h"
#include "libclient/read/info.h"
#include "libclient/session/session.h"
#include "security/statement/descriptor.h"

/* A description, and all that it points to. */
struct described {
    struct sheaf_info info;
    struct sheaf_descriptor descriptor;
    bool has_card;
    void **owned;
    size_t owned_count;
};

void sheaf_info_free(struct sheaf_info *info)
{
    struct described *described = (struct described *)info;

    for (size_t i = 0; described && i < described->owned_count; i++)
        free(described->owned[i]);
    if (described)
        free(described->owned);
    free(described);
}

bool info_has_card(const struct sheaf_info *info)
{
    return ((const struct described *)info)->has_card;
}

static void described_free(struct described **described)
{
    sheaf_info_free((struct sheaf_info *)*described);
}

/* Zeroed, or NULL. */
static void *own(struct described *described, size_t size)
{
    if (ARRAY_GROW(described->owned, described->owned_count) != OK)
        return NULL;
    return described->owned[described->owned_count++] = calloc(1, size);
}

static status own_text(struct described *described, const char *text, const char **kept)
{
    char *copy = own(described, strlen(text) + 1);

    *kept = copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
    return copy ? OK : fail_memory();
}

/* That field of each entry of a list, with a NULL behind them. */
static status own_texts(struct described *described, const json_t *list, const char *field,
                        const char *const **kept)
{
    const char **texts = own(described, (json_array_size(list) + 1) * sizeof *texts);

    for (size_t i = 0; texts && i < json_array_size(list); i++) {
        char text[PRINCIPAL_SIZE];
        TRY(MESSAGE_GET(json_array_get(list, i), {field, INTO_TEXT(text)}));
        TRY(own_text(described, text, &texts[i]));
    }
    *kept = texts;
    return texts ? OK : fail_memory();
}

static status own_tags(struct described *described, const struct tags *tags,
                       const char *const **kept)
{
    const char **texts = own(described, (tags->count + 1) * sizeof *texts);

    for (size_t i = 0; texts && i < tags->count; i++)
        TRY(own_text(described, tag_text(&tags->items[i]).text, &texts[i]));
    *kept = texts;
    return texts ? OK : fail_memory();
}

static status describe(const struct object_name *set, const json_t *message,
                       struct described **described)
{
    char full[OBJECT_NAME_SIZE];
    char path[PATH_SIZE] = "";
    struct entry entry = entry_above_sets();
    struct tags tags;

    *described = calloc(1, sizeof **described);
    if (!*described)
        return fail_memory();
    if (message)
        TRY(entry_get(message, path, &entry));
    if (!path_covers(set->path, path))
        return fail(FAILED, "the manager names an object that was not asked for");
    struct sheaf_info *info = &(*described)->info;
    *info = info_of(NULL, &entry);
    TRY(own_text(*described, object_name_format(full, set->tenant, set->set, path), &info->name));
    if (!message)
        return OK;
    TRY(tags_get(message, &tags));
    return own_tags(*described, &tags, &info->tags);
}

static status take_descriptor(struct described *described, const json_t *reply)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    struct sheaf_descriptor *shown = &described->descriptor;
    struct descriptor descriptor;
    struct digest address;
    struct id set;
    char text[2 * sizeof address + 1];

    TRY(MESSAGE_GET(reply, {"address", INTO_RAW(address)}, {"descriptor", INTO(bytes)},
                    {"id", INTO_RAW(set)}));
    if (descriptor_decode(buffer_span(&bytes), &descriptor) != OK ||
        !SAME(descriptor.address, address) || !SAME(descriptor.set, set) ||
        descriptor.size != described->info.size)
        return fail(DAMAGED, "the descriptor of %s is not signed for its address and size",
                    described->info.name);
    TRY(own_text(described, hex_encode(text, SPAN_OF(address)), &described->info.address));
    TRY(own_text(described, hex_encode(text, SPAN_OF(descriptor.signer)), &shown->signer));
    TRY(own_text(described, descriptor.path, &shown->path));
    TRY(own_text(described, descriptor.writer, &shown->writer));
    shown->time_ms = descriptor.time;
    described->info.descriptor = shown;
    return own_tags(described, &descriptor.tags, &shown->tags);
}

static status take_details(struct described *described, const json_t *reply)
{
    struct sheaf_info *info = &described->info;
    char layout[NAME_SIZE];
    char health[NAME_SIZE];
    bool archived;
    bool moving;
    bool fixed;

    TRY(MESSAGE_GET(reply, {"layout", INTO_TEXT(layout)}, {"health", INTO_TEXT(health)},
                    {"archived", INTO(archived)}, {"moving", INTO(moving)},
                    {"retained", INTO(info->retained_until_ms)}, {"fixed", INTO(fixed)},
                    {"retain", INTO(info->set_retains_ms)},
                    {"cache", INTO(info->set_cache_bytes)}));
    info->tier = archived ? SHEAF_ARCHIVED : SHEAF_ONLINE;
    info->moving = moving;
    described->has_card = json_is_true(json_object_get(reply, "has_card"));
    info->set_is_fixed = fixed;
    TRY(own_text(described, layout, &info->layout));
    TRY(own_text(described, health, &info->health));
    TRY(own_texts(described, json_object_get(reply, "disks"), "name", &info->disks));
    TRY(own_texts(described, json_object_get(reply, "holds"), "principal", &info->holders));
    return json_object_get(reply, "address") ? take_descriptor(described, reply) : OK;
}

int sheaf_stat(struct sheaf *session, const char *text, struct sheaf_info **info)
{
    AUTO(described_free) struct described *described = NULL;
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    struct object_name name;

    *info = NULL;
    TRY(object_name_parse(text, &name));
    TRY(request_about(&name, &request));
    TRY(session_call(session, *name.set ? "name.stat" : "set.list", request, &reply));
    TRY(describe(&name, *name.set ? reply : NULL, &described));
    char asked[OBJECT_NAME_SIZE];
    if (*name.set && strcmp(described->info.name,
                            object_name_format(asked, name.tenant, name.set, name.path)) != 0)
        return fail(FAILED, "the manager names an object that was not asked for");
    if (*name.set)
        TRY(take_details(described, reply));
    *info = &TAKE(described)->info;
    return OK;
}

static status put_tags(json_t *request, const char *const *texts)
{
    struct tags tags = {0};

    TRY(tags_add_all(&tags, texts));
    return tags_put(request, &tags);
}

int sheaf_tag(struct sheaf *session, const char *text, const char *const *tags,
              const char *const *unwanted)
{
    json_auto_t *request = NULL;
    struct object_name name;

    TRY(object_name_parse_in_set(text, &name));
    TRY(request_about(&name, &request));
    TRY(put_tags(request, tags));
    json_t *keys = message_array(request, "remove");
    for (; unwanted && *unwanted; unwanted++) {
        TRY(tag_key_check(*unwanted));
        TRY(MESSAGE_APPEND(keys, {"key", VAL_PATH(*unwanted)}));
    }
    return session_call(session, "tag.set", request, NULL);
}

static status visit_found(const struct object_name *name, const json_t *reply, sheaf_visit *visit,
                          void *context)
{
    json_t *entries;

    TRY(message_list(reply, "entries", PAGE_ENTRIES_MAX, &entries));
    for (size_t i = 0; i < json_array_size(entries); i++) {
        AUTO(described_free) struct described *described = NULL;
        TRY(describe(name, json_array_get(entries, i), &described));
        TRY(visit(context, &described->info));
    }
    return OK;
}

int sheaf_find(struct sheaf *session, const char *where, const char *text, const char *const *tags,
               sheaf_visit *visit, void *context)
{
    json_auto_t *request = NULL;
    struct object_name name;

    if (text && strlen(text) >= PATH_SIZE)
        return fail(INVALID, "a text to find has at most %d bytes", PATH_SIZE - 1);
    TRY(object_name_parse_in_set(where, &name));
    TRY(request_about(&name, &request));
    TRY(put_tags(request, tags));
    TRY(MESSAGE_PUT(request, {"text", VAL_PATH(text ? text : "")}));
    for (;;) {
        json_auto_t *reply = NULL;
        TRY(session_call(session, "name.find", request, &reply));
        TRY(visit_found(&name, reply, visit, context));
        json_t *cursor = json_object_get(reply, "cursor");
        if (!cursor)
            return OK;
        TRY(MESSAGE_PUT(request, {"cursor", VAL(cursor)}));
    }
}
