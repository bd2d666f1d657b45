/* Sealing the keyring into the catalog, and taking it out again. */
#include "daemons/manager/core/vault.h"

#include "common/log/log.h"

#define LABEL "sheaf vault"

static status seal(struct call *call, const struct box_public *recipient, struct buffer *sealed)
{
    AUTO(buffer_free) struct buffer plain = {0};
    const struct keyring *keyring = call->manager->keyring;

    buffer_reset(sealed);
    TRY(keyring_encode(keyring, &plain));
    return box_seal(sealed, recipient, LABEL, SPAN_OF(keyring->root), buffer_span(&plain));
}

static status open_sealed(struct span sealed, const struct identity *recipient,
                          const struct public_key *root, struct keyring **keyring)
{
    AUTO(buffer_free) struct buffer plain = {0};

    TRY(box_open(&plain, recipient, LABEL, SPAN_OF(*root), sealed));
    TRY(keyring_decode(buffer_span(&plain), keyring));
    return SAME((*keyring)->root, *root) ? OK : fail(DAMAGED, "the keyring is another cluster's");
}

status vault_publish(struct call *call)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    const struct keyring *keyring = call->manager->keyring;
    struct box_public key = {0};
    status found;

    while ((found = DB_ROW(
                call->db,
                SQL("SELECT key FROM seat WHERE key > ?1 ORDER BY key LIMIT 1", VAL_RAW(key)),
                INTO_RAW(key))) == OK) {
        TRY(seal(call, &key, &sealed));
        TRY(db_run(call->db, SQL("UPDATE seat SET keyring = ?2 WHERE key = ?1", VAL_RAW(key),
                                 VAL(buffer_span(&sealed)))));
    }
    TRY(if_any(found));
    TRY(seal(call, &keyring->root.box, &sealed));
    TRY(db_run(call->db,
               SQL("INSERT INTO vault VALUES (1, ?1) ON CONFLICT (id) DO UPDATE SET keyring = ?1",
                   VAL(buffer_span(&sealed)))));
    return db_run(call->db,
                  SQL("UPDATE cluster_state SET root = ?1, keys_generation = ?2, keys_digest = ?3",
                      VAL_RAW(keyring->root), VAL(keyring->generation), VAL_RAW(keyring->digest)));
}

status vault_adopt(struct call *call)
{
    AUTO(buffer_free) struct buffer sealed = {0};
    AUTO(keyring_free) struct keyring *keyring = NULL;
    AUTO(endpoint_free) struct endpoint *endpoint = NULL;
    struct manager *manager = call->manager;
    const struct identity *key = manager->seat.key;

    if (key)
        TRY(if_any(DB_ROW(
            call->db,
            SQL("SELECT keyring FROM seat WHERE key = ?1", VAL_RAW(identity_public(key)->box)),
            INTO(sealed))));
    if (sealed.length == 0)
        return fail(CONFLICT,
                    "the cluster's keys have changed while this manager was down: copy the keyring "
                    "of another manager to %s",
                    manager->settings.keyring);
    TRY(open_sealed(buffer_span(&sealed), key, &manager->keyring->root, &keyring));
    TRY(endpoint_new(keyring->signer.tls, buffer_span(&keyring->signer.tls_certificate),
                     &endpoint));
    TRY(keyring_copy_to(keyring, manager->settings.keyring));

    keyring_free(&manager->keyring);
    endpoint_free(&manager->endpoint);
    manager->keyring = TAKE(keyring);
    manager->endpoint = TAKE(endpoint);
    manager->saved_master = manager->keyring->masters[0].number;
    log_event("another manager has changed the keys, and this one has taken them over");
    return OK;
}

status vault_open(struct db *db, const struct identity *root, struct keyring **keyring)
{
    AUTO(buffer_free) struct buffer sealed = {0};

    TRY(OR_ELSE(DB_ROW(db, SQL("SELECT keyring FROM vault"), INTO(sealed)), DAMAGED,
                "the journal holds no keyring"));
    return open_sealed(buffer_span(&sealed), root, identity_public(root), keyring);
}
