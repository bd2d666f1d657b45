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

    TRY(MESSAGE_GET(message, {"address", INTO_RAW_IF(object->address, object->fixed), OPTIONAL}));
    object->attested = custody && object->entry.type != ENTRY_DIRECTORY;
    if (!object->attested)
        return OK;
    TRY(MESSAGE_GET(message, {"attestation", INTO_RAW(signed_bytes), OPTIONAL}));
    if (attestation_verify(&signed_bytes, custody, &object->entry, &object->attestation) != OK)
        return fail(DAMAGED, "the manager offers %s, but %s", object->path, error_text());
    if (object->fixed != custody->fixed ||
        (object->fixed && !SAME(object->address, object->attestation.commitment)))
        return fail(DAMAGED, "the manager offers %s, but not under the address that was signed",
                    object->path);
    return OK;
}

/* The secret and its epoch are only the manager's word, but the key must match its commitment. */
static status derive_as_member(struct unlocker *unlocker, const json_t *message,
                               const struct page_object *object, const struct id *write,
                               struct object_key *key)
{
    struct id key_id = object->entry.object;

    TRY(MESSAGE_GET(message, {"secret", INTO(unlocker->sealed), OPTIONAL},
                    {"epoch", INTO(unlocker->epoch), OPTIONAL},
                    {"key_id", INTO_RAW(key_id), OPTIONAL}));
    if (!SAME(unlocker->write, *write)) {
        AUTO(identity_free) struct identity *set_key = NULL;
        struct write_origin origin = {unlocker->custody->set, *write, unlocker->epoch};
        TRY(custody_private_key(unlocker->custody, origin.epoch, &set_key));
        if (write_secret_open(&unlocker->secret, buffer_span(&unlocker->sealed), &origin,
                              set_key) != OK)
            return fail(DAMAGED, "the secret of %s does not open", object->path);
        unlocker->write = origin.write;
    }
    object_key_derive(key, &unlocker->secret, &key_id);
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

static status take_granted(const struct sheaf *session, const struct page_object *object,
                           const struct digest *commitment, struct object_key *key)
{
    const struct object_key *granted = key_table_find(&session->granted_keys, commitment);
    if (!granted)
        return fail(DENIED,
                    "%s was written after the grant was issued, so the grant has no key for it",
                    object->path);
    *key = *granted;
    return OK;
}

static status find_key(struct unlocker *unlocker, const json_t *message,
                       const struct page_object *object, const struct id *write,
                       const struct digest *commitment, struct object_key *key)
{
    if (!object->attested)
        reader_copy(&unlocker->next_released, key, sizeof *key);
    else if (unlocker->session->grant.grant)
        TRY(take_granted(unlocker->session, object, commitment, key));
    else
        TRY(derive_as_member(unlocker, message, object, write, key));
    struct digest found = object_key_commitment(key);
    return SAME(found, *commitment)
               ? OK
               : fail(DAMAGED, "a key is not the one that its writer committed to");
}

status unlock_extent(struct unlocker *unlocker, const json_t *message,
                     const struct page_object *object, struct extent *extent)
{
    struct digest commitment;

    TRY(MESSAGE_GET(message, {"commitment", INTO_RAW(commitment)}));
    /* Blocks are bound to where they were written, so they cannot be put in another order. Chunks
     * are bound by the address instead. */
    if (object->attested && !object->fixed &&
        (extent->written_at + extent->skip != extent->start ||
         !is_vouched_for(unlocker, message, object, &commitment)))
        return fail(DAMAGED, "the manager's map of %s is not the one that was written",
                    object->path);
    return find_key(unlocker, message, object, &extent->run.write, &commitment, &extent->key);
}

status unlock_card(struct unlocker *unlocker, const json_t *message,
                   const struct page_object *object, const struct id *write, struct object_key *key)
{
    struct digest commitment;

    TRY(MESSAGE_GET(message, {"commitment", INTO_RAW(commitment)}));
    if (unlocker->custody &&
        (!object->attested || !is_vouched_for(unlocker, message, object, &commitment)))
        return fail(DAMAGED, "the card of %s is not its writer's", object->path);
    return find_key(unlocker, message, object, write, &commitment, key);
}
