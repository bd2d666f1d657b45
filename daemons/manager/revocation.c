/* The catalog's list of revocations. */
#include "daemons/manager/revocation.h"

status revocation_note_lifetime(struct call *call)
{
    return db_run(call->db, SQL("INSERT INTO counter VALUES ('longest lifetime', ?1)"
                                " ON CONFLICT (name) DO UPDATE SET value = ?1"
                                " WHERE counter.value < ?1",
                                VAL(call->manager->settings.token_lifetime)));
}

status revocation_horizon(struct call *call, int64_t *horizon)
{
    uint64_t lifetime;
    TRY(db_counter(call->db, "longest lifetime", &lifetime));
    *horizon = call->now + (int64_t)lifetime;
    return OK;
}

status revocation_latest(struct db *db, uint64_t *serial)
{
    return db_counter(db, "revocation", serial);
}

status revocation_add(struct call *call, const struct id *scope)
{
    int64_t until;

    TRY(revocation_horizon(call, &until));
    TRY(db_take_numbers(call->db, "revocation", 1, &call->revoked));
    call->news = true;
    return db_run(call->db, SQL("INSERT INTO revocation VALUES (?1, ?2, ?3)", VAL(call->revoked),
                                VAL_RAW(*scope), VAL(until)));
}

struct id subject_of(const char *principal)
{
    return digest_id("sheaf subject", span_of_text(principal));
}
