/* Loading a principal's groups and attributes. */
#include "daemons/manager/rights/facts.h"

#include "common/base/text.h"

/*
 * What an earlier owner of the tenant entered is not established, so it meets no permit and escapes
 * no forbid. Otherwise an administrator could plant groups in a tenant and then hand it over.
 */
static status load_groups(struct call *call, const char *tenant, struct known_facts *known)
{
    struct facts *facts = &known->facts;
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db,
        SQL("SELECT m.name, keeper = owner FROM membership m JOIN tenant t ON t.name = m.tenant"
            " WHERE m.tenant = ?1 AND principal = ?2",
            VAL(tenant), VAL(facts->principal)));
    char name[NAME_SIZE];
    bool current;

    facts->groups_known = true;
    while (ROWS_NEXT(&rows, INTO_TEXT(name), INTO(current))) {
        size_t i = facts->group_count;
        if (!current || i == GROUPS_MAX) {
            facts->groups_known = false;
            continue;
        }
        TEXT_COPY(known->group_names[i], name);
        known->groups[facts->group_count++] = known->group_names[i];
    }
    return rows.result;
}

/* Their signatures were verified when they were handed in. */
static status load_attributes(struct call *call, struct known_facts *known)
{
    struct facts *facts = &known->facts;
    AUTO(rows_close)
    struct rows rows =
        db_rows(call->db, SQL("SELECT name, value, authority, expires FROM attribute"
                              " WHERE principal = ?1 AND revoked = 0 AND expires > ?2",
                              VAL(facts->principal), VAL(call->now)));

    for (size_t i = 0; i < ATTRIBUTES_MAX; i++, facts->attribute_count++) {
        struct attribute *attribute = &known->attributes[i];
        attribute->name = known->attribute_texts[i].name;
        attribute->value = known->attribute_texts[i].value;
        if (!ROWS_NEXT(&rows, INTO_TEXT(known->attribute_texts[i].name),
                       INTO_TEXT(known->attribute_texts[i].value), INTO_RAW(attribute->authority),
                       INTO(attribute->expiry)))
            break;
    }
    return rows.result;
}

status facts_load(struct call *call, const char *tenant, const char *principal,
                  struct known_facts *known)
{
    known->facts = (struct facts){.principal = principal,
                                  .auth = auth_of_principal(principal),
                                  .now = call->now,
                                  .groups = known->groups,
                                  .attributes = known->attributes};
    TRY(load_groups(call, tenant, known));
    return load_attributes(call, known);
}
