/* Creating data sets, and listing the tenants and sets that the caller can reach. */
#include "common/base/text.h"
#include "common/config/quantity.h"
#include "daemons/manager/ops/ops.h"
#include "daemons/manager/rights/access.h"
#include "daemons/manager/rights/audit.h"
#include "security/statement/login.h"

static status choose_layout(struct call *call, struct layout *layout)
{
    char text[NAME_SIZE] = "";
    uint32_t domains;

    TRY(MESSAGE_GET(call->request, {"layout", INTO_TEXT(text), OPTIONAL}));
    TRY(DB_ROW(call->db, SQL("SELECT count(DISTINCT domain) FROM disk WHERE leaving = 0"),
               INTO(domains)));
    const char *sturdiest = domains >= 6 ? "parity:4+2" : domains >= 2 ? "copies:2" : "stripe";
    TRY(layout_parse(*text ? text : sturdiest, layout));
    if (layout_width(*layout) > domains)
        return fail(OVER_LIMIT,
                    "%s needs disk servers in %u failure domain%s, and the cluster has %u",
                    layout_text(*layout).text, layout_width(*layout),
                    layout_width(*layout) == 1 ? "" : "s", domains);
    return OK;
}

static status read_new_set(struct call *call, struct dataset *set)
{
    uint64_t block_size = BLOCK_SIZE_DEFAULT;
    struct id seed;

    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(set->tenant)},
                    {"set", INTO_TEXT(set->name)}, {"seed", INTO_RAW(seed)},
                    {"block_size", INTO(block_size), OPTIONAL},
                    {"fixed", INTO(set->fixed), OPTIONAL}));
    TRY(retain_requested(call, &set->retain));
    if (set->fixed && json_object_get(call->request, "block_size"))
        return fail(INVALID,
                    "the blocks of fixed content are its chunks, whose sizes its bytes decide");
    TRY(name_check("data set", set->name));
    if (block_size < BLOCK_SIZE_MIN || block_size > BLOCK_SIZE_MAX)
        return fail(INVALID, "a block has %s to %s", size_text(BLOCK_SIZE_MIN).text,
                    size_text(BLOCK_SIZE_MAX).text);
    set->block_size = set->fixed ? CHUNK_SIZE_MAX : (uint32_t)block_size;
    set->epoch = 1;
    set->custody = 0;
    set->generation = random_id();
    TEXT_COPY(set->owner, call->session->principal);
    set->id = set_id_of(&seed, &call->session->holder);
    return OK;
}

status op_set_create(struct call *call)
{
    struct dataset set = {0};
    struct node top = {.entry = directory_entry(call->now)};

    TRY(read_new_set(call, &set));
    object_name_format(call->object, set.tenant, set.name, "");
    TRY(tenant_require_owner(call, set.tenant));
    TRY(choose_layout(call, &set.layout));
    status added = db_run(
        call->db,
        SQL("INSERT INTO dataset VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, 0, ?9, ?10, ?11, 0)",
            VAL_RAW(set.id), VAL(set.tenant), VAL(set.name), VAL(set.owner), VAL(set.layout.data),
            VAL(set.layout.parity), VAL(set.block_size), VAL(set.epoch), VAL_RAW(set.generation),
            VAL(set.fixed), VAL(set.retain)));
    if (added == CONFLICT)
        return fail(CONFLICT, "the data set %s/%s exists already", set.tenant, set.name);
    TRY(added);
    bool reused;
    TRY(db_exists(call->db, SQL("SELECT 1 FROM checkpoint WHERE log = ?1", VAL_RAW(set.id)),
                  &reused));
    if (reused)
        return fail(CONFLICT, "a data set has had that id before");

    struct tree tree = dataset_tree(call, &set);
    TRY(tree_add(&tree, &top));
    TRY(json_object_get(call->request, "statement") ? custody_install(call, &set)
                                                    : dataset_add_key(call, &set, set.epoch));
    if (set.fixed && !json_object_get(call->request, "statement"))
        TRY(dataset_add_key(call, &set, EPOCH_OF_CONTENT));
    TRY(stake_add(call, &set.id, set.owner));
    if (json_object_get(call->request, "policy")) {
        TRY(policy_install(call, &set.id, 1));
        TRY(placement_review(call, &set.id));
    }
    if (json_object_get(call->request, "cache")) {
        TRY(dataset_load(call, &set.id, &set));
        TRY(cache_install(call, &set));
    }

    TRY(audit_request(call, OK)); /* in the cluster's log, and then as the first of the set's own */
    TRY(audit_begin_log(call, &set.id));
    call_is_about(call, &set, "");

    struct layout_text layout = layout_text(set.layout);
    return MESSAGE_PUT(call->reply, {"layout", VAL(layout.text)},
                       {"block_size", VAL(set.block_size)});
}

/* Counts the tenant's sets in which the caller has one of `rights` somewhere, and may list them. */
static status find_sets(struct call *call, const char *tenant, unsigned rights, json_t *names,
                        size_t *count)
{
    AUTO(rows_close)
    struct rows rows = db_rows(
        call->db, SQL("SELECT id FROM dataset WHERE tenant = ?1 ORDER BY name", VAL(tenant)));
    struct id id;

    *count = 0;
    while (ROWS_NEXT(&rows, INTO_RAW(id))) {
        struct dataset set;
        struct access access;
        TRY(dataset_load(call, &id, &set));
        TRY(access_open(&access, call, &set));
        if (!access_reaches(&access, rights))
            continue;
        ++*count;
        if (names)
            TRY(MESSAGE_APPEND(names, {"name", VAL(set.name)}));
    }
    return rows.result;
}

static status reaches_tenant(struct call *call, const char *tenant, unsigned rights, bool *reached)
{
    size_t count = 0;
    status owned = tenant_require_owner(call, tenant);

    if (owned == DENIED)
        TRY(find_sets(call, tenant, rights, NULL, &count));
    else
        TRY(owned);
    *reached = owned == OK || count > 0;
    return OK;
}

status set_any_reached(struct call *call, const char *tenant, bool *reached)
{
    return reaches_tenant(call, tenant, RIGHT_LIST | RIGHT_WRITE, reached);
}

static status list_tenants(struct call *call, json_t *names)
{
    AUTO(rows_close)
    struct rows rows = db_rows(call->db, SQL("SELECT name FROM tenant ORDER BY name"));
    char tenant[NAME_SIZE];
    bool reached;

    while (ROWS_NEXT(&rows, INTO_TEXT(tenant))) {
        TRY(reaches_tenant(call, tenant, RIGHT_LIST, &reached));
        if (reached)
            TRY(MESSAGE_APPEND(names, {"name", VAL(tenant)}));
    }
    return rows.result;
}

status op_set_list(struct call *call)
{
    json_t *names = message_array(call->reply, "names");
    char tenant[NAME_SIZE];
    size_t count;

    TRY(MESSAGE_GET(call->request, {"tenant", INTO_TEXT(tenant)}));
    if (!names)
        return fail_memory();
    if (!*tenant)
        return list_tenants(call, names);
    TRY(find_sets(call, tenant, RIGHT_LIST, names, &count));
    status owned = count > 0 ? OK : tenant_require_owner(call, tenant);
    if (owned == DENIED)
        return fail(DENIED, "%s may list nothing in the tenant %s", call->session->principal,
                    tenant);
    return owned;
}
