/* Finding and checking the keys of extents. */
#include "libclient/read/unlock.h"

status unlocker_open(struct unlocker *unlocker, struct sheaf *session,
                     const struct object_name *set, const struct id *lease, const json_t *reply)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    uint64_t custody;

    unlocker->session = session;
    TRY(MESSAGE_GET(reply, {"keys", INTO(sealed)}, {"custody", INTO(custody)}));
    TRY(custody_fetch(session, set, custody, &unlocker->custody));
    if (sealed.length > 0)
        TRY(box_open(&unlocker->released, session->holder, PLAN_KEYS_LABEL, SPAN_OF(*lease),
                     buffer_span(&sealed)));
    unlocker->next_released = (struct reader){buffer_span(&unlocker->released)};
    return OK;
}

void unlocker_close(struct unlocker *unlocker)
{
    buffer_free(&unlocker->released);
    buffer_free(&unlocker->sealed);
    custody_free(&unlocker->custody);
    WIPE(unlocker->secret);
}

status unlock_object(const struct custody *custody, const json_t *message,
                     struct page_object *object)
{
    struct attestation_bytes signed_bytes = {0};

    object->attested = custody && object->entry.type != ENTRY_DIRECTORY;
    if (!object->attested)
        return OK;
    TRY(MESSAGE_GET(message, {"attestation", INTO_RAW(signed_bytes), OPTIONAL}));
    if (attestation_verify(&signed_bytes, custody, &object->entry, &object->attestation) != OK)
        return fail(DAMAGED, "the manager offers %s, but %s", object->path, error_text());
    return OK;
}

/* The secret and its epoch are only the manager's word, but the key must match its commitment. */
static status derive_as_member(struct unlocker *unlocker, const struct page_object *object,
                               struct extent *extent)
{
    if (!SAME(unlocker->write, extent->run.write)) {
        AUTO(identity_free) struct identity *set_key = NULL;
        struct write_origin origin = {unlocker->custody->set, extent->run.write, unlocker->epoch};
        TRY(custody_private_key(unlocker->custody, origin.epoch, &set_key));
        if (write_secret_open(&unlocker->secret, buffer_span(&unlocker->sealed), &origin,
                              set_key) != OK)
            return fail(DAMAGED, "the secret of %s does not open", object->path);
        unlocker->write = origin.write;
    }
    object_key_derive(&extent->key, &unlocker->secret, &object->entry.object);
    return OK;
}

static bool is_vouched_for(struct unlocker *unlocker, const json_t *message,
                           const struct page_object *object, const struct digest *commitment)
{
    struct vouched key = {unlocker->custody->set, object->entry.object, *commitment};
    struct voucher voucher;

    if (SAME(*commitment, object->attestation.commitment) || SAME(key, unlocker->vouched))
        return true;
    if (MESSAGE_GET(message, {"voucher", INTO_RAW(voucher)}) != OK ||
        !voucher_holds(&voucher, &key, unlocker->custody))
        return false;
    unlocker->vouched = key;
    return true;
}

static status find_attested_key(struct unlocker *unlocker, const json_t *message,
                                const struct page_object *object, const struct digest *commitment,
                                struct extent *extent)
{
    const struct sheaf *session = unlocker->session;

    /* Blocks are bound to where they were written, so they cannot be put in another order. */
    if (extent->written_at + extent->skip != extent->start ||
        !is_vouched_for(unlocker, message, object, commitment))
        return fail(DAMAGED, "the manager's map of %s is not the one that was written",
                    object->path);
    TRY(MESSAGE_GET(message, {"secret", INTO(unlocker->sealed), OPTIONAL},
                    {"epoch", INTO(unlocker->epoch), OPTIONAL}));
    if (!session->grant.grant)
        return derive_as_member(unlocker, object, extent);

    const struct object_key *granted = key_table_find(&session->granted_keys, commitment);
    if (!granted)
        return fail(DENIED,
                    "%s was written after the grant was issued, so the grant has no key for it",
                    object->path);
    extent->key = *granted;
    return OK;
}

status unlock_extent(struct unlocker *unlocker, const json_t *message,
                     const struct page_object *object, struct extent *extent)
{
    struct digest committed;

    TRY(MESSAGE_GET(message, {"commitment", INTO_RAW(committed)}));
    if (object->attested)
        TRY(find_attested_key(unlocker, message, object, &committed, extent));
    else
        reader_copy(&unlocker->next_released, &extent->key, sizeof extent->key);
    struct digest found = object_key_commitment(&extent->key);
    return SAME(found, committed)
               ? OK
               : fail(DAMAGED, "a key is not the one that its writer committed to");
}
