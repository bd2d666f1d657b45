/* A data set's keys: storing what its owner signed, or rotating those that the manager holds. */
#include "daemons/manager/ops/ops.h"

status op_keys_get(struct call *call)
{
    AUTO(buffer_free) struct buffer statement = {0};
    struct dataset set;
    struct access access;

    TRY(dataset_requested(call, &set));
    TRY(access_open(&access, call, &set));
    if (!access_is_owner(&access) &&
        !access_reaches(&access, RIGHT_LIST | RIGHT_READ | RIGHT_WRITE | RIGHT_DELETE))
        TRY(access_require(&access, RIGHT_READ, ""));
    TRY(if_any(DB_ROW(call->db,
                      SQL("SELECT statement FROM custody WHERE dataset = ?1", VAL_RAW(set.id)),
                      INTO(statement))));
    return MESSAGE_PUT(call->reply, {"id", VAL_RAW(set.id)}, {"custody", VAL(set.custody)},
                       {"epoch", VAL(set.epoch)}, {"statement", VAL(buffer_span(&statement))});
}

/* Nothing that has a name, or is about to get one, may lose its key. */
static status drop_keys_before(struct call *call, const struct dataset *set, uint32_t epoch)
{
    bool needed;

    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM set_key WHERE dataset = ?1 AND epoch BETWEEN 1 AND ?2 - 1",
                      VAL_RAW(set->id), VAL(epoch)),
                  &needed));
    if (!needed)
        return OK;
    TRY(db_exists(
        call->db,
        SQL("SELECT 1 FROM entry WHERE dataset = ?1 AND epoch BETWEEN 1 AND ?2 - 1 UNION ALL"
            " SELECT 1 FROM lease WHERE dataset = ?1 AND writes = 1 AND epoch < ?2",
            VAL_RAW(set->id), VAL(epoch)),
        &needed));
    if (needed)
        return fail(CONFLICT, "objects or running writes of %s still use an older key",
                    dataset_name(set, "").text);
    return db_run(call->db,
                  SQL("DELETE FROM set_key WHERE dataset = ?1 AND epoch BETWEEN 1 AND ?2 - 1",
                      VAL_RAW(set->id), VAL(epoch)));
}

/* The manager cannot see into envelopes, but it can see that a statement drops no key in use. */
static bool keeps_keys(const struct custody *current, const struct custody *next)
{
    const struct party *owner = custody_party(next, &next->owner.sign);

    for (uint32_t epoch = MAX(current->first_epoch, next->first_epoch);
         epoch <= MIN(current->epoch, next->epoch); epoch++) {
        if (!SAME(current->keys[epoch - current->first_epoch],
                  next->keys[epoch - next->first_epoch]))
            return false;
    }
    return owner && owner->role == PARTY_MEMBER &&
           SAME(current->content_commitment, next->content_commitment);
}

status custody_install(struct call *call, struct dataset *set)
{
    AUTO(buffer_free) struct buffer statement = {0};
    AUTO(custody_free) struct custody *next = NULL;
    AUTO(custody_free) struct custody *current = NULL;

    TRY(MESSAGE_GET(call->request, {"statement", INTO(statement)}));
    TRY(custody_decode(buffer_span(&statement), NULL, &next));
    if (set->custody > 0)
        TRY(dataset_custody(call, set, &current));
    if (!SAME(next->set, set->id) || (current && !SAME(next->owner, current->owner)))
        return fail(DENIED, "those keys are not signed for this data set by its owner's key");
    if (next->serial != set->custody + 1 || next->epoch < set->epoch)
        return fail(CONFLICT, "the data set's keys have changed meanwhile: try again");
    if (next->fixed != set->fixed || (current && !keeps_keys(current, next)))
        return fail(CONFLICT, "that statement replaces keys that the data set's objects need");

    TRY(drop_keys_before(call, set, next->first_epoch));
    for (uint32_t epoch = next->first_epoch; epoch <= next->epoch; epoch++)
        TRY(db_run(call->db,
                   SQL("INSERT INTO set_key VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING",
                       VAL_RAW(set->id), VAL(epoch), VAL_RAW(next->keys[epoch - next->first_epoch]),
                       VAL_PATH(""))));
    TRY(db_run(call->db, SQL("INSERT INTO custody VALUES (?1, ?2) ON CONFLICT (dataset) DO UPDATE "
                             "SET statement = ?2",
                             VAL_RAW(set->id), VAL(buffer_span(&statement)))));
    call_detail(call, "serial %ju, keys %u to %u, %u parties", (uintmax_t)next->serial,
                next->first_epoch, next->epoch, next->party_count);
    return db_run(call->db, SQL("UPDATE dataset SET epoch = ?2, custody = ?3 WHERE id = ?1",
                                VAL_RAW(set->id), VAL(next->epoch), VAL(next->serial)));
}

static status open_keys(struct call *call, struct dataset *set, bool owner_keyed)
{
    TRY(dataset_requested(call, set));
    TRY(access_require_of_all_but_owner(call, set, RIGHT_ADMIN));
    if (owner_keyed != (set->custody > 0))
        return fail(INVALID, "the keys of %s are held by %s", dataset_name(set, "").text,
                    set->custody > 0 ? "its owner" : "the manager");
    return OK;
}

status op_keys_set(struct call *call)
{
    struct dataset set;
    TRY(open_keys(call, &set, true));
    return custody_install(call, &set);
}

status op_keys_rotate(struct call *call)
{
    struct dataset set;

    TRY(open_keys(call, &set, false));
    set.epoch++;
    call_detail(call, "to key %u", set.epoch);
    TRY(dataset_add_key(call, &set, set.epoch));
    return db_run(call->db, SQL("UPDATE dataset SET epoch = ?2 WHERE id = ?1", VAL_RAW(set.id),
                                VAL(set.epoch)));
}

status op_keys_prune(struct call *call)
{
    struct dataset set;
    TRY(open_keys(call, &set, false));
    return drop_keys_before(call, &set, set.epoch);
}
