/* Recording, listing and revoking grants. Only first links are recorded; the rest are made offline.
 */
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/revocation.h"

enum {
    GRANTABLE = RIGHT_LIST | RIGHT_READ | RIGHT_WRITE | RIGHT_DELETE,
    GRANTS_OF_ONE_MAX = 1024,
    REVOKED_LINKS_MAX = 4096,
};

_Static_assert((int)GRANT_READ == RIGHT_READ, "a link's rights are a policy's");

static status read_grant(struct call *call, struct grant **grant)
{
    AUTO(buffer_free) struct buffer chain = {0};
    TRY(MESSAGE_GET(call->request, {"grant", INTO(chain)}));
    return grant_decode(buffer_span(&chain), grant);
}

static status check_new(struct call *call, const struct dataset *set, const struct grant *grant)
{
    const struct session *session = call->session;
    const struct grant_link *link = grant->links;

    if (grant->link_count != 1 || !SAME(grant->manager, call->manager->keyring->root) ||
        !SAME(grant->set, set->id) || strcmp(grant->tenant, set->tenant) != 0 ||
        strcmp(grant->set_name, set->name) != 0 || strcmp(grant->issuer, session->principal) != 0 ||
        !SAME(grant->signer, session->signer) || grant->owner_keyed != (set->custody > 0))
        return fail(DENIED, "the grant does not say truly who issues it, and for what");
    if (link->rights == 0 || (link->rights & ~GRANTABLE))
        return fail(INVALID, "a grant passes on list, read, write and delete, and no other right");
    if (set->custody > 0 && (link->rights & RIGHT_WRITE))
        return fail(INVALID,
                    "only writers that the owner has named can write here: use \"sheaf keys add\"");
    return link->expires > call->now ? OK : fail(INVALID, "the grant would have expired already");
}

status op_grant_issue(struct call *call)
{
    AUTO(free_pointer) struct grant *grant = NULL;
    const struct session *session = call->session;
    struct dataset set;
    struct access access;
    uint32_t count;

    TRY(dataset_requested(call, &set));
    TRY(read_grant(call, &grant));
    TRY(check_new(call, &set, grant));
    const struct grant_link *link = grant->links;
    TEXT_COPY(call->object, dataset_name(&set, link->path).text);

    /* Each use is decided anew. This only refuses early a grant that would be of no use now. */
    TRY(access_open(&access, call, &set));
    access.known.facts.links = 1;
    TRY(access_require(&access, link->rights, link->path));

    TRY(db_run(call->db, SQL("DELETE FROM issued_grant WHERE issuer = ?1 AND expires <= ?2",
                             VAL(session->principal), VAL(call->now))));
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM issued_grant WHERE issuer = ?1", VAL(session->principal)),
               INTO(count)));
    if (count >= GRANTS_OF_ONE_MAX)
        return fail(OVER_LIMIT, "a principal has at most %d grants that have not expired",
                    GRANTS_OF_ONE_MAX);
    call_detail(call, "%s, to %s, until %s", grant_name(grant, 0).text,
                public_key_word(&link->holder).text, time_text(link->expires).text);
    return db_run(call->db, SQL("INSERT INTO issued_grant VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
                                VAL_RAW(link->id), VAL_RAW(set.id), VAL(session->principal),
                                VAL(buffer_span(&session->chain)), VAL_RAW(link->holder),
                                VAL_PATH(link->path), VAL(link->rights), VAL(link->expires)));
}

status op_grant_list(struct call *call)
{
    struct dataset set;
    struct grant_link link;
    char issuer[PRINCIPAL_SIZE];
    bool all;

    TRY(dataset_requested(call, &set));
    TRY(stake_is_held(call, &set.id, &all));
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT id, issuer, holder, path, rights, expires FROM issued_grant WHERE dataset = ?1"
            " AND expires > ?2 AND (?3 = 1 OR issuer = ?4) AND NOT EXISTS"
            " (SELECT 1 FROM revoked_link WHERE issued_grant = id AND link = id) ORDER BY expires "
            "LIMIT ?5",
            VAL_RAW(set.id), VAL(call->now), VAL(all), VAL(call->session->principal),
            VAL(GRANTS_OF_ONE_MAX)));
    json_t *grants = message_array(call->reply, "grants");
    while (ROWS_NEXT(&rows, INTO_RAW(link.id), INTO_TEXT(issuer), INTO_RAW(link.holder),
                     INTO_PATH(link.path), INTO(link.rights), INTO(link.expires)))
        TRY(MESSAGE_APPEND(grants, {"id", VAL_RAW(link.id)}, {"issuer", VAL(issuer)},
                           {"holder", VAL_RAW(link.holder)}, {"path", VAL_PATH(link.path)},
                           {"rights", VAL(link.rights)}, {"expires", VAL(link.expires)}));
    return rows.result;
}

/* From the whole chain, which also shows whether the caller holds that link or one before it. */
static status read_link(struct call *call, struct id *first, struct id *link, bool *held)
{
    AUTO(free_pointer) struct grant *grant = NULL;
    struct grant_name name;

    *held = false;
    if (!json_object_get(call->request, "grant")) {
        TRY(MESSAGE_GET(call->request, {"id", INTO_TEXT(name.text)}));
    } else {
        TRY(read_grant(call, &grant));
        name = grant_name(grant, grant->link_count - 1);
        for (size_t i = 0; i < grant->link_count; i++)
            *held |= SAME(grant->links[i].holder.sign, call->session->signer);
    }
    call_detail(call, "%s", name.text);
    return grant_name_parse(name.text, first, link);
}

status op_grant_revoke(struct call *call)
{
    const struct session *session = call->session;
    char issuer[PRINCIPAL_SIZE];
    struct dataset set;
    struct id first;
    struct id link;
    bool allowed;
    uint32_t count;

    TRY(read_link(call, &first, &link, &allowed));
    TRY(OR_ELSE(
        DB_ROW(call->db,
               SQL("SELECT dataset, issuer FROM issued_grant WHERE id = ?1", VAL_RAW(first)),
               INTO_RAW(set.id), INTO_TEXT(issuer)),
        NOT_FOUND, "there is no such grant, or it has ended already"));
    TRY(dataset_load(call, &set.id, &set));
    call_is_about(call, &set, "");
    if (!allowed && !session->grant)
        TRY(stake_is_held(call, &set.id, &allowed));
    if (!allowed && (session->grant || strcmp(issuer, session->principal) != 0))
        return fail(DENIED,
                    "only its issuer, a holder up its chain or a stakeholder can revoke a grant");

    /* Too many revoked links end the whole grant, since a revocation must never be refused. */
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM revoked_link WHERE issued_grant = ?1", VAL_RAW(first)),
               INTO(count)));
    TRY(db_run(call->db,
               SQL("INSERT INTO revoked_link VALUES (?1, ?2) ON CONFLICT DO NOTHING",
                   VAL_RAW(first), VAL_RAW(*(count < REVOKED_LINKS_MAX ? &link : &first)))));
    return revocation_add_subject(call, issuer);
}
