/* Changing who holds a data set's keys, rotating them, and encrypting the data anew. */
#include "libclient/control.h"
#include "libclient/keys/set_keys.h"
#include "libclient/read/stream.h"
#include "libclient/write/upload.h"

enum { REENCRYPT_PASSES = 3 };

struct held_keys {
    struct sheaf *session;
    struct object_name name;
    struct custody *custody; /* NULL if the manager holds them */
};

static void held_keys_free(struct held_keys *keys)
{
    custody_free(&keys->custody);
}

static status held_keys_open(struct held_keys *keys, struct sheaf *session, const char *set,
                             bool by_owner)
{
    keys->session = session;
    TRY(set_name_parse(set, &keys->name));
    TRY(custody_of(session, &keys->name, NULL, &keys->custody));
    if (by_owner && !keys->custody)
        return fail(INVALID,
                    "the manager holds the keys of %s, so its policy alone says who reads it", set);
    return OK;
}

static status ask(const struct held_keys *keys, const char *op, struct span statement)
{
    return SESSION_ASK(keys->session, op, NULL, {"tenant", VAL(keys->name.tenant)},
                       {"set", VAL(keys->name.set)}, {"statement", VAL(statement)});
}

static status publish(struct held_keys *keys)
{
    AUTO(buffer_free) struct buffer statement = {0};
    const struct identity *owner;

    TRY(custody_identity(keys->session, &owner));
    TRY(custody_sign(&statement, keys->custody, owner));
    TRY(ask(keys, "keys.set", buffer_span(&statement)));
    return custody_remember(keys->session, &keys->name, keys->custody);
}

status control_keys_add(struct sheaf *session, const char *set, const struct public_key *key,
                        enum party_role role)
{
    AUTO(held_keys_free) struct held_keys keys = {0};
    TRY(held_keys_open(&keys, session, set, true));
    TRY(custody_add(keys.custody, key, role));
    return publish(&keys);
}

status control_keys_remove(struct sheaf *session, const char *set, const struct public_key *key)
{
    AUTO(held_keys_free) struct held_keys keys = {0};
    TRY(held_keys_open(&keys, session, set, true));
    TRY(custody_remove(keys.custody, key));
    return publish(&keys);
}

status control_keys_list(struct sheaf *session, const char *set, struct custody **custody)
{
    AUTO(held_keys_free) struct held_keys keys = {0};
    TRY(held_keys_open(&keys, session, set, false));
    *custody = TAKE(keys.custody);
    return OK;
}

status control_keys_rotate(struct sheaf *session, const char *set)
{
    AUTO(held_keys_free) struct held_keys keys = {0};

    TRY(held_keys_open(&keys, session, set, false));
    if (!keys.custody)
        return ask(&keys, "keys.rotate", (struct span){0});
    TRY(custody_rotate(keys.custody));
    return publish(&keys);
}

static status prune(struct sheaf *session, const char *set)
{
    AUTO(held_keys_free) struct held_keys keys = {0};

    TRY(held_keys_open(&keys, session, set, false));
    if (!keys.custody)
        return ask(&keys, "keys.prune", (struct span){0});
    custody_prune(keys.custody);
    return publish(&keys);
}

/* One that cannot be read is no reason to leave the content under an old key. */
static status copy_card(struct sheaf_upload *upload, const char *path)
{
    char name[OBJECT_NAME_SIZE];

    status fetched = card_fetch(
        upload->session, object_name_format(name, upload->name.tenant, upload->name.set, path),
        &upload->card);
    if (fetched == OK)
        return OK;
    card_free(&upload->card);
    return fetched == DAMAGED || fetched == NOT_FOUND ? OK : fetched;
}

static status copy_slice(struct sheaf_upload *upload, const struct slice *slice)
{
    const struct entry *entry = &slice->object->entry;

    if (entry->type == ENTRY_DIRECTORY)
        return OK;
    if (slice->first) {
        struct sheaf_attributes attributes = {entry->type, entry->mode, entry->seconds,
                                              entry->nanoseconds};
        TRY(upload_begin_object(upload, slice->object->path, &attributes));
        /* So that it never undoes what someone has written or removed meanwhile. */
        upload->current->replaces = entry->object;
        upload->current->entry.revision = entry->revision;
        upload->current->conditional = true;
        TRY(copy_card(upload, slice->object->path));
    }
    if (upload->chunker) /* a slice is a chunk, and the address depends on where those end */
        TRY(upload_append_block(upload, slice->bytes, 0));
    else if (slice->bytes.data)
        TRY(upload_append(upload, slice->bytes));
    else if (slice->bytes.length > 0)
        upload_append_hole(upload, slice->bytes.length);
    return slice->last ? upload_end_object(upload) : OK;
}

static status rewrite_all(struct sheaf *session, const char *set, sheaf_progress *report,
                          void *context)
{
    AUTO(stream_close) struct stream stream = {0};
    AUTO(upload_discard) struct sheaf_upload *upload = NULL;

    TRY(sheaf_upload_begin(session, set, 0, &upload));
    sheaf_upload_watch(upload, report, context);
    TRY(stream_open_tree(&stream, session, set));
    stream.skips_holes = true;
    for (;;) {
        struct slice slice;
        TRY(stream_next(&stream, &slice));
        if (!slice.object)
            return sheaf_upload_finish(TAKE(upload));
        TRY(copy_slice(upload, &slice));
    }
}

status control_reencrypt(struct sheaf *session, const char *set, sheaf_progress *report,
                         void *context)
{
    status result = CONFLICT;

    /* An object that is moved during a pass can escape it, and then the old keys are still needed.
     */
    for (unsigned pass = 0; result == CONFLICT && pass < REENCRYPT_PASSES; pass++) {
        TRY(rewrite_all(session, set, report, context));
        result = prune(session, set);
    }
    return result;
}
