/* The catalog's list of revocations. */
#include "daemons/manager/rights/revocation.h"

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

status revocation_add_subject(struct call *call, const char *principal)
{
    struct id subject = subject_of(principal);
    return revocation_add(call, &subject);
}

status revocation_skip_ahead(struct call *call)
{
    uint64_t latest;
    uint64_t by_the_clock = (uint64_t)call->now * 1024;

    TRY(revocation_latest(call->db, &latest));
    /* Only a clock that was set back needs the leap, which a restored catalog would repeat. */
    uint64_t skipped = by_the_clock > latest ? by_the_clock - latest : 1 << 24;
    return db_take_numbers(call->db, "revocation", skipped, &latest);
}
