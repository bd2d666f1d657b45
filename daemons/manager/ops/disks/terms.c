/* Taking a disk server's word on its agreement, its labels and its use. */
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/work/chores.h"

enum { TENANTS_MAX = 4096 };

static status count_labels(struct call *call, const char *disk, uint32_t *confirmed)
{
    return DB_ROW(call->db,
                  SQL("SELECT count(*) FROM label WHERE disk = ?1 AND confirmed = 1", VAL(disk)),
                  INTO(*confirmed));
}

/* A label counts only while the server claims it and the administrator has confirmed that value. */
static status take_labels(struct call *call, const char *disk, const struct labels *labels)
{
    uint32_t before;
    uint32_t after;

    TRY(count_labels(call, disk, &before));
    TRY(db_run(call->db, SQL("UPDATE label SET claimed = 0 WHERE disk = ?1", VAL(disk))));
    for (const struct label *label = labels->items; label < labels->items + labels->count; label++)
        TRY(db_run(call->db,
                   SQL("INSERT INTO label VALUES (?1, ?2, ?3, 0, 1) ON CONFLICT (disk, name)"
                       " DO UPDATE SET confirmed = CASE label.value WHEN ?3 THEN label.confirmed "
                       "ELSE 0 END,"
                       " value = ?3, claimed = 1",
                       VAL(disk), VAL(label->name), VAL(label->value))));
    TRY(db_run(call->db, SQL("DELETE FROM label WHERE disk = ?1 AND claimed = 0", VAL(disk))));
    TRY(count_labels(call, disk, &after));
    return after < before ? chores_add_of_disk(call, disk) : OK;
}

static status take_agreement(struct call *call, struct presence *presence)
{
    AUTO(buffer_free) struct buffer text = {0};
    AUTO(agreement_free) struct agreement *agreement = NULL;
    struct signature signature;

    TRY(MESSAGE_GET(call->request, {"agreement", INTO(text)}, {"signature", INTO_RAW(signature)}));
    if (!agreement_holds(buffer_span(&text), &presence->key, &signature))
        return fail(DENIED, "the agreement is not signed by this disk server");
    TRY(agreement_parse(presence->name, buffer_span(&text), &agreement));
    if (agreement->entry_count != 1 ||
        !SAME(agreement->entries->manager, call->manager->keyring->root))
        return fail(DENIED, "the agreement is not with this manager");
    TRY(take_labels(call, presence->name, &agreement->labels));
    agreement_free(&presence->agreement);
    presence->agreement = TAKE(agreement);
    return chores_retry(call);
}

status terms_take(struct call *call, struct presence *presence)
{
    json_t *tenants;

    if (json_object_get(call->request, "agreement"))
        TRY(take_agreement(call, presence));
    TRY(message_list(call->request, "tenants", TENANTS_MAX, &tenants));
    free(TAKE(presence->tenants));
    presence->tenant_count = 0;
    for (size_t i = 0; i < json_array_size(tenants); i++) {
        TRY(ARRAY_GROW(presence->tenants, presence->tenant_count));
        struct tenant_use *use = &presence->tenants[presence->tenant_count++];
        TRY(MESSAGE_GET(json_array_get(tenants, i), {"name", INTO_TEXT(use->name)},
                        {"used_bytes", INTO(use->bytes)}));
    }
    return OK;
}
