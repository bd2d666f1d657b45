/* Replacing the manager's own keys while it serves. */
#include "daemons/manager/core/vault.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/revocation.h"

enum { REWRAPS_AT_ONCE = 1024 };

status op_signer_prepare(struct call *call)
{
    struct signer *next = &call->session->next_signer;

    signer_free(next);
    TRY(signer_generate(next, call->manager->keyring->signer.certified.number + 1));
    return MESSAGE_PUT(call->reply, {"number", VAL(next->certified.number)},
                       {"token", VAL_RAW(next->certified.key)},
                       {"tls", VAL_RAW(identity_public(next->tls)->sign)});
}

static void swap_signers(struct signer *a, struct signer *b)
{
    struct signer kept = *a;
    *a = *b;
    *b = kept;
}

/* The old key's tokens go stale at once, and their holders renew without noticing. */
status op_signer_install(struct call *call)
{
    AUTO(endpoint_free) struct endpoint *endpoint = NULL;
    struct manager *manager = call->manager;
    struct keyring *keyring = manager->keyring;
    struct signer *next = &call->session->next_signer;

    if (!next->token || next->certified.number != keyring->signer.certified.number + 1)
        return fail(CONFLICT, "the keys have changed since these were prepared: try again");
    TRY(MESSAGE_GET(call->request, {"token", INTO_RAW(next->certified.certificate)},
                    {"tls", INTO(next->tls_certificate)}));
    if (!token_key_holds(&next->certified, &keyring->root.sign) ||
        !certificate_holds(buffer_span(&next->tls_certificate), &keyring->root.sign,
                           next->certified.number))
        return fail(DENIED, "the new keys are not certified by this cluster's recovery key");
    TRY(endpoint_new(next->tls, buffer_span(&next->tls_certificate), &endpoint));
    call_detail(call, "to key %u", next->certified.number);
    /* It names nobody. Confirming it shows that a disk server has heard of the new key. */
    TRY(revocation_add(call, &(struct id){0}));

    swap_signers(&keyring->signer, next);
    status saved = keyring_save(keyring, manager->settings.keyring);
    if (saved != OK)
        swap_signers(&keyring->signer, next);
    signer_free(next);
    TRY(saved);
    endpoint_free(&manager->endpoint);
    manager->endpoint = TAKE(endpoint);
    return vault_publish(call);
}

/* If an earlier rotation was cut short, this one finishes it instead. */
status op_master_begin(struct call *call)
{
    struct keyring *keyring = call->manager->keyring;

    if (keyring->master_count == 1) {
        keyring->masters[1] = keyring->masters[0];
        keyring->masters[0].number++;
        random_fill(&keyring->masters[0].secret, sizeof keyring->masters[0].secret);
        keyring->master_count = 2;
    }
    status saved = keyring_save(keyring, call->manager->settings.keyring);
    if (saved != OK && keyring->masters[0].number > call->manager->saved_master) {
        keyring->masters[0] = keyring->masters[1];
        keyring->master_count = 1;
    }
    TRY(saved);
    call->manager->saved_master = keyring->masters[0].number;
    call_detail(call, "to master key %u", keyring->masters[0].number);
    return vault_publish(call);
}

static status rewrap(struct call *call, const struct id *owner, struct buffer *wrapped)
{
    AUTO(buffer_free) struct buffer secret = {0};

    TRY(keyring_unwrap(call->manager->keyring, owner, buffer_span(wrapped), &secret));
    buffer_reset(wrapped);
    return keyring_wrap(call->manager->keyring, owner, buffer_span(&secret), wrapped);
}

/* Both take the next key at or after `*id` that is under the old master. NOT_FOUND if none is. */
static status rewrap_set_key(struct call *call, struct span old, struct id *id)
{
    AUTO(buffer_free) struct buffer wrapped = {0};
    uint32_t epoch;

    TRY(DB_ROW(call->db,
               SQL("SELECT dataset, epoch, wrapped FROM set_key WHERE dataset >= ?1"
                   " AND substr(wrapped, 1, 4) = ?2 ORDER BY dataset LIMIT 1",
                   VAL_RAW(*id), VAL(old)),
               INTO_RAW(*id), INTO(epoch), INTO(wrapped)));
    TRY(rewrap(call, id, &wrapped));
    return db_run(call->db, SQL("UPDATE set_key SET wrapped = ?3 WHERE dataset = ?1 AND epoch = ?2",
                                VAL_RAW(*id), VAL(epoch), VAL(buffer_span(&wrapped))));
}

static status rewrap_check_key(struct call *call, struct span old, struct id *id)
{
    AUTO(buffer_free) struct buffer wrapped = {0};

    TRY(DB_ROW(
        call->db,
        SQL("SELECT id, check_key FROM segment WHERE id >= ?1 AND substr(check_key, 1, 4) = ?2"
            " ORDER BY id LIMIT 1",
            VAL_RAW(*id), VAL(old)),
        INTO_RAW(*id), INTO(wrapped)));
    TRY(rewrap(call, id, &wrapped));
    return db_run(call->db, SQL("UPDATE segment SET check_key = ?2 WHERE id = ?1", VAL_RAW(*id),
                                VAL(buffer_span(&wrapped))));
}

/* A pass that finds nothing left has changed nothing, so all is durable when the old key goes. */
status op_master_rewrap(struct call *call)
{
    AUTO(buffer_free) struct buffer old = {0};
    struct keyring *keyring = call->manager->keyring;
    struct id *cursors = call->session->rewrap_cursors;
    status (*const tables[])(struct call *, struct span, struct id *) = {rewrap_set_key,
                                                                         rewrap_check_key};
    bool from_start = SAME(cursors[0], cursors[1]) && SAME(cursors[0], (struct id){0});
    size_t count = 0;

    buffer_put_u32(&old, keyring->masters[1].number);
    TRY(buffer_status(&old));
    for (size_t i = 0; i < COUNT_OF(tables) && keyring->master_count == 2; i++) {
        status result = OK;
        while (count < REWRAPS_AT_ONCE &&
               (result = tables[i](call, buffer_span(&old), &cursors[i])) == OK)
            count++;
        TRY(if_any(result));
    }
    if (count == 0)
        memset(cursors, 0, sizeof call->session->rewrap_cursors);
    bool done = count == 0 && from_start;
    if (done) {
        keyring->master_count = 1;
        WIPE(keyring->masters[1]);
        TRY(keyring_save(keyring, call->manager->settings.keyring));
        TRY(vault_publish(call));
    }
    return MESSAGE_PUT(call->reply, {"done", VAL(done)});
}
