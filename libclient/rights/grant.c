/* Issuing a grant. */
#include "common/base/text.h"
#include "libclient/control.h"
#include "libclient/keys/set_keys.h"
#include "libclient/read/page.h"

/* An object has a key for each chunk, or each write that it has blocks of. `first` is where its own
 * begin. */
static void add_keys_of(const struct page_object *object, size_t first, struct buffer *keys)
{
    for (size_t i = 0; i < object->extent_count; i++) {
        const struct object_key *key = &object->extents[i].key;
        if (object->fixed || keys->length == first ||
            !memmem(keys->data + first, keys->length - first, key, sizeof *key))
            grant_keys_add(keys, object->path, key);
    }
}

static status add_keys(const struct object_name *set, const struct page *page, struct buffer *keys)
{
    for (const struct page_object *object = page->objects;
         object < page->objects + page->object_count; object++) {
        size_t first = keys->length;
        if (object->fixed && object->entry.size > 0)
            grant_keys_add(keys, object->path, &(struct object_key){page->content_key.secret});
        add_keys_of(object, first, keys);
        for (uint64_t from = object->planned; from < object->entry.size;) {
            AUTO(page_release) struct page *more = NULL;
            TRY(page_of_more(set, page, object, (struct wanted){from, object->entry.size}, &more));
            add_keys_of(more->objects, first, keys);
            from = more->objects->planned;
        }
    }
    return buffer_status(keys);
}

/* The keys of the versions that exist now. The data set's own key never leaves its members. */
static status gather_keys(struct sheaf *session, const struct object_name *name,
                          struct buffer *keys)
{
    AUTO(page_release) struct page *page = NULL;

    status opened = page_of_object(session, name, 0, UINT64_MAX, &page);
    if (opened == INVALID) /* it is a directory */
        opened = page_of_tree(session, name, NULL, &page);
    TRY(opened);
    TRY(add_keys(name, page, keys));
    while (page->cursor) {
        json_auto_t *cursor = json_incref(page->cursor);
        page_release(&page);
        TRY(page_of_tree(session, name, cursor, &page));
        TRY(add_keys(name, page, keys));
    }
    return OK;
}

static status describe(struct sheaf *session, const struct object_name *name, struct grant *grant)
{
    AUTO(custody_free) struct custody *custody = NULL;

    TRY(custody_of(session, name, &grant->set, &custody));
    grant->manager = session->config.key;
    TEXT_COPY(grant->tenant, name->tenant);
    TEXT_COPY(grant->set_name, name->set);
    TEXT_COPY(grant->issuer, session->principal);
    grant->signer = identity_public(session_signer(session))->sign;
    grant->owner_keyed = custody != NULL;
    if (custody)
        grant->owner = custody->owner;
    return OK;
}

status control_issue_grant(struct sheaf *session, const char *object, struct grant_link *link,
                           struct grant_file *file)
{
    AUTO(buffer_free) struct buffer keys = {0};
    AUTO(free_pointer) struct grant *head = calloc(1, sizeof *head);
    struct object_name name;

    if (!head)
        return fail_memory();
    if (session->grant.grant)
        return fail(INVALID, "the holder of a grant passes it on with \"sheaf grant narrow\"");
    TRY(object_name_parse_in_set(object, &name));
    TEXT_COPY(link->path, name.path);
    TRY(describe(session, &name, head));
    if (head->owner_keyed && (link->rights & GRANT_READ))
        TRY(gather_keys(session, &name, &keys));

    file->address_count = (uint8_t)MIN(session->config.manager_count, (size_t)GRANT_ADDRESSES_MAX);
    memcpy(file->addresses, session->config.managers,
           file->address_count * sizeof *file->addresses);
    grant_begin(&file->chain, head);
    TRY(grant_file_extend(file, link, session_signer(session), buffer_span(&keys)));
    return SESSION_ASK(session, "grant.issue", NULL, {"tenant", VAL(name.tenant)},
                       {"set", VAL(name.set)}, {"grant", VAL(buffer_span(&file->chain))});
}
