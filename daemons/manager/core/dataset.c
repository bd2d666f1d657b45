/* Loading data sets and their keys. */
#include "daemons/manager/core/dataset.h"

#include "daemons/manager/catalog/notes.h"

#include <errno.h>

status dataset_load(struct call *call, const struct id *id, struct dataset *set)
{
    set->id = *id;
    return OR_ELSE(
        DB_ROW(call->db,
               SQL("SELECT tenant, name, owner, data_lanes, parity_lanes, block_size,"
                   " epoch, custody, generation, fixed, retain, cache FROM dataset WHERE id = ?1",
                   VAL_RAW(set->id)),
               INTO_TEXT(set->tenant), INTO_TEXT(set->name), INTO_TEXT(set->owner),
               INTO(set->layout.data), INTO(set->layout.parity), INTO(set->block_size),
               INTO(set->epoch), INTO(set->custody), INTO_RAW(set->generation), INTO(set->fixed),
               INTO(set->retain), INTO(set->cache)),
        NOT_FOUND, "the data set has been removed");
}

status dataset_requested(struct call *call, struct dataset *set)
{
    struct id id;

    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(set->tenant)},
                    {"set", INTO_TEXT(set->name)}));
    TRY(OR_ELSE(DB_ROW(call->db,
                       SQL("SELECT id FROM dataset WHERE tenant = ?1 AND name = ?2",
                           VAL(set->tenant), VAL(set->name)),
                       INTO_RAW(id)),
                NOT_FOUND, "there is no data set %s/%s", set->tenant, set->name));
    TRY(dataset_load(call, &id, set));
    call_is_about(call, set, "");
    return OK;
}

status dataset_requested_path(struct call *call, struct dataset *set, char path[PATH_SIZE])
{
    TRY(MESSAGE_GET(call->request, {"path", {SLOT_PATH, path, PATH_SIZE}}));
    TRY(path_check(path));
    TRY(dataset_requested(call, set));
    call_is_about(call, set, path);
    return OK;
}

void call_is_about(struct call *call, const struct dataset *set, const char *path)
{
    call->in_set = true;
    call->set = set->id;
    object_name_format(call->object, set->tenant, set->name, path);
}

struct tree dataset_tree(struct call *call, const struct dataset *set)
{
    return (struct tree){call->db, set->id, set->tenant};
}

struct full_name dataset_name(const struct dataset *set, const char *path)
{
    struct full_name name;
    object_name_format(name.text, set->tenant, set->name, path);
    return name;
}

status dataset_find(struct call *call, const struct dataset *set, const char *path,
                    struct node *node)
{
    struct tree tree = dataset_tree(call, set);
    return OR_ELSE(tree_find(&tree, path, node), NOT_FOUND, "%s does not exist",
                   dataset_name(set, path).text);
}

status dataset_put_node(struct call *call, const struct dataset *set, const struct node *node,
                        json_t *message)
{
    TRY(entry_put(message, node->path, &node->entry));
    if (node->attested)
        TRY(MESSAGE_PUT(message, {"attestation", VAL_RAW(node->attestation)}));
    return set->fixed ? address_put(call->db, node->entry.version, message) : OK;
}

status dataset_require_changeable(const struct dataset *set)
{
    return set->fixed ? fail_as(CONFLICT, EPERM,
                                "%s/%s is fixed: its objects are stored whole, and never change",
                                set->tenant, set->name)
                      : OK;
}

status dataset_add_key(struct call *call, const struct dataset *set, uint32_t epoch)
{
    AUTO(identity_free) struct identity *key = NULL;
    AUTO(buffer_free) struct buffer wrapped = {0};

    TRY(identity_generate(&key));
    TRY(keyring_wrap(call->manager->keyring, &set->id, SPAN_OF(*identity_seed(key)), &wrapped));
    return db_run(call->db,
                  SQL("INSERT INTO set_key VALUES (?1, ?2, ?3, ?4)", VAL_RAW(set->id), VAL(epoch),
                      VAL_RAW(*identity_public(key)), VAL(buffer_span(&wrapped))));
}

status dataset_public_key(struct call *call, const struct dataset *set, uint32_t epoch,
                          struct public_key *key)
{
    return DB_ROW(call->db,
                  SQL("SELECT public_key FROM set_key WHERE dataset = ?1 AND epoch = ?2",
                      VAL_RAW(set->id), VAL(epoch)),
                  INTO_RAW(*key));
}

static status unwrap_seed(struct call *call, const struct dataset *set, uint32_t epoch,
                          struct buffer *seed)
{
    AUTO(buffer_free) struct buffer wrapped = {0};

    TRY(DB_ROW(call->db,
               SQL("SELECT wrapped FROM set_key WHERE dataset = ?1 AND epoch = ?2",
                   VAL_RAW(set->id), VAL(epoch)),
               INTO(wrapped)));
    if (keyring_unwrap(call->manager->keyring, &set->id, buffer_span(&wrapped), seed) != OK ||
        seed->length != sizeof(struct secret))
        return fail(FAILED, "cannot unwrap the data set's key: %s", error_text());
    return OK;
}

status dataset_private_key(struct call *call, const struct dataset *set, uint32_t epoch,
                           const struct identity **key)
{
    AUTO(buffer_free) struct buffer seed = {0};
    struct identity **latest = &call->manager->set_key;

    TRY(unwrap_seed(call, set, epoch, &seed));
    if (!*latest || !secret_equal(identity_seed(*latest), seed.data, seed.length)) {
        identity_free(latest);
        TRY(identity_from_seed((const struct secret *)seed.data, latest));
    }
    *key = *latest;
    return OK;
}

status dataset_custody(struct call *call, const struct dataset *set, struct custody **custody)
{
    AUTO(buffer_free) struct buffer statement = {0};
    TRY(DB_ROW(call->db, SQL("SELECT statement FROM custody WHERE dataset = ?1", VAL_RAW(set->id)),
               INTO(statement)));
    return custody_decode(buffer_span(&statement), NULL, custody);
}

status dataset_take_attestation(struct call *call, const struct dataset *set, const json_t *message,
                                struct node *node)
{
    AUTO(custody_free) struct custody *custody = NULL;
    struct attestation attestation;

    if (set->custody == 0)
        return OK;
    node->attested = true;
    TRY(MESSAGE_GET(message, {"attestation", INTO_RAW(node->attestation)}));
    TRY(dataset_custody(call, set, &custody));
    if (attestation_verify(&node->attestation, custody, &node->entry, &attestation) != OK ||
        !custody_may_write(custody, &attestation.writer, custody->epoch))
        return fail(DENIED, "%s is not signed by one of the data set's writers", node->path);
    node->epoch = MIN(node->epoch, attestation.epoch);
    return OK;
}

status dataset_put_content_key(struct call *call, const struct dataset *set)
{
    AUTO(buffer_free) struct buffer key = {0};
    AUTO(buffer_free) struct buffer sealed = {0};

    if (!set->fixed || set->custody > 0)
        return OK;
    TRY(unwrap_seed(call, set, EPOCH_OF_CONTENT, &key));
    TRY(box_seal(&sealed, &call->session->box, CONTENT_KEY_LABEL, SPAN_OF(set->id),
                 buffer_span(&key)));
    return MESSAGE_PUT(call->reply, {"content_key", VAL(buffer_span(&sealed))});
}
