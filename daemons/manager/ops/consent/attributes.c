/* Attributes: their subjects hand them in, and their authorities can take them back. */
#include "common/base/text.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/revocation.h"

enum { REVOKED_BY_ONE_MAX = 1 << 16 };

static status read_attribute(struct call *call, struct attribute_statement *attribute)
{
    AUTO(buffer_free) struct buffer bytes = {0};
    json_auto_t *check = json_object();

    TRY(MESSAGE_GET(call->request, {"attribute", INTO(bytes)}));
    TRY(attribute_decode(buffer_span(&bytes), attribute));
    TRY(MESSAGE_PUT(check, {"name", VAL(attribute->name)},
                    {"value", VAL(attribute->value)})); /* as UTF-8 */
    TEXT_COPY(call->object, attribute->principal);
    call_detail(call, "%s=%s, by %s", attribute->name, attribute->value,
                public_key_word(&attribute->authority).text);
    if (!SAME(attribute->manager, call->manager->keyring->root.sign))
        return fail(DENIED, "the attribute was issued for another cluster");
    return db_run(call->db, SQL("DELETE FROM attribute WHERE principal = ?1 AND expires <= ?2",
                                VAL(attribute->principal), VAL(call->now)));
}

/* Once revoked it stays so. `*revoked` says whether it is. */
static status record(struct call *call, const struct attribute_statement *attribute, bool *revoked)
{
    return DB_ROW(
        call->db,
        SQL("INSERT INTO attribute VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (principal, id)"
            " DO UPDATE SET revoked = greatest(attribute.revoked, ?7) RETURNING revoked",
            VAL(attribute->principal), VAL_RAW(attribute->id), VAL(attribute->name),
            VAL(attribute->value), VAL_RAW(attribute->authority), VAL(attribute->expires),
            VAL(*revoked)),
        INTO(*revoked));
}

status op_attribute_add(struct call *call)
{
    struct attribute_statement attribute;
    bool revoked = false;
    uint32_t count;

    TRY(read_attribute(call, &attribute));
    if (strcmp(attribute.principal, call->session->principal) != 0)
        return fail(DENIED, "the attribute is about %s, who must hand it in", attribute.principal);
    if (attribute.expires <= call->now)
        return fail(DENIED, "the attribute has expired");
    TRY(record(call, &attribute, &revoked));
    if (revoked)
        return fail(DENIED, "the attribute has been revoked");
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM attribute WHERE principal = ?1 AND revoked = 0",
                   VAL(attribute.principal)),
               INTO(count)));
    return count <= ATTRIBUTES_MAX
               ? OK
               : fail(OVER_LIMIT, "a principal has at most %d attributes", ATTRIBUTES_MAX);
}

status op_attribute_revoke(struct call *call)
{
    struct attribute_statement attribute;
    bool revoked = true;
    bool held;
    uint32_t count;

    TRY(read_attribute(call, &attribute));
    if (!SAME(attribute.authority.sign, call->session->signer) &&
        strcmp(attribute.principal, call->session->principal) != 0)
        return fail(DENIED, "only its authority or its subject can revoke an attribute");
    TRY(db_exists(call->db,
                  SQL("SELECT 1 FROM attribute WHERE principal = ?1 AND id = ?2 AND revoked = 0",
                      VAL(attribute.principal), VAL_RAW(attribute.id)),
                  &held));
    TRY(record(call, &attribute, &revoked));
    TRY(DB_ROW(call->db,
               SQL("SELECT count(*) FROM attribute WHERE authority = ?1 AND revoked = 1",
                   VAL_RAW(attribute.authority)),
               INTO(count)));
    if (count > REVOKED_BY_ONE_MAX)
        return fail(OVER_LIMIT,
                    "an authority has at most %d revoked attributes that have not expired",
                    REVOKED_BY_ONE_MAX);
    /* Anyone can sign one about anyone, and must not be able to void tokens that way. */
    return held ? revocation_add_subject(call, attribute.principal) : OK;
}

status op_attribute_list(struct call *call)
{
    struct known_facts known;
    json_t *list = message_array(call->reply, "attributes");

    TRY(facts_load(call, "", call->session->principal, &known));
    for (const struct attribute *one = known.attributes;
         one < known.attributes + known.facts.attribute_count; one++)
        TRY(MESSAGE_APPEND(list, {"name", VAL(one->name)}, {"value", VAL(one->value)},
                           {"authority", VAL_RAW(one->authority)}, {"expires", VAL(one->expiry)}));
    return OK;
}
